// One term of an answer: its cell, its text for the filter, and its place in a sort.

import { button, element } from "./dom.js";
import { XSD } from "./prefixes.js";

const NUMERIC = /^(?:decimal|double|float|\w*[iI]nteger|(?:unsigned)?(?:long|int|short|byte))$/i;
const ON_ONE_LINE = 40; // characters
const FOLDED_FROM = 400;
const collator = new Intl.Collator(undefined, { numeric: true });

const builtInType = ({ datatype }) => (datatype?.startsWith(XSD) ? datatype.slice(XSD.length) : "");

export const isNumber = (term) => NUMERIC.test(builtInType(term));

// The type is left out if the column's title gives it.
export function cell(term, prefixes, columnType, explore) {
  if (!term) return element("td");
  if ("blank" in term) return element("td", "faint short", `_:${term.blank}`);
  if ("iri" in term) return element("td", "short", ...iri(term.iri, prefixes, explore));
  const type = ![`${XSD}string`, columnType].includes(term.datatype) && prefixes.shown(term.datatype);
  const note = term.language ? `@${term.language}` : type;
  const text = element("bdi", "literal", term.text);
  const size = term.text.length > ON_ONE_LINE ? "long" : "short";
  const made = element("td", columnType && isNumber(term) ? "short number" : size, text, note && element("small", "", note));
  if (term.text.length > FOLDED_FROM) {
    const fold = () => (toggle.textContent = text.classList.toggle("folded") ? "more" : "less");
    const toggle = button("plain more", "", fold);
    made.append(toggle);
    fold();
  }
  return made;
}

// Only web addresses get a link that leaves the page: other schemes can run code.
function iri(value, prefixes, explore) {
  const name = Object.assign(element("a", "iri", prefixes.shown(value)), { title: value, href: "#" });
  name.onclick = (event) => {
    event.preventDefault();
    explore(value, event.ctrlKey || event.metaKey);
  };
  if (!/^https?:\/\//i.test(value)) return [name];
  const link = { href: value, target: "_blank", rel: "noopener noreferrer", title: "Open on the web", ariaLabel: `Open ${value} on the web` };
  return [name, Object.assign(element("a", "outside", "↗"), link)];
}

export function searchText(term, prefixes) {
  if (!term) return "";
  if ("iri" in term) return prefixes.shown(term.iri);
  return "blank" in term ? `_:${term.blank}` : `${term.text}${term.language && ` @${term.language}`}`;
}

// Numbers by value, then times by instant, then all else by its text as shown.
export function sortKey(term, prefixes) {
  const text = searchText(term, prefixes);
  const amount = term && isNumber(term) ? Number(text.replace("INF", "Infinity")) : NaN;
  if (!Number.isNaN(amount)) return { rank: 0, value: amount, text };
  const instant = term && /^date(Time(Stamp)?)?$/.test(builtInType(term)) ? Date.parse(text) : NaN;
  return Number.isNaN(instant) ? { rank: 2, value: 0, text } : { rank: 1, value: instant, text };
}

export const compareKeys = (a, b) => a.rank - b.rank || a.value - b.value || collator.compare(a.text, b.text);
