// The SPARQL editor: highlighting, completion, and a mark where a syntax error is.

import { completions } from "./completion.js";

export class Editor {
  #editor;
  #errorMark;
  #documents = new WeakMap(); // by tab, each with its cursor and its undo history

  constructor(parent, vocabulary, { onRun, onChange }) {
    const complete = (wereAskedFor) => {
      const hint = (editor) => completions(editor, vocabulary, wereAskedFor);
      if (hint(this.#editor).list.length) this.#editor.showHint({ hint, completeSingle: wereAskedFor, closeCharacters: /[\s()[\]{};>,]/ });
    };
    const run = () => {
      this.#editor.closeHint();
      onRun();
    };
    this.#editor = CodeMirror(parent, {
      lineNumbers: true,
      lineWrapping: true,
      matchBrackets: true,
      screenReaderLabel: "SPARQL query",
      extraKeys: {
        "Ctrl-Enter": run,
        "Cmd-Enter": run,
        "Ctrl-Space": () => complete(true),
        Tab: false, // moves the focus, as everywhere else on the page
        "Shift-Tab": false,
      },
    });
    this.#editor.on("changes", () => {
      this.#errorMark?.clear();
      onChange(this.#editor.getValue());
    });
    this.#editor.on("inputRead", (editor, { origin, text }) => {
      if (origin === "+input" && text.join("\n").length === 1 && !editor.state.completionActive?.widget) complete(false);
    });
    new ResizeObserver(() => this.#editor.refresh()).observe(parent);
  }

  show(tab) {
    if (this.#documents.get(tab)?.getValue() !== tab.text) this.#documents.set(tab, CodeMirror.Doc(tab.text, "sparql"));
    if (this.#editor.getDoc() !== this.#documents.get(tab)) this.#editor.swapDoc(this.#documents.get(tab));
    if (matchMedia("(pointer: fine)").matches) this.#editor.getInputField().focus({ preventScroll: true });
  }

  // The federator counts from 1 and in code points; the editor from 0 and in UTF-16 units.
  markError(lineNumber, column) {
    const line = lineNumber - 1;
    const text = this.#editor.getLine(line) ?? "";
    const ch = [...text].slice(0, column - 1).join("").length;
    const length = text.slice(ch).match(/^\S*/)[0].length;
    const from = { line, ch: length ? ch : Math.max(ch - 1, 0) };
    this.#errorMark?.clear();
    this.#errorMark = this.#editor.markText(from, { line, ch: ch + length }, { className: "mistake" });
    this.#editor.setCursor({ line, ch });
    this.#editor.focus();
  }
}
