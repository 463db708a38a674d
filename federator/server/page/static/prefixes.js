// Short names for IRIs: from the query, the federator's defaults, common use, or else made up from the data.

import { declaredPrefixes } from "./syntax.js";

export const RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
export const XSD = "http://www.w3.org/2001/XMLSchema#";
const COMMON = {
  rdf: RDF,
  rdfs: "http://www.w3.org/2000/01/rdf-schema#",
  xsd: XSD,
  owl: "http://www.w3.org/2002/07/owl#",
  skos: "http://www.w3.org/2004/02/skos/core#",
  foaf: "http://xmlns.com/foaf/0.1/",
  dc: "http://purl.org/dc/elements/1.1/",
  dcterms: "http://purl.org/dc/terms/",
  dcat: "http://www.w3.org/ns/dcat#",
  prov: "http://www.w3.org/ns/prov#",
  sh: "http://www.w3.org/ns/shacl#",
  schema: "http://schema.org/",
  geo: "http://www.opengis.net/ont/geosparql#",
  wgs84: "http://www.w3.org/2003/01/geo/wgs84_pos#",
  gr: "http://purl.org/goodrelations/v1#",
  dbo: "http://dbpedia.org/ontology/",
  dbp: "http://dbpedia.org/property/",
  dbr: "http://dbpedia.org/resource/",
  wd: "http://www.wikidata.org/entity/",
  wdt: "http://www.wikidata.org/prop/direct/",
};
// Narrower than SPARQL's rule, so that a name made with it always parses.
const LOCAL_NAME = /^[\wÀ-ÖØ-öø-˿Ͱ-ͽΆ-῿ぁ-퟿](?:[\w.\-À-ÖØ-öø-˿Ͱ-ͽΆ-῿ぁ-퟿]*[\w\-À-ÖØ-öø-˿Ͱ-ͽΆ-῿ぁ-퟿])?$/;
const MOST_MADE_UP = 40;

const namespaceOf = (iri) => iri.slice(0, Math.max(iri.lastIndexOf("#"), iri.lastIndexOf("/")) + 1);

export class Prefixes {
  namespaces = new Map(); // by name
  #names = new Map(); // by namespace
  #longestFirst;

  // `inherited` are those of the answer that led to this query.
  constructor(query, { prefixes, predicates, classes }, inherited) {
    for (const [name, namespace] of new Map(declaredPrefixes(query))) this.#add(name, namespace);
    for (const [name, namespace] of Object.entries(prefixes)) this.#add(name, namespace);
    this.declared = new Set(this.namespaces.keys());
    for (const [name, namespace] of inherited?.namespaces ?? []) this.#add(name, namespace);
    for (const [name, namespace] of Object.entries(COMMON)) if (!this.#names.has(namespace)) this.#add(name, namespace);
    this.makeUpFor([...predicates, ...classes].map(([iri]) => iri), 1);
  }

  // Names the namespaces that at least so many of these IRIs have, after their last word.
  makeUpFor(iris, least) {
    const counts = new Map();
    for (const namespace of iris.map(namespaceOf)) counts.set(namespace, (counts.get(namespace) ?? 0) + 1);
    const unnamed = [...counts].filter(([namespace, count]) => count >= least && /^\w+:\/\/./.test(namespace) && !this.#names.has(namespace));
    for (const [namespace] of unnamed.sort((a, b) => b[1] - a[1]).slice(0, MOST_MADE_UP)) {
      const words = namespace.toLowerCase().match(/[a-z][a-z0-9]+/g) ?? [];
      const word = words.findLast((each) => !/^(https?|www|org|com|net|ns|rdf|owl|ttl|v\d+)$/.test(each))?.slice(0, 14) ?? "ns";
      for (let count = 1; !this.#names.has(namespace); count++) this.#add(count > 1 ? word + count : word, namespace);
    }
  }

  // The prefix's name and the rest, or null if none fits. Only to be shown, unless `isExact`.
  split(iri, isExact = true) {
    this.#longestFirst ??= [...this.#names].sort(([a], [b]) => b.length - a.length);
    for (const [namespace, name] of this.#longestFirst) {
      if (!iri.startsWith(namespace)) continue;
      const local = iri.slice(namespace.length);
      if (isExact ? LOCAL_NAME.test(local) : /^[^/#]+$/.test(local)) return [name, local];
    }
    return null;
  }

  shown = (iri) => this.split(iri, false)?.join(":") ?? iri;

  written = (iri) => this.split(iri)?.join(":") ?? `<${iri.replace(/[\x00- <>"{}|^`\\]/g, encodeURIComponent)}>`;

  declaration = (name) => `PREFIX ${name}: <${this.namespaces.get(name)}>\n`;

  // A whole query: `write` makes its body with a function that writes IRIs, and those prefixes are declared.
  query(write) {
    const used = new Set();
    const body = write((iri) => {
      if (this.split(iri)) used.add(this.split(iri)[0]);
      return this.written(iri);
    });
    return `${[...used].map(this.declaration).join("")}${used.size ? "\n" : ""}${body}\n`;
  }

  // For display only: it may also shorten what looks like an IRI inside a string.
  shortenAll = (sparql) => sparql.replace(/<([^<>\s]*)>/g, (whole, iri) => this.split(iri)?.join(":") ?? whole);

  #add(name, namespace) {
    if (this.namespaces.has(name)) return;
    this.namespaces.set(name, namespace);
    if (!this.#names.has(namespace)) this.#names.set(namespace, name);
    this.#longestFirst = undefined;
  }
}
