// A plan as a tree, with each step's sites, rows and time in columns.

import { counted, duration, element, number } from "./dom.js";

const OPEN_UP_TO = 4; // subqueries; in a larger plan they start folded
const OUR_GRAPHS = /<urn:sparql-federator:graph:\w+:\d+/g;
const LONGEST_BOXED = 4000;

export function planTree({ plan: root, milliseconds, requests }, prefixes) {
  const open = subqueryCount(root) <= OPEN_UP_TO;

  function branch(step) {
    const inputs = step.inputs ?? [];
    const line = element("div", "step", label(step, prefixes), ...figures(step, milliseconds));
    const body = element("div", inputs.length ? "node parent" : "node", line, ...subqueries(step, prefixes, open));
    return element("li", "", body, inputs.length && element("ul", "", ...inputs.map(branch)));
  }

  const titles = ["Estimated rows", "Actual rows", "Time"].map((title) => element("span", "figure", title));
  const perSite = Object.values(requests);
  const traffic = `${counted(perSite.reduce((sum, each) => sum + each, 0), "request")} to ${counted(perSite.length, "site")}`;
  const head = element("div", "step titles", element("span", "label", traffic), ...titles);
  return [head, element("ul", "tree", branch(root))];
}

const subqueryCount = (step) =>
  (step.inputs ?? []).reduce((sum, input) => sum + subqueryCount(input), step.subqueries ? 1 : 0);

function label(step, prefixes) {
  const detail = step.subqueries
    ? step.subqueries.map(({ site }) => site).sort().map((site) => element("span", "site", site))
    : [code("code", step.detail, prefixes)];
  return element("span", "label", element("b", "", step.operator), " ", ...detail);
}

// Browsers would break a line between a variable's ? and its name, so each word is a box.
function code(tag, sparql, prefixes) {
  const text = prefixes.shortenAll(sparql.replace(OUR_GRAPHS, "<…"));
  if (text.length > LONGEST_BOXED) return element(tag, "", text);
  return element(tag, "", ...text.split(" ").flatMap((word) => [element("span", "word", word), " "]));
}

function figures(step, milliseconds) {
  const estimated = element("span", "figure estimated faint", number(step.estimated_rows));
  if (step.actual_rows === undefined) {
    return [estimated, element("span", "figure faint", "not run"), element("span", "figure")];
  }
  const share = element("i");
  share.style.width = `${Math.min(100, (100 * step.milliseconds) / milliseconds)}%`;
  return [
    estimated,
    element("span", "figure actual", number(step.actual_rows)),
    element("span", "figure time", duration(step.milliseconds), element("span", "meter", share)),
  ];
}

// Sites that get the same text are shown once.
function subqueries(step, prefixes, open) {
  const byText = new Map();
  for (const subquery of step.subqueries ?? []) {
    byText.set(subquery.sparql, [...(byText.get(subquery.sparql) ?? []), subquery]);
  }
  return [...byText].map(([sparql, same]) => {
    const sites = byText.size > 1 ? `${same.map(({ site }) => site).join(", ")}: ` : "";
    const text = code("pre", sparql, prefixes);
    const details = element("details", "", element("summary", "", sites + same[0].graphs.join(", ")), text);
    details.open = open && byText.size === 1;
    return details;
  });
}
