// A query in the page's address. It is after the #, so it reaches no server's log.

import { byId } from "./dom.js";

const linkTo = (query) => `${location.href.split("#")[0]}#${new URLSearchParams({ query })}`;
const LONGEST_ADDRESS = 100_000;

// The page's own address is marked, so that a reload does not take it for a link that was followed.
export function setAddress(query) {
  history.replaceState({ isOwn: true }, "", query && query.length < LONGEST_ADDRESS ? linkTo(query) : location.href.split("#")[0]);
}

export function linkedQuery() {
  return history.state?.isOwn ? null : new URLSearchParams(location.hash.slice(1)).get("query")?.replace(/\r\n?/g, "\n");
}

// The link is also shown, since a page that is not on HTTPS or localhost may not use the clipboard.
export async function share(query) {
  Object.assign(byId("link"), { value: linkTo(query), hidden: false }).select();
  const isCopied = await navigator.clipboard?.writeText(linkTo(query)).then(() => true, () => false);
  byId("status").textContent = isCopied ? "Link copied" : "Copy the link";
}
