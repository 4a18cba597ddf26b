// The audio devices, the doctor's findings, and a code that lets a phone in.

import { change, read, showing } from "./backstage.js";
import { button, heading, labelled, make, menu, note, refill, row } from "./dom.js";
import { say } from "./notice.js";
import { openTab, panels } from "./tabs.js";

const BACKENDS = { portaudio: "Sound card", jack: "JACK" };

let offered = "";
let rebuild;

/** Fills it in and no more, since a change of device stops the sound for a moment. */
export function offerChannel(channel) {
  offered = String(channel);
  openTab("Setup");
  rebuild();
  say(`Input channel ${channel} is filled in. Tap Use these devices.`);
}

function channelsIn(text) {
  if (!/^\s*(\d{1,3}([\s,;+&/-]+\d{1,3})?)?\s*$/.test(text)) throw new Error(`Channels are one number or two, such as 3, 4, and not "${text}".`);
  return (text.match(/\d+/g) ?? []).map(Number);
}

function audio({ choices, audio: chosen, sounding, outlasts_restart: outlasts }) {
  const backends = Object.entries(BACKENDS).filter(([name]) => choices[name]);
  if (!backends.length) return [note("This machine has neither JACK nor PortAudio. Listen plays the sound here.")];
  const backend = menu("Audio system", backends, choices[chosen.backend] ? chosen.backend : backends[0][0]);
  const fields = make("div", { class: "list" });
  let readers = [];

  function list() {
    const isSame = backend.value === chosen.backend;
    const lines = [["input", "Input"], ["output", "Output"]].map(([kind, label]) => {
      const now = (isSame && chosen[kind]) || "";
      const names = [...new Set([now, ...choices[backend.value][kind]])].filter(Boolean);
      const device = menu(label, [["", "The usual one"], ...names], now);
      const value = (kind === "input" && offered) || (isSame ? chosen[`${kind}_channels`].join(", ") : "");
      const channels = make("input", { value, placeholder: "1, 2", "aria-label": `${label} channels` });
      const reader = () => ({ [kind]: device.value, [`${kind}_channels`]: channelsIn(channels.value) });
      return [row(labelled(label, device), labelled("Channels", channels)), reader];
    });
    readers = lines.map(([, reader]) => reader);
    refill(fields, ...lines.map(([line]) => line));
  }

  const use = button("Use these devices", async () => {
    [use.disabled, offered] = [true, ""];
    try {
      await change("audio", Object.assign({ backend: backend.value }, ...readers.map((reader) => reader())));
    } catch (error) {
      say(error.message, true);
    }
    use.disabled = false;
  }, { class: "main" });
  backend.onchange = list;
  list();
  const now = sounding.output && note(`Now at ${sounding.rate} Hz: ${sounding.input}; ${sounding.output}`);
  const passing = !outlasts.audio && note("These devices are not in a rig file, so they last until the server stops.");
  return [now, passing, row(backend), fields, row(use), note("The sound stops for a moment. If these fail, the old ones come back.")];
}

function finding({ topic, verdict, text, remedy }) {
  return make("p", { class: `finding ${verdict}` }, make("b", {}, `${topic}: ${verdict}`), text, ...(remedy ? [make("small", {}, remedy)] : []));
}

export function startSetup() {
  const [devices, findings, invitation] = [1, 2, 3].map(() => make("div", { class: "list" }));
  const shown = (home, action, build) => async () => {
    refill(home, note("Looking…"));
    await read(action).then((found) => refill(home, ...build(found)), (error) => (refill(home), say(error.message, true)));
  };
  const invite = shown(invitation, "invitation", ({ code }) => [
    make("img", { src: code, alt: "A QR code with the secret" }),
    note("Whoever scans this can change files and devices, and listen."),
    row(button("Hide it", () => refill(invitation))),
  ]);
  const checks = row(button("Check this machine", shown(findings, "doctor", (found) => found.map(finding))), button("Let a phone in", invite));
  rebuild = showing("Setup", devices, "devices", audio);
  const title = row(heading("Audio"), button("Look again", rebuild));
  panels.Setup.append(title, devices, heading("Machine"), checks, invitation, findings);
}
