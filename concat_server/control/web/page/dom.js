export const byId = (id) => document.getElementById(id);

/** Children that are strings go in as text: no name is ever read as markup. */
export function make(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Leaves unchanged text alone, which spares layout and screen readers. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const clamp = (value, low = 0, high = 1) => Math.min(Math.max(value, low), high);
