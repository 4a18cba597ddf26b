// The MIDI maps, and which ports are open.

import { change, refresh, showing } from "./backstage.js";
import { button, heading, make, menu, note, row } from "./dom.js";
import { say } from "./notice.js";
import { panels } from "./tabs.js";

const CHANNELS = [[0, "Any"], ...Array.from({ length: 16 }, (_, n) => [n + 1, `Ch ${n + 1}`])];
const ORIGINS = { learned: "learned", rig: "in the rig file", default: "by default" };

function tick(text, isOn) {
  const box = Object.assign(make("input", { type: "checkbox", value: text }), { checked: isOn });
  return make("label", { class: "tick" }, box, make("span", {}, text));
}

export function startMidi(link) {
  function map({ id, origin, kind, number, channel, port, to, travels, hidden }) {
    const source = number === null ? kind : `${kind} ${number}`;
    const known = [...link.parameters.map(({ name }) => name), "preset", "preset/next", "preset/previous", "undo", "redo"];
    const targets = to.map((name, place) => menu(`What ${source} ${place ? "also " : ""}moves`, [...new Set([name, ...known])], name));
    const channels = menu(`Channel of ${source}`, CHANNELS, channel ?? 0);
    const field = make("input", { type: "number", min: 0, value: number ?? 0, "aria-label": `Number of ${source}` });
    field.disabled = number === null;
    const remove = button("✕", () => change("remove_map", { id }), { "aria-label": `Remove ${source}` });
    const title = make("small", {}, [source.toUpperCase(), port, ORIGINS[origin], hidden].filter(Boolean).join(" · "));
    const lines = targets.flatMap((target, place) => [
      place ? row(target) : row(field, channels, target, remove),
      travels[place] ? make("small", { class: "travel" }, travels[place]) : "",
    ]);
    const mapping = make("div", { class: hidden ? "mapping hidden" : "mapping" }, title, ...lines);
    mapping.onchange = async (event) => {
      const target = targets.indexOf(event.target);
      const moved = target < 0 ? { to: "" } : { to: event.target.value, target };
      if (/^\d+$/.test(field.value)) await change("change_map", { id, number: Number(field.value), channel: Number(channels.value), ...moved });
      else say("A map needs a whole number, so this one stays as it was.", true);
      rebuild();
    };
    return mapping;
  }

  function ports({ choices: { midi: found }, midi: { inputs, outputs }, outlasts_restart: outlasts }) {
    if (!found) return [note("This machine has no MIDI system that answers. Setup has the remedy.")];
    const ticks = (there, chosen) => [...new Set([...chosen, ...there])].map((name) => tick(name, chosen.includes(name)));
    const [every, ins, outs] = [tick("Every input, as it is plugged in", !inputs), ticks(found.input, inputs ?? []), ticks(found.output, outputs)];
    const ticked = (labels) => labels.map((label) => label.firstChild).filter((box) => box.checked).map((box) => box.value);
    for (const label of ins) label.onchange = () => (every.firstChild.checked = false);
    const use = () => change("midi", { every_input: every.firstChild.checked, inputs: ticked(ins), outputs: ticked(outs) });
    return [!outlasts.midi && note("These ports are not in a rig file, so they last until the server stops."), every, ...ins, heading("Outputs, for lights and motor faders"), ...outs, !outs.length && note("None is plugged in."), row(button("Use these ports", use, { class: "main" }))];
  }

  const [maps, devices] = [make("div", { class: "list" }), make("div", { class: "list" })];
  panels.MIDI.append(heading("Maps"), maps, heading("Inputs"), devices);
  const rebuild = showing("MIDI", maps, "overview", ({ maps: found, has_rig_file: isKept }) => [
    ...found.map(map),
    note(`Learn adds one.${isKept ? "" : " With no rig file, only learned maps outlast a restart."}`),
  ]);
  showing("MIDI", devices, "devices", ports);
  link.on("learned", refresh);
}
