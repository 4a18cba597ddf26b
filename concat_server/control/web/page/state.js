// Says what the instrument is doing. When that is nothing, it says why, beside the remedy.

import { byId, write } from "./dom.js";
import { onPress, unhurried } from "./press.js";
import { offerChannel } from "./setup.js";
import { openTab } from "./tabs.js";

const GLIDE_MS = 1500;
const CAUTIOUS_DB = -12;

export function startState(link) {
  const usual = (name) => link.parameters.find((parameter) => parameter.name === name)?.default;
  const layers = () => (link.values.get("layers") ?? []).filter(Boolean);
  const raiseLayers = () => link.sendTogether(...layers().flatMap((layer) => [[`layer/${layer}/glide`, 1, GLIDE_MS], [`layer/${layer}/mute`, 0], [`layer/${layer}/mute`]]));
  // The cause may be the preset's value or a layer's own, whichever the knobs are showing.
  const paths = (name) => [name, ...layers().filter((layer) => link.isOwn(layer, name)).map((layer) => `layer/${layer}/${name}`)];
  const mend = (messages) => link.sendTogether(...(link.focus ? [["focus", ""]] : []), ...messages);
  const set = (name, value) => mend(paths(name).flatMap((path) => [[path, value], [path]]));
  const glide = (name, value, moves = () => true) => mend(paths(name).filter(moves).map((path) => [`${path}/glide`, value, GLIDE_MS]));
  // From close under the usual mark, it goes on to 0 dB.
  const raise = (name) => {
    const db = paths(name).some((path) => link.value(path) < CAUTIOUS_DB - 1) ? CAUTIOUS_DB : 0;
    return [`Raise to ${db ? `−${-db}` : 0} dB`, () => glide(name, db, (path) => link.value(path) < db)];
  };
  const remedies = () => ({
    panic: ["Sound on", () => link.set("panic", 0)],
    master: raise("master"),
    output_gain: raise("output_gain"),
    note_blend: ["Blend the input in", () => glide("note_blend", usual("note_blend"))],
    freeze: ["End Freeze", () => set("freeze", 0)],
    one_shot: ["End One shot", () => set("one_shot", 0)],
    quantise: ["End Quantise", () => set("quantise", 0)],
    input_gain: ["Raise to 0 dB", () => glide("input_gain", 0)],
    gate: ["Open the gate", () => set("gate", usual("gate"))],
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
  link.on("status/audition", (file) => (byId("auditioning").hidden = !file));
  onPress(byId("auditioning"), () => link.send("audition"));
}
