// The bar under the meters: fine steps and typed values for the last knob touched.

import { byId, write } from "./dom.js";
import { say } from "./notice.js";
import { onPress } from "./press.js";

const LINGER_MS = 10000;
const HINT = "Tap a knob to type";
let knob = null;
let isTyped = false;
let timer;

function show() {
  byId("editor").hidden = !knob;
  byId("bar").classList.toggle("editing", Boolean(knob));
  clearTimeout(timer);
  if (knob) timer = setTimeout(() => (byId("editor").contains(document.activeElement) ? show() : close()), LINGER_MS);
}

function close() {
  takeTyped();
  knob = null;
  write(byId("hint"), HINT);
  show();
}

/** Whenever the field is left, since a phone's number pad has no Enter. */
function takeTyped() {
  if (!isTyped) return;
  isTyped = false;
  const { parameter } = knob;
  const value = parameter.read(byId("typed").value);
  if (value === undefined) say(`${parameter.label} is ${parameter.low} to ${parameter.high} ${parameter.unit}`.trim(), true);
  else knob.jump(value);
  reflect(knob, true);
}

export function edit(chosen, { typing = false } = {}) {
  takeTyped();
  knob = chosen;
  write(byId("editor").firstElementChild, knob.parameter.label + (knob.element.matches(".aimed") ? `, ${knob.link.focus}` : ""));
  // A phone's number pad has no minus sign.
  byId("typed").inputMode = knob.parameter.low < 0 || knob.parameter.default === "auto" ? "text" : "decimal";
  show();
  reflect(knob, true);
  if (typing) byId("typed").focus();
}

export function reflect(moved, isForced = false) {
  if (moved !== knob || (document.activeElement === byId("typed") && !isForced)) return;
  byId("typed").value = knob.parameter.spell(knob.value).join(" ").trim();
}

export function hint(text) {
  close();
  write(byId("hint"), text);
}

export function startEditor() {
  for (const [id, way] of [["less", -1], ["more", 1]]) {
    onPress(byId(id), () => (takeTyped(), knob.jump(knob.parameter.beside(knob.value, way))));
  }
  Object.assign(byId("typed"), { onfocus: ({ target }) => target.select(), oninput: () => (isTyped = true), onblur: takeTyped });
  byId("typed").addEventListener("keydown", ({ key }) => key === "Escape" && ((isTyped = false), knob.dial.focus(), close()));
  byId("editor").onsubmit = (event) => (event.preventDefault(), takeTyped(), knob.dial.focus());
  close();
}
