// Requests to the federator, and the tokens that they may need.

import { byId } from "./dom.js";

const PAGE = { Accept: "application/x.sparql-federator.page+json" };
const tokens = { query: "", update: "" }; // never stored

export class NeedsToken extends Error {
  constructor(kind) {
    super(`Enter the ${kind} token first.`);
    this.kind = kind;
  }
}

function request(path, { headers, ...options } = {}, kind = "query") {
  const authorization = tokens[kind] ? { Authorization: `Bearer ${tokens[kind]}` } : {};
  return fetch(path, { ...options, headers: { ...headers, ...authorization } });
}

async function succeeded(pending, kind = "query") {
  const response = await pending;
  if (response.ok) return response;
  if (response.status === 401) throw new NeedsToken(kind);
  throw new Error((await response.text()).trim() || `HTTP ${response.status}`);
}

function post(parameters, options) {
  const kind = "update" in parameters ? "update" : "query";
  return succeeded(request("sparql", { method: "POST", body: new URLSearchParams(parameters), ...options }, kind), kind);
}

// The rows to show, the plan and the query's id.
export async function answerTo(query, { signal, ...parameters } = {}) {
  const response = await post({ query, ...parameters }, { headers: PAGE, signal });
  return { ...(await response.json()), id: response.headers.get("X-Query-Id") };
}

export const sendUpdate = (update) => post({ update }, { headers: PAGE });

export const wholeAnswer = async (query, format, forSpreadsheets) =>
  (await post({ query, format }, { headers: forSpreadsheets ? PAGE : {} })).blob();

export const fetchVocabulary = async () => (await succeeded(request("page/vocabulary"))).json();

export const fetchHealth = async () => (await request("health")).json();

// Shows the form, and calls `then` once a token has been entered.
export function askForToken(kind, then) {
  byId("login").hidden = false;
  byId("login-reason").textContent = kind === "query" ? "This endpoint needs its query token." : "To run this update, enter the update token.";
  byId("login-problem").textContent = tokens[kind] ? "That token was refused." : "";
  byId("token").value = "";
  byId("token").focus();
  byId("login").onsubmit = (event) => {
    event.preventDefault();
    // A header is bytes, and the federator compares them as UTF-8.
    tokens[kind] = String.fromCharCode(...new TextEncoder().encode(byId("token").value.trim()));
    byId("login").hidden = true;
    then();
  };
}
