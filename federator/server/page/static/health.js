// The sites' health: a badge for each, and the cause of each fault.

import { byId, element } from "./dom.js";
import { fetchHealth } from "./endpoint.js";

export async function refreshHealth() {
  show(await fetchHealth().catch(() => ({ status: "down", cause: "the federator does not answer" })));
}

function show({ status, cause, generation, sites }) {
  const entries = Object.entries(sites ?? { federation: { status, faults: cause ? [cause] : [] } });
  const badges = entries.map(([name, site]) => element("span", `badge ${site.status}`, `${name} `, element("small", "", site.status)));
  const served = generation ? element("span", "faint", `generation ${generation}`) : "";
  byId("health").replaceChildren(served, ...badges);
  const faults = entries.flatMap(([name, site]) => site.faults.map((fault) => element("li", "", `${name}: ${fault}`)));
  byId("faults").replaceChildren(...faults);
  byId("faults").hidden = !faults.length;
}
