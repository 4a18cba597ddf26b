import { onPress } from "./press.js";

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

export function button(text, act, attributes = {}) {
  return onPress(make("button", { type: "button", ...attributes }, text), act);
}

/** `options` are values, or pairs of a value and its text. */
export function menu(label, options, chosen) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  const entries = pairs.map(([value, text]) => make("option", { value }, String(text)));
  return Object.assign(make("select", { "aria-label": label }, ...entries), { value: chosen });
}

export const row = (...children) => make("div", { class: "row" }, ...children);
export const heading = (text) => make("h2", {}, text);
export const note = (text) => make("p", { class: "note" }, text);
export const labelled = (text, field) => make("label", {}, make("span", {}, text), field);

/** One line of text, and a button that Enter presses too. */
export function asking(label, value, deed, act) {
  const field = make("input", { "aria-label": label, placeholder: label, value, required: "", maxlength: 60 });
  const form = make("form", { class: "row" }, field, make("button", {}, deed));
  form.onsubmit = (event) => (event.preventDefault(), act(field.value.trim()));
  return form;
}

const drafts = new WeakSet(); // Fields whose text has been typed, and not yet sent.
addEventListener("input", ({ target }) => target.matches("input:not([type=checkbox], [type=file])") && drafts.add(target), true);
addEventListener("change", ({ target }) => target.form || drafts.delete(target), true);
addEventListener("submit", ({ target }) => [...target.elements].forEach((field) => drafts.delete(field)), true);

/** Replaces what is in `home`. The keyboard, and any draft, stay with the control of the same name. */
export function refill(home, ...children) {
  const nameOf = (node) => node.getAttribute("aria-label") ?? node.textContent;
  const controls = () => [...home.querySelectorAll("button, select, input")];
  const focused = home.contains(document.activeElement) && nameOf(document.activeElement);
  const typed = controls().filter((node) => drafts.has(node));
  home.replaceChildren(...children.filter(Boolean));
  for (const draft of typed) {
    const field = controls().find((node) => nameOf(node) === nameOf(draft) && node.defaultValue === draft.defaultValue);
    if (field) drafts.add(Object.assign(field, { value: draft.value }));
  }
  if (focused) controls().find((node) => nameOf(node) === focused)?.focus();
}

export function sizeText(bytes) {
  return bytes >= 1e9 ? `${(bytes / 1e9).toFixed(1)} GB` : `${(bytes / 1e6).toFixed(bytes < 1e7 ? 1 : 0)} MB`;
}

/** Neighbours in the list lie far apart on the colour wheel. */
export const hueOfFile = (file) => Math.round(172 + file * 137.508) % 360;
