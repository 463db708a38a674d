// The queries and updates that were run, the latest first.

import { button, byId, element } from "./dom.js";
import { withoutPrologue } from "./syntax.js";
import { store, storedList, watch } from "./storage.js";

const MOST_ENTRIES = 200;
const MOST_CHARACTERS = 1_000_000; // so that the tabs keep their room in the browser's storage

export class History {
  #open;

  constructor(open) {
    this.#open = open;
    watch("history", () => this.draw());
  }

  has = (text) => storedList("history").some((entry) => entry.text === text);

  add(text, outcome) {
    let size = 0;
    const entries = [{ text, outcome, time: Date.now() }, ...storedList("history").filter((entry) => entry.text !== text)];
    if (text.length > MOST_CHARACTERS / 4) return;
    store("history", entries.slice(0, MOST_ENTRIES).filter((entry) => (size += entry.text.length) <= MOST_CHARACTERS));
    this.draw();
  }

  draw() {
    const wanted = byId("search").value.trim().toLowerCase();
    const entries = storedList("history").filter(({ text }) => text.toLowerCase().includes(wanted));
    const items = entries.map(({ text, outcome, time }) => {
      const excerpt = element("code", "", withoutPrologue(text).slice(0, 200).replace(/\s+/g, " "));
      const when = new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
      return button("item entry", text.slice(0, 1000), () => this.#open(text), excerpt, element("small", "", `${when} · ${outcome}`));
    });
    const clear = () => store("history", []) && this.draw();
    const none = element("p", "empty", wanted ? "Nothing matches." : "The queries that you run appear here.");
    byId("history").replaceChildren(...items, items.length ? (wanted ? "" : button("small", "", clear, "Clear the history")) : none);
  }
}
