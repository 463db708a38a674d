// What could stand at the editor's cursor: a variable, a keyword, a prefix, or a name from the data.

import { element, number } from "./dom.js";
import { Prefixes } from "./prefixes.js";

const KEYWORDS = `SELECT CONSTRUCT DESCRIBE ASK WHERE PREFIX BASE DISTINCT FROM NAMED GRAPH OPTIONAL
  UNION MINUS FILTER EXISTS NOT BIND VALUES UNDEF SERVICE GROUP BY HAVING ORDER ASC DESC LIMIT OFFSET
  COUNT SUM MIN MAX AVG SAMPLE GROUP_CONCAT BOUND COALESCE CONCAT CONTAINS DATATYPE LANG LANGMATCHES
  LCASE UCASE REGEX REPLACE STR STRLEN STRSTARTS STRENDS SUBSTR YEAR isIRI isBlank isLiteral
  INSERT DELETE DATA WITH USING LOAD CLEAR DROP CREATE`.split(/\s+/);
const WORD_AT_END = /(?:[?$][\p{L}\p{N}_]*|<[^<>\s]*|[\p{L}\p{N}_:-]*)$/u;
const BEFORE_CLASS = /(?:\sa|:type|#type>|:subClassOf\*?)\s+$/;
const BEFORE_GRAPH = /\b(?:GRAPH|FROM|NAMED|WITH|USING)\s+$/i;
const BEFORE_PREFIX = /\bPREFIX\s+$/i;
const MOST_COMPLETIONS = 50;

// Unless they were asked for, there are some only within an IRI or a prefixed name, and they go once it is whole.
export function completions(editor, vocabulary, wereAskedFor) {
  const to = editor.getCursor();
  const line = editor.getLine(to.line).slice(Math.max(to.ch - 500, 0), to.ch);
  const typed = line.match(WORD_AT_END)[0];
  const before = line.slice(0, line.length - typed.length);
  const from = { line: to.line, ch: to.ch - typed.length };
  const isInText = /comment|string/.test(editor.getTokenTypeAt(to) ?? "");
  if (!wereAskedFor && (isInText || !/:|^<[a-z]/i.test(typed))) return { list: [], from, to };

  const text = editor.getValue();
  const prefixes = new Prefixes(text, vocabulary);
  const wanted = typed.toLowerCase();
  const starts = (item) => item.text.toLowerCase().startsWith(wanted);
  const declarations = [...prefixes.namespaces].map(([name, namespace]) => ({ text: `${name}: <${namespace}>` }));
  if (BEFORE_PREFIX.test(before)) return { list: declarations.filter(starts), from, to };
  if (/\bPREFIX\s+\S*\s*$/i.test(before)) return { list: [], from, to };

  const named = (kind, counts) =>
    counts.map(([iri, count]) => {
      const parts = typed[0] === "<" ? null : prefixes.split(iri);
      return { text: parts?.join(":") ?? `<${iri}>`, prefix: parts?.[0], note: `${kind} · ${number(count)}` };
    });
  const classes = named("class", vocabulary.classes);
  const predicates = named("predicate", vocabulary.predicates);
  let names = BEFORE_CLASS.test(before) ? [...classes, ...predicates] : [...predicates, ...classes];
  if (BEFORE_GRAPH.test(before)) names = named("graph", vocabulary.graphs);
  const plain = (words) => [...new Set(words)].map((word) => ({ text: word }));
  const variables = plain(typed && text.match(/[?$][\p{L}\p{N}_]+/gu));
  const inside = (item) => wereAskedFor && item.text.toLowerCase().includes(wanted.replace(/^</, ""));
  const found = [...new Set([...[...variables, ...plain(typed ? KEYWORDS : []), ...names].filter(starts), ...names.filter(inside)])];
  const needsPrefix = (item) => item.prefix !== undefined && !prefixes.declared.has(item.prefix);
  const isDone = (item) => item.text === typed && !needsPrefix(item);
  if (!wereAskedFor && found.some(isDone)) return { list: [], from, to };

  function pick(_editor, _data, item) {
    const hasBracket = item.text.endsWith(">") && editor.getLine(to.line)[to.ch] === ">";
    editor.replaceRange(item.text, from, { line: to.line, ch: to.ch + hasBracket }, "complete");
    if (needsPrefix(item)) editor.replaceRange(prefixes.declaration(item.prefix), { line: 0, ch: 0 }, null, "complete");
  }
  const render = (parent, _data, item) => parent.append(element("span", "", item.text), element("small", "", item.note));
  const list = found.filter((item) => !isDone(item)).slice(0, MOST_COMPLETIONS);
  return { list: list.map((item) => ({ ...item, hint: pick, render })), from, to };
}
