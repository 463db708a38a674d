// Every element is made here, with strings as text nodes, so that no data becomes markup.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

export const button = (className, title, onclick, ...children) =>
  Object.assign(element("button", className, ...children), { title, onclick });

export const byId = (id) => document.getElementById(id);

// Shows one of the panels whose buttons share a strip.
export function showPanel(id) {
  const chosen = document.querySelector(`.view[aria-controls="${id}"]`);
  for (const each of chosen.parentNode.querySelectorAll(".view")) {
    each.ariaPressed = each === chosen;
    byId(each.getAttribute("aria-controls")).hidden = each !== chosen;
  }
}

export const number = (value) => value.toLocaleString("en");

export const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function duration(milliseconds) {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(2)} s`;
  return `${milliseconds.toFixed(1)} ms`;
}
