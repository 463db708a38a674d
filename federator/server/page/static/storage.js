// What the browser keeps over a reload. Federators under different paths of one host keep apart.

import { byId } from "./dom.js";

const keyOf = (name) => `sparql-federator:${location.pathname}:${name}`;

export function stored(name, area = "localStorage") {
  try {
    return JSON.parse(window[area].getItem(keyOf(name)));
  } catch {
    return null;
  }
}

export function store(name, value, area = "localStorage") {
  try {
    window[area].setItem(keyOf(name), JSON.stringify(value));
    return true;
  } catch {
    byId("unsaved").hidden = false;
    return false;
  }
}

// Tabs or history: entries that have a text.
export const storedList = (name) => [stored(name)].flat().filter((each) => typeof each?.text === "string");

// Calls back when another window of the page has changed it.
export const watch = (name, changed) => addEventListener("storage", ({ key }) => key === keyOf(name) && changed());
