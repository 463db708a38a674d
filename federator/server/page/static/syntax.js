// The little that the page needs to know of SPARQL's grammar.

const GAP = String.raw`(?:\s|#[^\n\r]*(?![^\n\r]))*`;
const DECLARATION = String.raw`${GAP}(?:PREFIX${GAP}([^\s:#]*):|BASE)${GAP}<([^<>\s]*)>`;
const UPDATE = /^(?:INSERT|DELETE|WITH|LOAD|CLEAR|DROP|CREATE|ADD|COPY|MOVE)/i;

const declarations = (text) => [...text.matchAll(new RegExp(DECLARATION, "giy"))];

export const declaredPrefixes = (text) =>
  declarations(text).flatMap(([, name, namespace]) => (name === undefined ? [] : [[name, namespace]]));

export function withoutPrologue(text) {
  const length = declarations(text).reduce((sum, [whole]) => sum + whole.length, 0);
  return text.slice(length).replace(new RegExp(`^${GAP}`), "");
}

export const isUpdate = (text) => UPDATE.test(withoutPrologue(text));
