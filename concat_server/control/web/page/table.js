// Reads the parameters out of OSCQuery, and says where on the page each belongs.

import { clamp } from "./dom.js";

const UNITS = { "time.ms": "ms", "gain.db": "dB", "time.bpm": "bpm", semitones: "st" };
// These lists only arrange. A parameter that none of them names gets a place by its kind.
const PLAY = ["grain_length", "fit", "polyphony", "pitch_shift", "mix", "master"];
const ENGINE = ["iterations", "repeat_gap", "stay", "temperature", "crossfade"];
const MAP = ["map_pull", "map_radius", "drone", "map_x", "map_y"];
const HOMES = { map_x_axis: "across", map_y_axis: "up", one_shot: "Shape" };
const COMMANDS = ["sample", "capture", "record", "save"];
const NOT_PADS = ["reload", "undo", "redo"];

class Parameter {
  constructor(name, node) {
    const tags = node.TAGS ?? [];
    const range = node.RANGE?.[0] ?? {};
    const words = name.replace(/^layer\//, "");
    this.name = name;
    this.isLayer = words !== name;
    this.label = this.isLayer ? `Layer ${words}` : words[0].toUpperCase() + words.slice(1).replaceAll("_", " ");
    this.help = (node.DESCRIPTION ?? "").replaceAll("`", "");
    this.unit = UNITS[node.UNIT?.[0]] ?? node.UNIT?.[0] ?? "";
    this.low = range.MIN;
    this.high = range.MAX;
    this.choices = range.VALS;
    this.default = node.DEFAULT_VALUE?.[0] ?? "auto";
    this.detents = node.DETENTS;
    this.isLevel = this.unit === "dB"; // A slip on one of these deafens, or silences.
    this.isWhole = node.TYPE === "i";
    this.isLog = tags.includes("log");
    this.exponent = tags.includes("cube") ? 3 : 1;
    this.rebuilds = tags.includes("rebuilds");
    if (!node.DEFAULT_VALUE) this.kind = "button";
    else this.kind = this.choices ? "choice" : tags.includes("switch") ? "switch" : "knob";
  }

  get group() {
    if (COMMANDS.includes(this.name)) return "commands";
    if (this.name in HOMES) return HOMES[this.name];
    if (MAP.includes(this.name)) return "Map";
    if (this.choices) return "choices";
    if (this.rebuilds || ENGINE.includes(this.name)) return "Engine";
    if (this.kind === "switch" || this.kind === "button") return "pads";
    if (this.isLayer || PLAY.includes(this.name)) return "Play";
    return /^(note_|bend_|tempo$|grain_beats$)/.test(this.name) ? "Notes" : "Shape";
  }

  /** Where a value lies along the knob's travel, 0 to 1. */
  position(value) {
    if (typeof value !== "number") return 0;
    if (this.isLog) return Math.log(value / this.low) / Math.log(this.high / this.low);
    return ((value - this.low) / (this.high - this.low)) ** (1 / this.exponent);
  }

  valueAt(position) {
    const { low, high } = this;
    const value = this.isLog ? low * (high / low) ** position : low + (high - low) * position ** this.exponent;
    if (this.detents) return this.detents.reduce((a, b) => (Math.abs(b - value) < Math.abs(a - value) ? b : a));
    return clamp(this.isWhole ? Math.round(value) : value, low, high);
  }

  /** The next value up or down, by the smallest step that is worth a tap. */
  beside(value, way) {
    const { low, high, detents } = this;
    if (typeof value !== "number") return low;
    if (detents) return (way > 0 ? detents.find((x) => x > value + 1e-4) : detents.findLast((x) => x < value - 1e-4)) ?? value;
    const span = high - low;
    const step = this.isLevel ? 0.5 : this.isLog ? Math.max(Math.round(value / 50), 1) : this.isWhole || span > 200 ? 1 : span > 10 ? 0.1 : 0.01;
    return clamp(Number((value + way * step).toFixed(3)), low, high);
  }

  /** What was typed, or undefined if that is no value. */
  read(text) {
    const typed = text.trim().toLowerCase().replace("−", "-").replace(",", ".");
    if (typed === "default" || (typed === "auto" && this.default === "auto")) return this.default;
    const [, number, over, unit] = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:\/([1-9]\d*))?\s*([a-z%]*)$/.exec(typed) ?? [];
    const scales = { "": 1, [this.unit.toLowerCase()]: 1, s: this.unit === "ms" && 1000, "%": this.high === 1 && 0.01 };
    const value = (Number(number) / Number(over ?? 1)) * (Object.hasOwn(scales, unit) ? scales[unit] || NaN : NaN);
    if (!(value >= this.low && value <= this.high)) return undefined;
    return this.isWhole ? Math.round(value) : value;
  }

  /** The number and the unit to show. */
  spell(value) {
    if (typeof value !== "number") return [value ?? "–", ""];
    if (this.unit === "ms" && value >= 999.5) return [(value / 1000).toFixed(2), "s"];
    const span = this.high - this.low;
    const digits = this.isWhole || span > 200 ? 0 : span > 10 ? 1 : 2;
    const rounded = Number(value.toFixed(digits));
    const sign = rounded < 0 ? "−" : rounded > 0 && this.low < 0 ? "+" : "";
    return [sign + Math.abs(rounded).toFixed(digits), this.unit];
  }
}

export function readTable(root) {
  const layers = Object.entries(root.CONTENTS.layer?.CONTENTS ?? {});
  const belongs = ([name, node]) => {
    const isButton = node.TYPE === "N" && node.ACCESS === 2 && !name.startsWith("sample_");
    return node.DEFAULT_VALUE || COMMANDS.includes(name) || (isButton && !NOT_PADS.includes(name));
  };
  const place = ({ name }) => ([...PLAY, ...MAP, ...COMMANDS].indexOf(name) + 1 || Infinity);
  return [
    ...Object.entries(root.CONTENTS).filter(belongs),
    ...layers.map(([name, node]) => [`layer/${name}`, node]),
  ]
    .map(([name, node]) => new Parameter(name, node))
    .sort((a, b) => place(a) - place(b) || 0);
}
