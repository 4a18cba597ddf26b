// Says what the instrument is doing. When that is nothing, it says why, beside the remedy.

import { byId, write } from "./dom.js";
import { onPress, unhurried } from "./press.js";
import { offerChannel } from "./setup.js";
import { openTab } from "./tabs.js";

const GLIDE_MS = 1500;
const CAUTIOUS_DB = -12;

export function startState(link) {
  const usual = (name) => link.parameters.find((parameter) => parameter.name === name)?.default;
  const raiseLayers = () => link.sendTogether(...link.parameters.filter(({ isLayer }) => isLayer).map(({ name }) => [`${name}/glide`, 1, GLIDE_MS]));
  // From close under the usual mark, it goes on to 0 dB.
  const raise = (name) => {
    const db = link.value(name) < CAUTIOUS_DB - 1 ? CAUTIOUS_DB : 0;
    return [`Raise to ${db ? `−${-db}` : 0} dB`, () => link.send(`${name}/glide`, db, GLIDE_MS)];
  };
  const remedies = () => ({
    panic: ["Sound on", () => link.set("panic", 0)],
    master: raise("master"),
    output_gain: raise("output_gain"),
    note_blend: ["Blend the input in", () => link.send("note_blend/glide", usual("note_blend"), GLIDE_MS)],
    freeze: ["End Freeze", () => link.set("freeze", 0)],
    one_shot: ["End One shot", () => link.set("one_shot", 0)],
    quantise: ["End Quantise", () => link.set("quantise", 0)],
    input_gain: ["Raise to 0 dB", () => link.send("input_gain/glide", 0, GLIDE_MS)],
    gate: ["Open the gate", () => link.set("gate", usual("gate"))],
    layers: ["Raise the layers", raiseLayers],
    mutes: ["Unmute all", () => link.sendTogether(["mute", "*", 0], ["solo", "*", 0])],
    input: ["Choose an input", () => openTab("Setup")],
    rolling: ["Choose an input", () => openTab("Setup")],
    device: ["Choose a device", () => openTab("Setup")],
  });
  const isUnhurried = unhurried(); // Or a double tap would take the next remedy too.
  let remedy;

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
    const lone = !cause && link.value("status/lone_input_channel");
    if (lone && doing === "Playing") write(byId("state"), `Playing, from input ${lone} alone`);
    const [words, act] = lone ? [`Take input ${lone} as mono`, () => offerChannel(lone)] : (remedies()[cause] ?? []);
    write(byId("remedy"), words ?? "");
    byId("remedy").hidden = !(remedy = act);
    document.body.dataset.silent = cause ?? "";
  }

  onPress(byId("remedy"), () => isUnhurried() && remedy?.());
  for (const path of ["bypass", "panic", "master", "output_gain"]) link.on(path, show);
  for (const field of ["loading", "progress", "state", "cause", "silence", "silent_by", "lone_input_channel"]) link.on(`status/${field}`, show);
  for (const [field, action] of [["sampling", "sample"], ["recording", "record"]]) {
    link.on(`status/${field}`, (isOn) => (byId(field).hidden = !isOn));
    byId(field).title = "Tap to stop";
    onPress(byId(field), () => link.send(action, 0));
  }
}
