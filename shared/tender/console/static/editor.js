// Puts CodeMirror in front of the SQL textarea. The textarea stays what the form sends and what
// other scripts use: it has the editor's text and selection, and fires `input`. A script that
// changes its value then fires `input` on it, or focuses it.

import {
  acceptCompletion, autocompletion, bracketMatching, defaultKeymap, EditorView, HighlightStyle,
  history, historyKeymap, keymap, lineNumbers, SQLDialect, syntaxHighlighting, tags,
} from "./codemirror.js";
import { completing } from "./completion.js";

// DuckDB lets these be names too, so its list of keywords lacks them.
const UNRESERVED = "by copy delete drop exclude filter insert macro over partition recursive replace set temp update view";

const colours = HighlightStyle.define([
  { tag: [tags.keyword, tags.typeName], color: "var(--series-3)", fontWeight: "600" },
  { tag: tags.string, color: "var(--good)" },
  { tag: tags.special(tags.string), color: "var(--ink)" },
  { tag: [tags.number, tags.bool, tags.null], color: "var(--warn)" },
  { tag: tags.special(tags.name), color: "var(--series-4)" },
  { tag: tags.comment, color: "var(--soft)", fontStyle: "italic" },
]);

const look = EditorView.theme({
  "&": { border: "1px solid var(--edge)", borderRadius: "8px", background: "var(--card)" },
  "&.cm-focused": { outline: "3px solid var(--accent)", outlineOffset: "2px" },
  ".cm-scroller": { maxHeight: "70vh", borderRadius: "7px", font: "0.875rem/1.55 var(--mono)" },
  ".cm-content, .cm-gutter": { minHeight: "16rem" },
  ".cm-content": { padding: "0.45rem 0", caretColor: "var(--ink)" },
  ".cm-gutters": { border: "0", background: "var(--page)", color: "var(--soft)" },
  "&.cm-focused .cm-matchingBracket": { background: "var(--line)" },
  ".cm-tooltip": { overflow: "hidden", border: "1px solid var(--edge)", borderRadius: "8px", background: "var(--card)" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul": { minWidth: "12rem", maxWidth: "min(32rem, 88vw)", maxHeight: "14rem", font: "0.85rem var(--mono)" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul > li": { padding: "0.3rem 0.6rem" },
  ".cm-tooltip-autocomplete ul li[aria-selected]": { background: "var(--accent)", color: "var(--on-accent)" },
  ".cm-completionDetail": { marginLeft: "1em", fontStyle: "normal", opacity: "0.8" },
});

/** Left to itself, Chromium would give the new text the old one's colour by an inline style. */
function typeOverSelection({ inputType, data }, view) {
  if (inputType !== "insertText" || data === null || view.state.selection.main.empty) return false;
  view.dispatch(view.state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
  return true;
}

function enhance(textarea, vocabulary) {
  const keywords = [...new Set([...vocabulary.keywords, ...UNRESERVED.split(" ")])];
  const dialect = SQLDialect.define({ keywords: keywords.filter((word) => !/^(true|false|null)$/.test(word)).join(" "), specialVar: "$" });

  function toTextarea({ state, docChanged, selectionSet }) {
    const isNew = docChanged && textarea.value !== state.doc.toString();
    if (isNew) textarea.value = state.doc.toString();
    if (isNew || selectionSet) textarea.setSelectionRange(state.selection.main.from, state.selection.main.to);
    if (isNew) textarea.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function fromTextarea() {
    const selection = { anchor: textarea.selectionStart, head: textarea.selectionEnd };
    const isNew = textarea.value !== view.state.doc.toString();
    view.dispatch({ changes: isNew ? { from: 0, to: view.state.doc.length, insert: textarea.value } : [], selection });
  }

  const host = Object.assign(document.createElement("div"), { className: "editor" });
  (textarea.closest("label") ?? textarea).after(host);
  const view = new EditorView({
    // Outside a shadow root CodeMirror adds a <style> element, which the console's policy forbids.
    parent: host.attachShadow({ mode: "open" }),
    doc: textarea.value,
    extensions: [
      look, lineNumbers(), EditorView.lineWrapping, history(), bracketMatching(), dialect, syntaxHighlighting(colours),
      autocompletion({ override: [completing(vocabulary.tables, keywords)], icons: false, interactionDelay: 0 }),
      keymap.of([{ key: "Tab", run: acceptCompletion }, ...defaultKeymap, ...historyKeymap]),
      EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
      EditorView.contentAttributes.of({ "aria-label": "SQL" }),
      EditorView.updateListener.of(toTextarea),
    ],
  });

  function takeFocus() {
    fromTextarea();
    view.focus();
  }
  // A browser restores a form's values at any moment up to `pageshow`.
  const catchUp = () => textarea.value !== view.state.doc.toString() && fromTextarea();
  for (const name of ["input", "change"]) textarea.addEventListener(name, catchUp);
  addEventListener("pageshow", catchUp);
  textarea.addEventListener("focus", takeFocus);
  if (document.activeElement === textarea) takeFocus();
  // The browser could not point at it to say that it is empty. The server says so.
  Object.assign(textarea, { required: false, tabIndex: -1, ariaHidden: "true" });
  textarea.classList.add("behind-editor");
}

enhance(document.querySelector("textarea[name=sql]"), JSON.parse(document.getElementById("vocabulary").textContent));
