// Connects the editor, the endpoint and the views.

import { byId, counted, duration, element, number, showPanel } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { Editor } from "./editor.js";
import { NeedsToken, answerTo, askForToken, fetchVocabulary, sendUpdate } from "./endpoint.js";
import { refreshHealth } from "./health.js";
import { History } from "./history.js";
import { linkedQuery, setAddress, share } from "./links.js";
import { planTree } from "./plan.js";
import { Prefixes } from "./prefixes.js";
import { Table, showMessage } from "./results.js";
import { Starters } from "./starters.js";
import { isUpdate } from "./syntax.js";
import { Tabs } from "./tabs.js";

const HEALTH_EVERY = 10_000;
const MOST_STEPS_BACK = 20;
const CLASSES = "SELECT ?c (COUNT(*) AS ?n) { { ?s a ?c } UNION { GRAPH ?g { ?s a ?c } } } GROUP BY ?c ORDER BY DESC(?n) LIMIT 5000";

const vocabulary = { predicates: [], classes: [], graphs: [], prefixes: {} };
// By tab, its last run: the text and a way to stop it, then an answer, an update's success or an error.
const runs = new WeakMap();
const tabs = new Tabs({ onShow: showTab, onClose: closeTab });
const editor = new Editor(byId("editor"), vocabulary, { onRun: () => run(tabs.current), onChange: edited });
const past = new History((text) => tabs.open(text));
const starters = new Starters(vocabulary, (text, name) => {
  tabs.open(text, { name });
  run(tabs.current);
});
const firstQuery = starters.first;

async function run(tab, { earlier, inherited } = {}) {
  const { text } = tab;
  if (!text.trim() || (runs.get(tab)?.isWriting && runs.get(tab).isRunning)) return;
  runs.get(tab)?.stopper.abort();
  const mine = { text, name: tab.name, earlier, isRunning: true, isWriting: isUpdate(text), stopper: new AbortController() };
  const started = performance.now();
  runs.set(tab, mine);
  if (tab === tabs.current) showTab(tab);
  try {
    if (mine.isWriting) {
      await sendUpdate(text);
      mine.summary = `updated in ${duration(performance.now() - started)}`;
      tabs.change(tab, { isFromLink: false });
      connect(true);
    } else {
      mine.answer = await answerTo(text, { signal: mine.stopper.signal });
      mine.prefixes = new Prefixes(text, vocabulary, inherited);
      mine.table = new Table(mine.answer, mine.prefixes, (iri, inNewTab) => explore(iri, mine, inNewTab));
      mine.summary = summaryOf(mine.answer);
    }
  } catch (error) {
    if (!mine.stopper.signal.aborted) mine.error = error;
  }
  mine.isRunning = false;
  past.add(text, mine.summary ?? (mine.error ? "failed" : "stopped"));
  if (runs.get(tabs.current) !== mine) return;
  showRun(mine);
  if (mine.error) recover(mine.error, tab, text);
}

function summaryOf({ form, total, milliseconds }) {
  const size = form === "ASK" ? "answered" : counted(total, form === "SELECT" ? "row" : "triple");
  return `${size} in ${duration(milliseconds)}`;
}

function explore(iri, from, inNewTab) {
  const [tab, text, name] = [tabs.current, starters.about(iri, from.prefixes), from.prefixes.shown(iri)];
  if (inNewTab) tabs.add({ text, name, given: text });
  else tabs.open(text, { name });
  const trail = from.text === text ? from.earlier : [...(from.earlier ?? []), { ...from, earlier: null }].slice(-MOST_STEPS_BACK);
  run(tabs.current, { earlier: tabs.current === tab ? trail : undefined, inherited: from.prefixes });
}

function goBack() {
  const { earlier, stopper } = runs.get(tabs.current);
  const { text, name } = earlier.at(-1);
  stopper.abort();
  tabs.replace(text, name);
  runs.set(tabs.current, { ...earlier.at(-1), earlier: earlier.slice(0, -1) });
  showTab(tabs.current);
}

function recover(error, tab, text) {
  const place = error.message.match(/^syntax error at line (\d+), column (\d+)/);
  if (place) return tab.text === text && editor.markError(Number(place[1]), Number(place[2]));
  if (!(error instanceof NeedsToken)) return refreshHealth();
  askForToken(error.kind, () => {
    if (error.kind === "query") connect();
    if (tab === tabs.current && tab.text === text) run(tab); // and not what has taken its place
  });
}

