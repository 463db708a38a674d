// The menu that downloads a whole answer, by running its query again.

import { button, byId, element } from "./dom.js";
import { wholeAnswer } from "./endpoint.js";

const SPREADSHEETS = { "Excel workbook": "xlsx", "CSV for spreadsheets": "csv" };
const ROWS = { JSON: "json", XML: "xml", TSV: "tsv", "Exact CSV": "csv" };
const GRAPHS = { Turtle: "ttl", "N-Triples": "nt", "JSON-LD": "jsonld", "RDF/XML": "rdf" };
const DATASETS = { TriG: "trig", "N-Quads": "nq", "JSON-LD": "jsonld" };

export function offerDownloads({ form, columns }, query, name, onError) {
  async function download(format, forSpreadsheets) {
    byId("downloads").open = false;
    byId("downloads").ariaBusy = true;
    try {
      const href = URL.createObjectURL(await wholeAnswer(query, format, forSpreadsheets));
      const file = name.toLowerCase().match(/[\p{L}\p{N}]+/gu)?.join("-") ?? "answer";
      Object.assign(element("a"), { href, download: `${file}.${format}` }).click();
      URL.revokeObjectURL(href);
    } catch (error) {
      onError(error);
    }
    byId("downloads").ariaBusy = false;
  }

  const section = (title, formats) => [
    element("h3", "", title),
    ...Object.entries(formats).map(([label, format]) => button("item", "", () => download(format, formats === SPREADSHEETS), label)),
  ];
  const exact = ["SELECT", "ASK"].includes(form) ? ROWS : columns.length > 3 ? DATASETS : GRAPHS;
  byId("formats").replaceChildren(...(form === "ASK" ? [] : section("For spreadsheets", SPREADSHEETS)), ...section("For programs", exact));
}

addEventListener("click", ({ target }) => byId("downloads").contains(target) || (byId("downloads").open = false));
addEventListener("keydown", ({ key }) => key === "Escape" && (byId("downloads").open = false));
