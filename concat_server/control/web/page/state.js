// Says what the instrument is doing. When that is nothing, it says why, beside the remedy.

import { byId, write } from "./dom.js";
import { openTab } from "./tabs.js";

const GLIDE_MS = 1500;
const CAUTIOUS_DB = -12;

export function startState(link) {
  const usual = (name) => link.parameters.find((parameter) => parameter.name === name)?.default;
  const raiseLayers = () => link.parameters.filter(({ isLayer }) => isLayer).forEach(({ name }) => link.send(`${name}/glide`, 1, GLIDE_MS));
  const remedies = {
    panic: ["Sound on", () => link.set("panic", 0)],
    output_gain: [`Raise to −${-CAUTIOUS_DB} dB`, () => link.send("output_gain/glide", CAUTIOUS_DB, GLIDE_MS)],
    input_gain: ["Raise to 0 dB", () => link.send("input_gain/glide", 0, GLIDE_MS)],
    gate: ["Open the gate", () => link.set("gate", usual("gate"))],
    layers: ["Raise the layers", raiseLayers],
    mutes: ["Unmute all", () => ["mute", "solo"].forEach((kind) => link.send(kind, "*", 0))],
    input: ["Choose an input", () => openTab("Setup")],
    rolling: ["Choose an input", () => openTab("Setup")],
    device: ["Choose a device", () => openTab("Setup")],
  };

  function show() {
    const state = link.value("status/state") ?? "running";
    const trouble = state === "waiting" ? "Waiting for the audio device" : `Audio is ${state}`;
    const cause = state !== "running" ? "device" : link.value("panic") ? "panic" : link.value("status/silent_by");
    let doing = link.value("bypass") ? "Bypassed" : "Playing";
    if (cause) doing = cause === "panic" ? "Silenced by Panic" : `Silent: ${link.value("status/silence")}`;
    if (link.value("status/loading")) doing = `Loading ${Math.floor(100 * (link.value("status/progress") ?? 0))}%`;
    write(byId("state"), state === "running" ? doing : trouble);
    byId("state").classList.toggle("bad", Boolean(cause));
    write(byId("cause"), state === "running" ? "" : link.value("status/cause") || trouble);
    const [words, act] = remedies[cause] ?? [];
    write(byId("remedy"), words ?? "");
    Object.assign(byId("remedy"), { hidden: !act, onclick: act });
    document.body.dataset.silent = cause ?? "";
  }

  for (const path of ["bypass", "panic"]) link.on(path, show);
  for (const field of ["loading", "progress", "state", "cause", "silence", "silent_by"]) link.on(`status/${field}`, show);
  for (const [field, action] of [["sampling", "sample"], ["recording", "record"]]) {
    link.on(`status/${field}`, (isOn) => (byId(field).hidden = !isOn));
    byId(field).title = "Tap to stop";
    byId(field).onclick = () => link.send(action, 0);
  }
}