function showTab(tab) {
  editor.show(tab);
  setAddress(runs.has(tab) || tab.isFromLink ? tab.text : "");
  showText(tab);
  showRun(runs.get(tab) ?? {});
}

function closeTab(tab) {
  runs.get(tab)?.stopper.abort();
  if (tab.text.trim() && tab.text !== tab.given && !past.has(tab.text)) past.add(tab.text, "closed");
}

function edited(text) {
  tabs.change(tabs.current, { text });
  showText(tabs.current);
}

function showText({ text, isFromLink }) {
  const writes = isUpdate(text);
  byId("run").textContent = writes ? "Run update" : "Run";
  byId("run").classList.toggle("writes", writes);
  byId("link").hidden = true;
  const areOff = vocabulary.updates === false && "Updates are off: this federator was started without --allow-updates.";
  const caution = writes && (areOff || (isFromLink && "This update came from a link. It changes the data: read it before you run it."));
  Object.assign(byId("caution"), { textContent: caution || "", hidden: !caution });
}

function showRun({ text, name, earlier, isRunning, isWriting, stopper, answer, table, prefixes, summary, error }) {
  byId("stop").hidden = !isRunning || isWriting; // an update may be past the point where it can be stopped
  byId("output").ariaBusy = Boolean(isRunning);
  byId("status").textContent = isRunning ? "Running…" : answer ? `query ${answer.id}` : stopper?.signal.aborted ? "Stopped" : "";
  byId("back").hidden = !earlier?.length;
  byId("downloads").hidden = !answer;
  byId("count").textContent = summary ?? "";
  showError(error);
  if (!answer) {
    byId("plan").replaceChildren(element("p", "empty", "The steps that a query took appear here."));
    return summary ? showMessage("verdict", "The update was applied.") : showMessage("empty", isRunning ? "Running…" : "A query’s answer appears here.");
  }
  if (answer.rows.length < answer.total) byId("count").append(`; the table has the first ${number(answer.rows.length)}`);
  table.show();
  byId("plan").replaceChildren(...planTree(answer, prefixes));
  offerDownloads(answer, text, name, showError);
}

function showError(error) {
  const isBroken = error instanceof TypeError; // how fetch reports a lost connection
  byId("error").textContent = isBroken ? "The connection to the federator failed." : (error?.message ?? "");
  byId("error").hidden = !error;
}

async function connect(hasWritten) {
  refreshHealth();
  try {
    Object.assign(vocabulary, await fetchVocabulary());
  } catch (error) {
    return error instanceof NeedsToken ? askForToken("query", connect) : showError(error);
  }
  if (tabs.current.text === firstQuery && firstQuery !== starters.first && !runs.has(tabs.current)) {
    tabs.replace(starters.first, tabs.current.name); // now that it is known where the data is
  }
  showText(tabs.current);
  starters.draw();
  // The dictionary's list of classes is that of the last load, and an adopted store's may be empty.
  if (hasWritten || (!vocabulary.classes.length && vocabulary.predicates.some(([iri]) => iri.endsWith("-ns#type")))) {
    const answer = await answerTo(CLASSES, { timeout: 5 }).catch(() => null);
    if (answer) vocabulary.classes = answer.rows.filter(([each]) => each.iri).map(([each, count]) => [each.iri, Number(count.text)]);
    starters.draw();
  }
}

function openLink(text) {
  if (text) tabs.open(text, { name: "Shared", isFromLink: true, isKept: true });
}

byId("run").onclick = () => run(tabs.current);
byId("stop").onclick = () => runs.get(tabs.current).stopper.abort();
byId("share").onclick = () => share(tabs.current.text);
byId("back").onclick = goBack;
byId("search").oninput = () => [starters, past].forEach((list) => list.draw());
for (const view of document.querySelectorAll(".view")) view.onclick = () => showPanel(view.getAttribute("aria-controls"));
addEventListener("hashchange", () => openLink(linkedQuery()));
setInterval(() => document.hidden || refreshHealth(), HEALTH_EVERY);
byId("endpoint").textContent = new URL("sparql", location).href;

const linked = linkedQuery();
tabs.restore();
openLink(linked);
if (!tabs.current) tabs.open(firstQuery);
past.draw();
connect();
