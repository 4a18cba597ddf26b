// The bar under the meters: fine steps and typed values for the last knob touched, and Undo.

import { byId, write } from "./dom.js";
import { say } from "./notice.js";

const LINGER_MS = 10000;
const MOST_UNDOS = 100;
const HINT = "Tap a knob for fine steps, or to type";
const undos = [];
let knob = null;
let timer;

function show() {
  byId("editor").hidden = !knob;
  byId("bar").classList.toggle("editing", Boolean(knob));
  byId("undo").disabled = !undos.length;
  byId("undo").title = undos.at(-1)?.what ?? "";
  clearTimeout(timer);
  if (knob) timer = setTimeout(() => (byId("editor").contains(document.activeElement) ? show() : close()), LINGER_MS);
}

function close() {
  knob = null;
  write(byId("hint"), HINT);
  show();
}

/** Notes how to take back what has just been done. */
export function remember(what, undo) {
  if (undos.push({ what, undo }) > MOST_UNDOS) undos.shift();
  show();
}

/** For when another preset has come, on which the old values would mean something else. */
export function forgetMoves() {
  undos.splice(0, undos.length, ...undos.filter(({ undo }) => undo.outlastsSwap));
  show();
}

export function edit(chosen, { typing = false } = {}) {
  knob = chosen;
  write(byId("editor").firstElementChild, knob.parameter.label);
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
  const undo = () => {
    undos.pop()?.undo();
    show();
  };
  byId("undo").onclick = undo;
  addEventListener("keydown", (event) => {
    if (event.key === "z" && (event.ctrlKey || event.metaKey) && !event.target.matches("input")) undo();
  });
  byId("less").onclick = () => knob.jump(knob.parameter.beside(knob.value, -1));
  byId("more").onclick = () => knob.jump(knob.parameter.beside(knob.value, 1));
  byId("typed").onfocus = ({ target }) => target.select();
  byId("typed").addEventListener("keydown", ({ key }) => key === "Escape" && (knob.dial.focus(), close()));
  byId("editor").onsubmit = (event) => {
    event.preventDefault();
    const { parameter } = knob;
    const value = parameter.read(byId("typed").value);
    if (value === undefined) return say(`${parameter.label} is ${parameter.low} to ${parameter.high} ${parameter.unit}`.trim(), true);
    knob.dial.focus();
    knob.jump(value);
  };
  close();
}
