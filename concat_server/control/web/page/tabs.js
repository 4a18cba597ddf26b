// The tabs, and the panel of each. A phone has the further ones behind More.

import { byId, make } from "./dom.js";
import { onPress } from "./press.js";

export const GROUPS = ["Play", "Map", "Shape", "Notes", "Engine"]; // Those that hold knobs.
const FIRST = ["Play", "Map", "Shape", "Files", "Presets"];
const FURTHER = ["Notes", "Engine", "Teach", "Takes", "Set list", "MIDI", "Setup"];
const buttons = new Map();
const watchers = [];
let lastFurther = FURTHER[0];

export const panels = {};
export const isOpen = (tab) => document.body.dataset.tab === tab;
export const onOpen = (tab, act) => watchers.push([tab, act]);

export function openTab(tab) {
  document.body.dataset.tab = tab;
  document.body.classList.toggle("further", FURTHER.includes(tab));
  if (FURTHER.includes(tab)) lastFurther = tab;
  for (const [name, button] of buttons) {
    button.setAttribute("aria-pressed", name === tab || (name === "More" && FURTHER.includes(tab)));
  }
  for (const [name, panel] of Object.entries(panels)) panel.classList.toggle("open", name === tab);
  byId("controls").scrollTop = 0;
  for (const [name, act] of watchers) if (name === tab) act();
}

for (const name of [...FIRST, "More", ...FURTHER, "Layers"]) {
  // That one is in the bar, where it also names the layer that the knobs play.
  const button = name === "Layers" ? byId("layers") : make("button", { "data-tab": name }, name);
  onPress(button, () => openTab(name === "More" ? lastFurther : name));
  buttons.set(name, button);
  if (FURTHER.includes(name)) byId("further").append(button);
  else if (name !== "Layers") byId("learn").before(button);
  if (name === "More" || name === "Presets") continue;
  panels[name] = make("section", { class: GROUPS.includes(name) ? "group" : "panel", "aria-label": name });
  byId("controls").append(panels[name]);
}
// A wide screen always shows the presets, so it has no tab for them.
addEventListener("resize", () => isOpen("Layers") || buttons.get(document.body.dataset.tab).offsetParent || openTab("Play"));
