// MIDI learn. While it is on, touching a control chooses it and does not play it.

import { byId, make, write } from "./dom.js";
import { onPress } from "./press.js";

const ALWAYS_ACT = ["panic", "bypass"]; // They have buttons of their own to be learned by.

const nameOf = ({ dataset }) => dataset.learns ?? dataset.name;

export function startLearn(link) {
  let isOn = false;
  let chosen = "";
  const waitingFor = () => link.values.get("learn")?.[0] ?? "";
  const hasMidi = () => link.value("status/midi_inputs") !== 0;

  function show() {
    const [, ...pairs] = link.values.get("learned") ?? [];
    const learned = new Map(pairs.flatMap((name, n) => (n % 2 ? [] : [[name, pairs[n + 1]]])));
    let label = chosen;
    for (const control of document.querySelectorAll("[data-label]")) {
      const name = nameOf(control);
      if (name === chosen) label = control.dataset.label + (control.matches(".aimed") ? ` of ${link.focus}` : "");
      control.classList.toggle("listening", name === waitingFor());
      control.classList.toggle("chosen", name === chosen);
      if (learned.has(name)) control.dataset.midi = learned.get(name).split(",")[0];
      else delete control.dataset.midi;
    }
    let prompt = "Touch the control that you want to map.";
    if (!hasMidi()) prompt = "No MIDI input is open, so there is nothing to learn from. See the MIDI tab.";
    else if (waitingFor()) prompt = `Move a MIDI control for ${label}.`;
    else if (learned.has(chosen)) prompt = `${label}: ${learned.get(chosen)}`;
    write(byId("prompt"), prompt);
    byId("forget").disabled = !learned.has(chosen);
    byId("learning").hidden = !isOn;
    byId("learn").setAttribute("aria-pressed", isOn);
    document.body.classList.toggle("learning", isOn);
  }

  function listenFor(name) {
    if (hasMidi()) link.send("learn", name, ...[byId("coding").value].filter(Boolean));
  }

  function intercept(event) {
    const control = isOn && event.target.closest?.("[data-name], [data-learns]");
    if (!control || event.key === "Tab" || ALWAYS_ACT.includes(control.dataset.name)) return;
    event.stopPropagation();
    if (event.type !== "pointerdown") event.preventDefault();
    const name = nameOf(control);
    if (name && (event.type === "click" || ["Enter", " "].includes(event.key))) listenFor(name);
  }

  for (const type of ["pointerdown", "click", "keydown"]) addEventListener(type, intercept, true);
  onPress(byId("learn"), () => {
    isOn = !isOn;
    chosen = waitingFor();
    if (!isOn) link.send("learn/cancel");
    show();
  });
  for (const button of document.querySelectorAll("[data-learn]")) onPress(button, () => listenFor(button.dataset.learn));
  onPress(byId("forget"), () => {
    link.send("learn/cancel");
    link.send("learn/forget", chosen);
  });
  byId("coding").onchange = () => waitingFor() && listenFor(waitingFor());
  link.on("UP", () => byId("coding").length || link.ask("CODINGS"));
  link.on("CODINGS", (codings) => {
    const encoders = codings.map((value) => make("option", { value }, `Encoder: ${value}`));
    byId("coding").replaceChildren(make("option", { value: "" }, "Knob or key"), ...encoders);
  });
  link.on("learn", (name) => {
    chosen = name || chosen;
    isOn ||= Boolean(name); // It was begun before a reload, or somewhere else.
    show();
  });
  for (const path of ["learned", "status/midi_inputs", "TABLE", "focus"]) link.on(path, show);
}
