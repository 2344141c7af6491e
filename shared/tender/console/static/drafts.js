// Keeps a tab on its own draft, and what is typed but not sent with its place in the history.

const TYPING_MS = 200;
const TYPED = "typed ";
const form = document.getElementById("draft");
const signIn = document.querySelector("form[action='/sign-in']");
const { draft: shown, postedFrom } = document.body.dataset;

/** The tab's own storage, which a duplicate gets a copy of. A browser may refuse it. */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

const unsent = () => JSON.parse(stored((tab) => tab.getItem(TYPED + history.state?.entry)));

/** The form as the console carries one: see carried_forms.py. */
function carried() {
  const fields = [...new FormData(form)].filter(([name]) => name !== "csrf");
  const typed = fields.map(([name, value]) => [`typed.${name}`, value]);
  return JSON.stringify([["typed_at", form.getAttribute("action")], ...typed]);
}

/** The tables' pages and the saved work know nothing of drafts, so their links get the tab's. */
function pinLinks() {
  const named = shown ?? new URLSearchParams(location.search).get("draft");
  if (named !== null) stored((tab) => tab.setItem("draft", named));
  const draft = stored((tab) => tab.getItem("draft"));
  const links = "a[href='/query'], a[href='/preferences'], a[href^='/saved/']";
  if (draft !== null) for (const link of document.querySelectorAll(links)) link.search = `draft=${draft}`;
}

/** After Back or Reload the console draws the page anew, so that all of it agrees with the form. */
async function putBack(fields) {
  const main = document.getElementById("main");
  main.inert = true;
  const body = new URLSearchParams([["csrf", form.elements.csrf.value], ...fields]);
  const response = await fetch("/resume", { method: "POST", body }).catch(() => null);
  if (response?.ok && response.url !== location.href) location.replace(response.url);
  else main.inert = false;
}

/** Notes each edit, and has a link send the edited form on its way. */
function watch() {
  const [initial, fields] = [carried(), unsent()];
  if (!history.state?.entry) history.replaceState({ entry: Math.random() }, "");
  const key = TYPED + history.state.entry;
  let edited = false;
  function note() {
    const now = carried();
    edited ||= now !== initial;
    const write = (tab) => (tab.setItem(key, now), true);
    if (edited && !stored(write)) stored((tab) => (tab.clear(), write(tab)));
  }
  for (const event of ["input", "submit"]) form.addEventListener(event, note);
  addEventListener("click", (event) => {
    const link = event.target.closest("a[href]:not([href^='#'])");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    note();
    if (!edited || link.origin !== location.origin) return;
    event.preventDefault();
    const to = new URL(link.href);
    to.searchParams.delete("draft");
    const how = { name: "then", value: to.pathname + to.search, hidden: true, formNoValidate: true };
    form.requestSubmit(form.appendChild(Object.assign(document.createElement("button"), how)));
  });
  if (fields) putBack(fields);
}

/** A field for each `$name` of the SQL. One that leaves the SQL has its value if it comes back. */
function followParameters(group) {
  const labels = new Map([...group.children].map((label) => [label.textContent.slice(1), label]));
  let timer;
  let latest = 0;
  function labelFor(name) {
    if (!labels.has(name)) {
      const label = document.getElementById("parameter").content.firstElementChild.cloneNode(true);
      label.querySelector("code").append(name);
      label.querySelector("input").name += name;
      labels.set(name, label);
    }
    return labels.get(name);
  }
  async function namesIn(sql) {
    if (!sql.includes("$")) return [];
    const body = new URLSearchParams({ csrf: form.elements.csrf.value, sql });
    const response = await fetch(group.dataset.parameters, { method: "POST", body }).catch(() => null);
    return response?.ok ? response.json() : null;
  }
  async function ask() {
    const asked = ++latest;
    const names = await namesIn(form.elements.sql.value);
    if (!names || asked !== latest) return;
    const wanted = names.map(labelFor);
    for (const label of [...group.children]) if (!wanted.includes(label)) label.remove();
    wanted.forEach((label, i) => group.children[i] === label || group.insertBefore(label, group.children[i] ?? null));
  }
  form.elements.sql.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(ask, TYPING_MS);
  });
}

/** The session ended, and then the page was reloaded or gone back to. */
function carryThroughSignIn() {
  for (const [name, value] of unsent() ?? []) {
    signIn.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  }
}

// A page that answers a form takes a plain address, so that Back never offers to send it again.
if (postedFrom) history.replaceState(null, "", signIn ? "/sign-in" : postedFrom);
pinLinks();
if (form) watch();
if (signIn) carryThroughSignIn();
document.querySelectorAll("[data-parameters]").forEach(followParameters);
document.querySelector("form[action='/sign-out']")?.addEventListener("submit", () => stored((tab) => tab.clear()));
for (const field of document.querySelectorAll("[data-enter]")) {
  field.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    document.getElementById(field.dataset.enter).click();
  });
}
