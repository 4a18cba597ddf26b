// The MIDI maps, and which ports are open.

import { change, refresh, showing } from "./backstage.js";
import { button, heading, make, menu, note, row } from "./dom.js";
import { panels } from "./tabs.js";

const CHANNELS = [[0, "Any"], ...Array.from({ length: 16 }, (_, n) => [n + 1, `Ch ${n + 1}`])];
const ORIGINS = { learned: "learned", rig: "in the rig file", default: "by default" };

function tick(text, isOn) {
  const box = Object.assign(make("input", { type: "checkbox", value: text }), { checked: isOn });
  return make("label", { class: "tick" }, box, make("span", {}, text));
}

export function startMidi(link) {
  function map({ id, origin, kind, number, channel, port, to }) {
    const source = number === null ? kind : `${kind} ${number}`;
    const names = [...new Set([to.join(", "), ...link.parameters.map(({ name }) => name), "preset", "preset/next", "preset/previous"])];
    const target = menu(`What ${source} moves`, names, names[0]);
    const channels = menu(`Channel of ${source}`, CHANNELS, channel ?? 0);
    const field = make("input", { type: "number", min: 0, value: number ?? 0, "aria-label": `Number of ${source}` });
    field.disabled = number === null;
    const remove = button("✕", () => change("remove_map", { id }), { "aria-label": `Remove ${source}` });
    const line = row(field, channels, target, remove);
    line.onchange = async () => {
      const given = { id, number: Math.trunc(field.value), channel: Number(channels.value), to: target.selectedIndex ? target.value : "" };
      await change("change_map", given);
      rebuild();
    };
    return make("div", { class: "mapping" }, make("small", {}, [source.toUpperCase(), port, ORIGINS[origin]].filter(Boolean).join(" · ")), line);
  }

  function ports({ choices: { midi: found }, midi: { inputs, outputs } }) {
    if (!found) return [note("This machine has no MIDI system that answers. Setup has the remedy.")];
    const ticks = (there, chosen) => [...new Set([...chosen, ...there])].map((name) => tick(name, chosen.includes(name)));
    const [every, ins, outs] = [tick("Every input, as it is plugged in", !inputs), ticks(found.input, inputs ?? []), ticks(found.output, outputs)];
    const ticked = (labels) => labels.map((label) => label.firstChild).filter((box) => box.checked).map((box) => box.value);
    for (const label of ins) label.onchange = () => (every.firstChild.checked = false);
    const use = () => change("midi", { every_input: every.firstChild.checked, inputs: ticked(ins), outputs: ticked(outs) });
    return [every, ...ins, heading("Outputs, for lights and motor faders"), ...outs, !outs.length && note("None is plugged in."), row(button("Use these ports", use, { class: "main" }))];
  }

  const [maps, devices] = [make("div", { class: "list" }), make("div", { class: "list" })];
  panels.MIDI.append(heading("Maps"), maps, heading("Inputs"), devices);
  const rebuild = showing("MIDI", maps, "overview", (found) => [...found.maps.map(map), note("Learn adds one.")]);
  showing("MIDI", devices, "devices", ports);
  link.on("learned", refresh);
}
