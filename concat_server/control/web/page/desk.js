// Lays out a control for each parameter, and keeps them in step with the instrument.

import { pressable } from "./buttons.js";
import { byId, make } from "./dom.js";
import { Knob } from "./knob.js";
import { onPress } from "./press.js";
import { readTable } from "./table.js";

const GROUPS = ["Play", "Shape", "Notes", "Engine"];
const COLUMNS = 3;
const RETRY_MS = 1000;

export function startDesk(link, afterLayout) {
  const homes = { pads: byId("pads"), commands: byId("commands") };
  const tabs = new Map();
  let controls = new Map(); // By the address that each follows.
  let readings = 0;

  function open(tab) {
    document.body.dataset.tab = tab;
    for (const [name, button] of tabs) button.setAttribute("aria-pressed", name === tab);
    for (const name of GROUPS) homes[name].classList.toggle("open", name === tab);
  }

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
    fit();
    afterLayout();
  }

  /** Knobs shrink to fit, since a finger that lands on one cannot scroll. */
  function fit() {
    const morph = controls.get("morph");
    if (morph) morph.element.hidden = !link.values.get("morph/presets")?.[0];
    for (const name of GROUPS) {
      const knobs = homes[name].querySelectorAll(".knob:not([hidden])").length;
      homes[name].style.setProperty("--rows", Math.max(Math.ceil(knobs / COLUMNS), 1));
    }
  }

  function askAgain() {
    for (const [path, { parameter }] of controls) if (parameter?.rebuilds) link.send(path);
  }

  for (const name of GROUPS) {
    homes[name] = make("section", { class: "group", "aria-label": name });
    byId("controls").append(homes[name]);
  }
  for (const name of [...GROUPS, "Presets"]) {
    const button = make("button", { "data-tab": name }, name);
    onPress(button, () => open(name));
    tabs.set(name, button);
  }
  byId("tabs").append(...tabs.values());
  open(GROUPS[0]);
  // A wide screen always shows the presets, so it has no tab for them.
  addEventListener("resize", () => tabs.get(document.body.dataset.tab).offsetParent || open(GROUPS[0]));
  link.on("UP", layOut);
  link.on("PATH_CHANGED", layOut);
  link.on("morph/presets", fit);
  link.on("status/loading", (isLoading) => isLoading || askAgain());
  link.on("error", askAgain);
  link.on("OSC", (path, [value]) => controls.get(path)?.follow(value));
}
