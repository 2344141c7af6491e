// What makes the pages pleasanter. Every one of them works without it.

const FOLLOW_MS = 700;
const TYPING_MS = 200;
const busy = document.getElementById("busy");
const all = (selector) => document.querySelectorAll(selector);

function showLocalTimes() {
  const format = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
  for (const time of all("time")) time.textContent = format.format(new Date(time.dateTime));
}

/** A slow form says what it is waiting for, and is sent only once. */
function markBusy(event) {
  const form = event.target;
  if (form.hasAttribute("aria-busy")) return event.preventDefault();
  if (!form.dataset.busy || event.submitter?.matches("[data-download], [formnovalidate]")) return;
  form.setAttribute("aria-busy", "true");
  busy.textContent = form.dataset.busy;
}

function clearBusy() {
  for (const form of all("form[aria-busy]")) form.removeAttribute("aria-busy");
  busy.textContent = "";
}

function uploadOnChoice(input) {
  input.addEventListener("change", () => {
    const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
    const fits = bytes <= Number(input.dataset.maxBytes);
    input.setCustomValidity(fits ? "" : "This is more than an upload may hold. Compress it first.");
    if (input.files.length) input.form.requestSubmit();
  });
}

function insertOnClick(button) {
  button.addEventListener("click", () => {
    const editor = document.getElementById("sql");
    editor.setRangeText(button.dataset.insert, editor.selectionStart, editor.selectionEnd, "end");
    editor.dispatchEvent(new Event("input", { bubbles: true }));
    editor.focus();
  });
}

/** Reads the preferences back as they are typed. The answer is our own, escaped, template. */
function readBack(form) {
  let timer;
  let latest = 0;
  async function ask() {
    const asked = ++latest;
    const body = new URLSearchParams(new FormData(form));
    const response = await fetch(form.dataset.words, { method: "POST", body }).catch(() => null);
    const html = response?.ok ? await response.text() : "They cannot be read back just now.";
    if (asked === latest) document.getElementById("words").innerHTML = html;
  }
  // On Back, the browser fills the form in again by itself.
  const returned = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
  addEventListener("pageshow", () => returned && ask());
  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(ask, TYPING_MS);
  });
}

/** A control must outlast a click, so it stands outside the region, and only its words change. */
function refill(region, html) {
  region.innerHTML = html;
  for (const words of region.querySelectorAll("template[data-fills]")) {
    document.getElementById(words.dataset.fills)?.replaceChildren(words.content);
  }
}

/** Keeps a job's progress current, through an outage too, and reloads when there is more to see. */
async function follow(region) {
  const response = await fetch(region.dataset.follow).catch(() => null);
  const outage = !response || response.status >= 429;
  const leaving = document.querySelector("form[aria-busy]");
  if (!leaving) busy.textContent = outage ? "The market is not answering. Still trying…" : "";
  if (response?.status === 200) refill(region, await response.text());
  else if (!outage && !leaving) return location.reload();
  setTimeout(follow, FOLLOW_MS, region);
}

showLocalTimes();
addEventListener("submit", markBusy);
addEventListener("pageshow", clearBusy);
all("[data-max-bytes]").forEach(uploadOnChoice);
all("[data-insert]").forEach(insertOnClick);
all("[data-words]").forEach(readBack);
all("[data-follow]").forEach(follow);
for (const field of all("[data-selects]")) {
  field.addEventListener("input", () => (document.getElementById(field.dataset.selects).checked = true));
}
for (const button of all("[data-back]")) {
  button.hidden = history.length < 2;
  button.addEventListener("click", () => history.back());
}
