// A knob. It turns by how far a finger moves, so that touching it never makes it jump.

import { clamp, make, write } from "./dom.js";

const TRAVEL_PX = 240;
const FINE = 0.2;
const SLOP_PX = 3;
const DOUBLE_TAP_MS = 350;
const SETTLE_MS = 200;
const KEYS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1, PageUp: 10, PageDown: -10 };

export class Knob {
  #hand = null;
  #settling = null;
  #tappedAt = -Infinity;

  constructor(parameter, link) {
    this.parameter = parameter;
    this.link = link;
    this.number = make("b");
    this.unit = make("small");
    this.dial = make(
      "div",
      {
        class: "dial", role: "slider", tabindex: 0, "aria-label": parameter.label,
        "aria-valuemin": parameter.low, "aria-valuemax": parameter.high,
      },
      make("i", { class: "ring" }), make("i", { class: "pointer" }), this.number, this.unit,
    );
    this.element = make("div", { class: "knob" }, this.dial, make("span", {}, parameter.label));
    this.dial.onpointerdown = (event) => this.#grab(event);
    this.dial.onpointermove = (event) => this.#turn(event);
    this.dial.onlostpointercapture = (event) => this.#letGo(event);
    this.dial.onkeydown = (event) => this.#key(event);
  }

  /** What the instrument says. A hand on the knob wins until it lets go. */
  follow(value) {
    if (!this.#hand?.hasMoved && !this.#settling) this.#show(value);
  }

  #show(value) {
    const { parameter, dial } = this;
    const [number, unit] = parameter.spell((this.value = value));
    const position = parameter.position(value);
    const rest = parameter.low === -parameter.high ? 0.5 : 0;
    dial.style.setProperty("--at", position);
    dial.style.setProperty("--from", Math.min(position, rest));
    dial.style.setProperty("--to", Math.max(position, rest));
    dial.classList.toggle("auto", value === "auto");
    dial.setAttribute("aria-valuenow", value === "auto" ? parameter.low : value);
    dial.setAttribute("aria-valuetext", `${number} ${unit}`.trim());
    write(this.number, number);
    write(this.unit, unit);
  }

  #move(value) {
    // One that rebuilds is sent once, when it has come to rest.
    if (value !== this.value && !this.parameter.rebuilds) this.link.send(this.parameter.name, value);
    this.#show(value);
  }

  #settle() {
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      this.#settling = null;
      if (this.parameter.rebuilds) this.link.send(this.parameter.name, this.value);
      else this.link.send(this.parameter.name); // Another controller may have had the last word.
    }, SETTLE_MS);
  }

  #grab({ button, pointerId, clientX, clientY }) {
    if (button || this.#hand || this.value === undefined) return;
    this.dial.setPointerCapture(pointerId);
    this.#hand = { pointerId, along: clientX - clientY, hasMoved: false };
    this.dial.classList.add("held");
  }

  #turn({ pointerId, clientX, clientY, shiftKey }) {
    const hand = this.#hand;
    if (hand?.pointerId !== pointerId) return;
    const pixels = clientX - clientY - hand.along;
    if (!hand.hasMoved && Math.abs(pixels) < SLOP_PX) return;
    const { parameter } = this;
    const from = hand.position ?? parameter.position(this.value);
    hand.position = clamp(from + (pixels / TRAVEL_PX) * (shiftKey ? FINE : 1));
    hand.along += pixels;
    hand.hasMoved = true;
    const catchesZero = parameter.low < 0 && Math.abs(hand.position - parameter.position(0)) < 0.006;
    this.#move(catchesZero && !shiftKey ? 0 : parameter.valueAt(hand.position));
  }

  #letGo({ pointerId, timeStamp }) {
    if (this.#hand?.pointerId !== pointerId) return;
    const { hasMoved } = this.#hand;
    const isSecondTap = !hasMoved && timeStamp - this.#tappedAt < DOUBLE_TAP_MS;
    this.#hand = null;
    this.#tappedAt = hasMoved ? -Infinity : timeStamp;
    this.dial.classList.remove("held");
    if (isSecondTap) this.#move(this.parameter.default);
    if (isSecondTap || hasMoved) this.#settle();
  }

  #key(event) {
    const { parameter } = this;
    const steps = KEYS[event.key];
    const jumps = { Home: parameter.low, End: parameter.high, Delete: parameter.default };
    let value = jumps[event.key === "Backspace" ? "Delete" : event.key];
    if (steps) {
      const share = (steps / 100) * (event.shiftKey ? FINE : 1);
      value = parameter.valueAt(parameter.position(this.value) + share);
      if (parameter.isWhole && value === this.value) {
        value = clamp(value + Math.sign(steps), parameter.low, parameter.high);
      }
    }
    if (value === undefined || this.value === undefined) return;
    event.preventDefault();
    this.#move(value);
    this.#settle();
  }
}
