// An answer as a table that can be sorted, filtered and paged.

import { button, byId, element, number } from "./dom.js";
import { XSD } from "./prefixes.js";
import { store, stored } from "./storage.js";
import { cell, compareKeys, isNumber, searchText, sortKey } from "./terms.js";

const MOST_IN_LEGEND = 8;

byId("page-size").value = stored("page-size") ?? byId("page-size").value;

export function showMessage(className, text) {
  byId("results").replaceChildren(element("p", className, text));
  byId("paging").hidden = byId("filter").hidden = true;
}

// It keeps its order, filter and page while another tab is shown.
export class Table {
  #answer;
  #prefixes;
  #explore;
  #types; // for each column, the one datatype of all its values, if there is one
  #texts; // by row, for the filter
  #rows; // sorted and filtered
  #sort = { column: -1, direction: 1 };
  #filter = "";
  #first = 0;

  constructor(answer, prefixes, explore) {
    this.#answer = answer;
    this.#rows = answer.rows;
    this.#prefixes = prefixes;
    this.#explore = explore;
    prefixes.makeUpFor([...new Set(answer.rows.flat().flatMap((term) => term?.iri ?? []))], 3);
    this.#types = answer.columns.map((_, column) => {
      const [first, ...others] = answer.rows.map((row) => row[column]).filter(Boolean);
      const isTyped = first?.datatype && !first.language && first.datatype !== `${XSD}string`;
      return isTyped && others.every(({ datatype }) => datatype === first.datatype) ? first.datatype : undefined;
    });
  }

  show() {
    const { form, total } = this.#answer;
    if (form === "ASK") return showMessage("verdict", total ? "true" : "false");
    if (!total) return showMessage("empty", "Nothing matches.");
    byId("paging").hidden = byId("filter").hidden = false;
    byId("filter").value = this.#filter;
    byId("filter").oninput = () => {
      this.#filter = byId("filter").value;
      this.#arrange();
    };
    byId("page-size").onchange = () => {
      store("page-size", byId("page-size").value);
      this.#draw();
    };
    this.#draw();
  }

  #sortBy(column) {
    const { column: before, direction } = this.#sort;
    this.#sort = column !== before ? { column, direction: 1 } : { column: direction > 0 ? column : -1, direction: -1 };
    this.#arrange();
    byId("results").querySelectorAll("th button")[column].focus({ preventScroll: true });
  }

  #arrange() {
    const words = this.#filter.toLowerCase().split(/\s+/).filter(Boolean);
    const textOf = (row) => row.map((term) => searchText(term, this.#prefixes)).join("\n").toLowerCase();
    this.#texts ??= this.#answer.rows.map(textOf);
    const rows = this.#answer.rows.filter((_, index) => words.every((word) => this.#texts[index].includes(word)));
    const { column, direction } = this.#sort;
    const keyed = rows.map((row) => ({ row, isEmpty: !row[column], key: sortKey(row[column], this.#prefixes) }));
    if (column >= 0) keyed.sort((a, b) => a.isEmpty - b.isEmpty || direction * compareKeys(a.key, b.key));
    this.#rows = keyed.map(({ row }) => row);
    this.#first = 0;
    this.#draw();
  }

  #title(name, column) {
    const type = this.#types[column];
    const label = button("plain", "Sort", () => this.#sortBy(column), name, type && element("small", "", this.#prefixes.shown(type)));
    const title = element("th", type && isNumber({ datatype: type }) ? "number" : "", label);
    if (column === this.#sort.column) title.ariaSort = this.#sort.direction > 0 ? "ascending" : "descending";
    return title;
  }

  #draw() {
    const size = Number(byId("page-size").value) || 50;
    const first = (this.#first -= this.#first % size);
    const rows = this.#rows.slice(first, first + size);
    const head = element("tr", "", element("th"), ...this.#answer.columns.map((name, column) => this.#title(name, column)));
    const body = rows.map((row, index) => {
      const cells = row.map((term, column) => cell(term, this.#prefixes, this.#types[column], this.#explore));
      return element("tr", "", element("td", "index", number(first + index + 1)), ...cells);
    });
    const table = element("table", "", element("thead", "", head), element("tbody", "", ...body));
    byId("results").replaceChildren(table, rows.length ? "" : element("p", "empty", "No row passes the filter."));
    byId("results").scrollTop = 0;
    this.#drawPaging(size, rows.length);
    this.#drawLegend(rows);
  }

  #drawPaging(size, shown) {
    const [first, count] = [this.#first, this.#rows.length];
    const filtered = count < this.#answer.rows.length ? ` (filtered from ${number(this.#answer.rows.length)})` : "";
    byId("range").textContent = `${shown ? `${number(first + 1)}–${number(first + shown)}` : 0} of ${number(count)}${filtered}`;
    const last = Math.max(count - 1 - ((count - 1) % size), 0);
    const targets = { first: 0, previous: Math.max(first - size, 0), next: Math.min(first + size, last), last };
    for (const [id, target] of Object.entries(targets)) {
      byId(id).disabled = target === first;
      byId(id).onclick = () => {
        this.#first = target;
        this.#draw();
      };
    }
  }

  // The prefixes in view that the query does not declare.
  #drawLegend(rows) {
    const { declared, namespaces } = this.#prefixes;
    const names = new Set(rows.flat().map((term) => term?.iri && this.#prefixes.split(term.iri, false)?.[0]));
    const listed = [...names].filter((name) => name && !declared.has(name)).slice(0, MOST_IN_LEGEND);
    byId("legend").replaceChildren(...listed.map((name) => element("span", "", element("b", "", `${name}:`), ` ${namespaces.get(name)}`)));
  }
}
