// The open queries. A change is saved at once, and only for its tab, so windows lose none of each other's.

import { button, byId, element } from "./dom.js";
import { store, stored, storedList, watch } from "./storage.js";

// `given` is the text as the page wrote it. While a tab still has that, nothing of the user's is in it.
const SAVED = ["id", "name", "text", "given", "isFromLink"];

export class Tabs {
  current;
  #all = storedList("tabs");
  #events;

  // `onShow` is called when another tab or text is to be shown, and `onClose` with a closed tab.
  constructor(events) {
    this.#events = events;
    byId("new-tab").onclick = () => this.add({ text: "" });
    watch("tabs", () => this.#follow());
  }

  restore() {
    const id = stored("current", "sessionStorage") ?? stored("current");
    const tab = this.#all.find((each) => each.id === id) ?? this.#all[0];
    if (tab) this.#select(tab);
  }

  // Shows a text without losing any: in a tab that has it, in the current one if nothing was typed there, or in a new one.
  open(text, { name, isFromLink = false, isKept = false } = {}) {
    const same = [this.current, ...this.#all].find((tab) => tab?.text === text);
    if (same?.given === text && name) this.change(same, { name });
    if (same) return this.#select(same);
    const fields = { text, name, isFromLink, given: isKept ? undefined : text };
    const { current } = this;
    if (!current || (current.text.trim() && current.text !== current.given)) return this.add(fields);
    this.change(current, { ...fields, name: name ?? this.#freeName() });
    this.#select(current);
  }

  // In place of what the page itself had put in the current tab.
  replace(text, name) {
    const { current } = this;
    if (current.text !== current.given) return this.open(text, { name });
    this.change(current, { text, name, given: text });
    this.#select(current);
  }

  add({ name, ...fields }) {
    const tab = { id: crypto.getRandomValues(new Uint32Array(2)).join("-") };
    this.#all.push(tab);
    this.change(tab, { name: name ?? this.#freeName(), ...fields });
    this.#select(tab);
  }

  change(tab, fields) {
    Object.assign(tab, fields);
    const saved = storedList("tabs");
    const index = saved.findIndex(({ id }) => id === tab.id);
    saved[index < 0 ? saved.length : index] = Object.fromEntries(SAVED.map((key) => [key, tab[key]]));
    store("tabs", saved);
  }

  #freeName() {
    let count = 1;
    while (this.#all.some(({ name }) => name === `Query ${count}`)) count++;
    return `Query ${count}`;
  }

  #select(tab) {
    this.current = tab;
    store("current", tab.id);
    store("current", tab.id, "sessionStorage");
    this.#draw();
    this.#events.onShow(tab);
  }

  #close(tab) {
    const index = this.#all.indexOf(tab);
    this.#all.splice(index, 1);
    store("tabs", storedList("tabs").filter(({ id }) => id !== tab.id));
    this.#events.onClose(tab);
    if (!this.#all.length) this.add({ text: "" });
    else this.#select(tab === this.current ? (this.#all[index] ?? this.#all.at(-1)) : this.current);
  }

  #follow() {
    const { current } = this;
    const { text } = current;
    this.#all = storedList("tabs").map((saved) => Object.assign(this.#all.find(({ id }) => id === saved.id) ?? {}, saved));
    if (!this.#all.includes(current)) this.#all.push(current);
    this.#draw();
    if (current.text !== text) this.#events.onShow(current);
  }

  #rename(tab, label) {
    const input = Object.assign(element("input"), { value: tab.name, ariaLabel: "Name of the tab", maxLength: 60 });
    input.onkeydown = ({ key }) => {
      if (key === "Escape") input.value = "";
      if (key === "Enter" || key === "Escape") input.blur();
    };
    input.onblur = () => {
      if (input.value.trim()) this.change(tab, { name: input.value.trim(), given: undefined });
      this.#draw();
    };
    label.replaceWith(input);
    input.select();
  }

  #draw() {
    const drawn = this.#all.map((tab) => {
      const isCurrent = tab === this.current;
      const act = () => (isCurrent ? this.#rename(tab, label) : this.#select(tab));
      const label = button("name", isCurrent ? "Rename" : tab.name, act, tab.name);
      label.ariaPressed = isCurrent;
      const close = button("plain close", "Close", () => this.#close(tab), "×");
      close.ariaLabel = `Close ${tab.name}`;
      return element("span", isCurrent ? "tab current" : "tab", label, close);
    });
    byId("tabs").replaceChildren(...drawn);
    const shown = byId("tabs").querySelector(".current");
    byId("tabs").scrollLeft = shown.offsetLeft + shown.offsetWidth - byId("tabs").clientWidth;
  }
}
