// Queries to start from, written from the federation's own classes, predicates and graphs.

import { button, byId, element, number } from "./dom.js";
import { answerTo } from "./endpoint.js";
import { Prefixes, RDF } from "./prefixes.js";

const MOST_LISTED = 25;
const MOST_COLUMNS = 8;
const SAMPLE = 30; // instances, whose predicates become a class's columns

const select = (columns, lines, rest) => `SELECT ${columns}\nWHERE {\n${lines.map((line) => `  ${line}\n`).join("")}}\n${rest}`;

export class Starters {
  #vocabulary;
  #run;

  constructor(vocabulary, run) {
    this.#vocabulary = vocabulary;
    this.#run = run;
  }

  get first() {
    return select("*", this.#inData("?subject ?predicate ?object"), "LIMIT 100\n");
  }

  // Everything about an IRI: as a subject, an object, a predicate and a graph.
  about(iri, prefixes) {
    const hasGraphs = this.#vocabulary.graphs.length > 0;
    const has = (kind) => this.#vocabulary[kind].some(([each]) => each === iri);
    return prefixes.query((write) => {
      const name = write(iri);
      const branch = (variable, limit) => {
        const triple = "?subject ?predicate ?object".replace(variable, () => name);
        const anywhere = hasGraphs && variable !== "?graph" ? `{ ${triple} } UNION { GRAPH ?graph { ${triple} } }` : triple;
        const pattern = variable === "?graph" ? `GRAPH ${name} { ${triple} }` : anywhere;
        return `{ SELECT * { ${pattern} BIND(${name} AS ${variable}) } LIMIT ${limit} }`;
      };
      const places = ["?subject", "?object", has("predicates") && "?predicate", has("graphs") && "?graph"].filter(Boolean);
      const lines = places.flatMap((variable) => ["UNION", branch(variable, 1000)]).slice(1);
      return select(`?subject ?predicate ?object${hasGraphs ? " ?graph" : ""}`, lines, `ORDER BY (?subject != ${name}) ?predicate ?subject`);
    });
  }

  draw() {
    const { classes, predicates, graphs } = this.#vocabulary;
    const prefixes = new Prefixes("", this.#vocabulary);
    const wanted = byId("search").value.trim().toLowerCase();
    const counts = (key, things, lines) => select(`${key} (COUNT(*) AS ${things})`, lines, `GROUP BY ${key}\nORDER BY DESC(${things})\n`);
    const overview = [
      ["Some triples", this.first],
      classes.length && ["Classes, by size", counts("?class", "?instances", this.#inData("?instance a ?class"))],
      ["Predicates, by use", counts("?predicate", "?triples", this.#inData("?subject ?predicate ?object"))],
      graphs.length && ["Named graphs, by size", counts("?graph", "?triples", ["GRAPH ?graph { ?subject ?predicate ?object }"])],
    ].filter((each) => each && each[0].toLowerCase().includes(wanted));

    const section = (title, entries, queryFor) => {
      const found = entries.filter(([iri]) => `${iri} ${wanted && prefixes.shown(iri)}`.toLowerCase().includes(wanted));
      const items = found.slice(0, MOST_LISTED).map(([iri, count]) => {
        const name = prefixes.shown(iri);
        const start = async () => this.#run(await queryFor(iri), name);
        return button("item", iri, start, element("span", "iri", name), element("small", "", number(count)));
      });
      const more = found.length > MOST_LISTED && element("p", "faint", `${number(found.length - MOST_LISTED)} more: search to find them`);
      return items.length ? [element("h3", "", title), ...items, more || ""] : [];
    };
    const items = [
      ...overview.map(([name, text]) => button("item", text, () => this.#run(text, name), name)),
      ...section("Classes", classes, (iri) => this.#instances(iri, prefixes)),
      ...section("Predicates", predicates, (iri) => prefixes.query((write) => select("*", this.#inData(`?subject ${write(iri)} ?value`), "LIMIT 1000"))),
      ...section("Named graphs", graphs, (iri) => prefixes.query((write) => select("*", [`GRAPH ${write(iri)} { ?subject ?predicate ?object }`], "LIMIT 1000"))),
    ];
    byId("starters").replaceChildren(...(items.length ? items : [element("p", "empty", "Nothing matches.")]));
  }

  #inData(...lines) {
    return this.#vocabulary.mostlyInGraphs ? ["GRAPH ?graph {", ...lines.map((line) => `  ${line}`), "}"] : lines;
  }

  // A table of a class's instances, with a column for each predicate that a sample of them has about once.
  async #instances(iri, prefixes) {
    const sample = prefixes.query((write) => {
      const some = `{ SELECT DISTINCT ?s { ${this.#inData(`?s a ${write(iri)}`).join(" ")} } LIMIT ${SAMPLE} }`;
      const rest = "GROUP BY ?p HAVING (COUNT(*) < 1.2 * COUNT(DISTINCT ?s)) ORDER BY DESC(COUNT(*)) ?p";
      return select("?p", [some, ...this.#inData("?s ?p ?o")], rest);
    });
    const { rows } = await answerTo(sample, { timeout: 5 }).catch(() => ({ rows: [] }));
    const columns = rows.map(([predicate]) => predicate.iri).filter((each) => each !== `${RDF}type`).slice(0, MOST_COLUMNS);
    const taken = new Set(["graph"]);
    const variableFor = (name) => {
      let word = name.match(/\w*$/)[0].replace(/^./, (first) => first.toLowerCase()) || "value";
      while (taken.has(word)) word += "_";
      taken.add(word);
      return `?${word}`;
    };
    const subject = variableFor(iri);
    return prefixes.query((write) => {
      const optionals = columns.map((each) => `OPTIONAL { ${subject} ${write(each)} ${variableFor(each)} }`);
      return select("*", this.#inData(`${subject} a ${write(iri)} .`, ...optionals), "LIMIT 1000");
    });
  }
}
