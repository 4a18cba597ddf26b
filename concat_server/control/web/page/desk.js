// Lays out a control for each parameter, and keeps them in step with the instrument.

import { pressable } from "./buttons.js";
import { byId } from "./dom.js";
import { Knob } from "./knob.js";
import { readTable } from "./table.js";
import { GROUPS, onOpen, panels } from "./tabs.js";

const RETRY_MS = 1000;
const KNOB_PX = { least: 80, most: 150, label: 17, gap: 6 };

export function startDesk(link) {
  const homes = { ...panels, pads: byId("pads"), commands: byId("commands"), across: byId("across"), up: byId("up") };
  const desk = byId("controls");
  let controls = new Map(); // By the address that each follows.
  let readings = 0;

  function build(parameter) {
    const control = parameter.kind === "knob" ? new Knob(parameter, link) : pressable(parameter, link);
    control.element.dataset.name = parameter.name;
    control.element.dataset.label = parameter.label;
    control.element.title = parameter.help;
    control.element.classList.toggle("layer", parameter.isLayer);
    const known = link.values.get(control.source ?? parameter.name);
    if (known) control.follow(known[0]);
    return control;
  }

  async function layOut() {
    const reading = ++readings;
    const root = await link.get("/concat");
    if (reading !== readings || !link.isUp) return;
    if (!root) return void setTimeout(layOut, RETRY_MS);
    const table = readTable(root);
    const hasLayers = table.filter((parameter) => parameter.isLayer).length > 1;
    const before = new Map([...controls.values()].map((control) => [control.shape, control]));
    controls = new Map();
    for (const parameter of table) {
      // Those that are unchanged stay in place, so that a preset change takes none from a hand.
      const { isWhole, ...fixed } = parameter;
      const shape = JSON.stringify(fixed);
      const control = before.get(shape) ?? Object.assign(build(parameter), { shape });
      const group = parameter.isLayer && !hasLayers ? "Shape" : parameter.group;
      if (control.element.parentNode !== homes[group]) homes[group].append(control.element);
      before.delete(shape);
      controls.set(control.source ?? parameter.name, control);
    }
    for (const gone of before.values()) gone.element.remove();
    link.parameters = table;
    const [layer] = Object.values(root.CONTENTS.layer?.CONTENTS ?? {});
    link.ofLayers = new Set(table.filter(({ name, kind }) => kind !== "button" && layer?.CONTENTS[name]).map(({ name }) => name));
    fit();
    link.tell("TABLE", root);
  }

  /** Knobs take the largest size at which their tab needs no scrolling. */
  function fit() {
    const morph = controls.get("morph");
    if (morph) morph.element.hidden = !link.values.get("morph/presets")?.[0];
    document.body.classList.toggle("crowded", homes.Play.children.length > 6);
    const group = desk.querySelector(".group.open");
    if (!group) return;
    const { least, most, label, gap } = KNOB_PX;
    const knobs = [...group.querySelectorAll(".knob")].filter((knob) => knob.offsetParent).length;
    const height = desk.clientHeight - 2 * gap - (group.querySelector(".choices")?.offsetHeight ?? 0) - gap;
    const widthAt = (columns) => (group.clientWidth + gap) / columns - gap;
    const sizeAt = (columns) => Math.min(widthAt(columns), height / Math.ceil(knobs / columns) - label, most);
    const possible = [3, 4, 5, 6, 7].filter((columns) => columns === 3 || widthAt(columns) >= least);
    const columns = possible.reduce((best, other) => (sizeAt(other) > sizeAt(best) + 1 ? other : best));
    const isTight = sizeAt(columns) < least;
    group.style.setProperty("--columns", isTight ? possible.at(-1) : columns);
    group.style.setProperty("--size", `${Math.floor(Math.max(sizeAt(columns), least))}px`);
    desk.classList.toggle("scrolls", desk.scrollHeight > desk.clientHeight + 1);
  }

  function askAgain() {
    for (const [path, { parameter }] of controls) if (parameter?.rebuilds) link.send(path);
  }

  homes.choices = homes.Engine.appendChild(Object.assign(document.createElement("div"), { className: "choices" }));
  for (const name of GROUPS) onOpen(name, fit);
  new ResizeObserver(fit).observe(desk);
  link.on("UP", layOut);
  link.on("PATH_CHANGED", layOut);
  link.on("morph/presets", fit);
  link.on("status/loading", (isLoading) => isLoading || askAgain());
  link.on("error", askAgain);
  link.on("OSC", (path, [value]) => controls.get(path)?.follow(value));
}
