// What the editor offers as you type: tables, their columns and keywords, spelled as SQL needs.

const TOKEN = /--.*|\/\*[^]*?(?:\*\/|$)|'[^']*'?|"(?:[^"\n]|"")*"?|[\p{L}\p{M}\p{N}_$]+|\s+|\S/gu;
const NAME = /^["\p{L}_]/u;
const NO_CODE = /^(--|\/\*|\s)/;
const LEAST_LETTERS = 2;

const tokensOf = (text) => text.match(TOKEN) ?? [];
const plain = (token) => token.replace(/^"((?:[^"]|"")*)"?$/, "$1").replaceAll('""', '"').toLowerCase();
const wordsOf = (tokens) => tokens.filter((token) => !NO_CODE.test(token)).map(plain);
const leavesQuoteOpen = (text) => text.split('"').length % 2 === 0;

/** The name that is being typed, the words of its statement, and those of them that come before it. */
function surroundings({ state, pos }) {
  const tokens = tokensOf(state.sliceDoc(0, pos));
  if (/^(--|\/\*|['\d$])/.test(tokens.at(-1) ?? "")) return null;
  const typed = NAME.test(tokens.at(-1) ?? "") ? tokens.pop() : "";
  const quoted = typed.startsWith('"');
  if (quoted && !leavesQuoteOpen(typed)) return null;
  const rest = state.sliceDoc(pos, state.doc.lineAt(pos).to);
  const to = pos + (quoted && leavesQuoteOpen(rest) ? rest.indexOf('"') + 1 : 0);
  const before = wordsOf(tokens.slice(tokens.lastIndexOf(";") + 1));
  const after = [...tokensOf(state.sliceDoc(to)), ";"];
  const statement = before.concat(wordsOf(after.slice(0, after.indexOf(";"))));
  return { typed, quoted, from: pos - typed.length, to, before, statement };
}

/** A completion source. Unasked, it keeps quiet where Enter is more likely meant as a new line. */
export function completing(tables, keywords) {
  const byName = new Map(tables.map((table) => [table.name.toLowerCase(), table]));
  const option = ({ name, sql }, detail, boost) => ({ label: name, displayLabel: sql, apply: sql, detail, boost });
  const tableOptions = tables.map((table) => option(table, "table", 1));
  const keywordOptions = keywords.map((label) => ({ label, boost: -1 }));
  const columnsOf = (table) => table.columns.map((column) => option(column, `${column.kind} in ${table.name}`, 2));

  function optionsFor({ before, statement, quoted }) {
    const [qualifier, last] = [before.at(-2), before.at(-1)];
    if (last === ".") {
      const aliased = statement.find((token, at) => {
        return byName.has(token) && statement[at + (statement[at + 1] === "as" ? 2 : 1)] === qualifier;
      });
      return [byName.get(aliased ?? qualifier) ?? []].flat().flatMap(columnsOf);
    }
    if (last === "from" || last === "join") return tableOptions;
    const read = tables.filter((table) => statement.includes(table.name.toLowerCase()));
    return [...(read.length ? read : tables).flatMap(columnsOf), ...tableOptions, ...(quoted ? [] : keywordOptions)];
  }

  return (context) => {
    const at = surroundings(context);
    if (!at) return null;
    const [typed, last] = [plain(at.typed), at.before.at(-1)];
    const offered = optionsFor(at);
    const isAlias = last === "as" || (byName.has(last) && at.before.at(-2) !== ".");
    const isShort = typed.length < LEAST_LETTERS && last !== "." && !at.quoted;
    const isWhole = !at.quoted && offered.some(({ label, apply }) => label.toLowerCase() === typed && (apply ?? label) === label);
    if (!context.explicit && (isAlias || isShort || isWhole)) return null;

    const place = ({ label }) => label.toLowerCase().indexOf(typed);
    const fits = (each) => place(each) === 0 || (each.apply && place(each) > 0);
    const order = (a, b) => Math.sign(place(a)) - Math.sign(place(b)) || b.boost - a.boost;
    return { from: at.from, to: at.to, options: offered.filter(fits).sort(order), filter: false };
  };
}
