// A knob. It turns by how far a finger moves, so that touching it never makes it jump.

import { clamp, make, write } from "./dom.js";
import { edit, hint, reflect } from "./editor.js";
import { MOST_RISE_DB, offer, reachOf } from "./guard.js";

const TRAVEL_PX = 240;
const FINE = 0.2;
const SLOP_PX = { mouse: 3, finger: 8 };
const SIDEWAYS = 1.5; // How much further across than up a finger has to go, where it must go sideways.
const RISE = { dbPerPx: 0.1, mostKeyDb: 3, glideMs: 400 }; // A level rises slowly.
const STILL_HELD_MS = 200; // The server takes a knob that rests for half a second to be let go.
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
    this.element.classList.toggle("level", parameter.isLevel);
    this.dial.onpointerdown = (event) => this.#grab(event);
    this.dial.onpointermove = (event) => this.#turn(event);
    this.dial.onpointercancel = this.dial.onlostpointercapture = (event) => this.#letGo(event);
    this.dial.onkeydown = (event) => this.#key(event);
  }

  /** What the instrument says. A hand on the knob wins until it lets go. */
  follow(value) {
    if (!this.#hand?.hasMoved && !this.#settling) this.#show(value);
  }

  /** Goes straight to a value, or for a level on its way up, glides there. One too loud is offered. */
  async jump(value) {
    const { parameter, value: before } = this;
    const isGain = parameter.isLevel && parameter.name !== "gate";
    const reach = isGain ? [-Infinity, before + MOST_RISE_DB] : reachOf(parameter, before, this.link);
    const [least, most] = reach.then ? await reach : reach;
    edit(this);
    if (value < least || value > most) return this.#offer(value, isGain && value - before);
    if (isGain && value > before + RISE.mostKeyDb) return this.#glide(value);
    this.#move(value);
    this.#settle();
  }

  #glide(value) {
    this.link.send(`${this.parameter.name}/glide`, value, RISE.glideMs);
  }

  #offer(value, riseDb) {
    offer([this.parameter.label, ...this.parameter.spell(value)].join(" ").trim(), () => this.#glide(value), riseDb);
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
    reflect(this);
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

  #grab({ button, pointerId, pointerType, clientX, clientY }) {
    if (button || this.#hand || this.value === undefined) return;
    this.dial.setPointerCapture(pointerId);
    const isFinger = pointerType !== "mouse";
    // Up and down is how a finger scrolls, so there it must not turn anything.
    const mustGoSideways = isFinger && (this.parameter.isLevel || Boolean(this.dial.closest(".scrolls")));
    const slop = isFinger ? SLOP_PX.finger : SLOP_PX.mouse;
    this.#hand = { pointerId, x: clientX, y: clientY, slop, mustGoSideways, hasMoved: false };
    this.dial.classList.add("held");
  }

  #turn({ pointerId, clientX, clientY, shiftKey }) {
    const hand = this.#hand;
    if (hand?.pointerId !== pointerId || hand.isScrolling) return;
    const [across, up] = [clientX - hand.x, hand.y - clientY];
    const { parameter } = this;
    if (!hand.hasMoved) {
      if (Math.hypot(across, up) < hand.slop) return;
      hand.isScrolling = hand.mustGoSideways && Math.abs(across) < SIDEWAYS * Math.abs(up);
      if (hand.isScrolling) return hint(`Slide sideways to turn ${parameter.label}`);
      Object.assign(hand, { hasMoved: true, from: this.value, position: parameter.position(this.value) });
      const reach = reachOf(parameter, this.value, this.link);
      hand.reach = reach.then ? [this.value, this.value] : reach;
      reach.then?.((known) => (hand.reach = known));
      hand.holding = setInterval(() => this.link.send("hold", parameter.name), STILL_HELD_MS);
      edit(this);
    }
    [hand.x, hand.y] = [clientX, clientY];
    const pixels = (across + up) * (shiftKey ? FINE : 1);
    hand.position = clamp(parameter.isLevel ? this.#levelAfter(pixels) : hand.position + pixels / TRAVEL_PX);
    const catchesZero = parameter.low < 0 && Math.abs(hand.position - parameter.position(0)) < 0.004;
    hand.wanted = catchesZero && !shiftKey ? 0 : parameter.valueAt(hand.position);
    this.#move(clamp(hand.wanted, ...hand.reach));
  }

  /** It goes down, and back to where it was, at the usual pace. From below, it stops at 0 dB. */
  #levelAfter(pixels) {
    const { parameter } = this;
    const { from, position, reach } = this.#hand;
    const dbPerPx = (parameter.high - parameter.low) / TRAVEL_PX;
    const now = parameter.valueAt(position);
    const quick = pixels < 0 ? pixels : clamp((from - now) / dbPerPx, 0, pixels);
    const ceiling = Math.min(reach[1], from + MOST_RISE_DB, from < 0 ? 0 : Infinity);
    return parameter.position(Math.min(now + quick * dbPerPx + (pixels - quick) * RISE.dbPerPx, ceiling));
  }

  #letGo({ pointerId, timeStamp, type }) {
    if (this.#hand?.pointerId !== pointerId) return;
    const { hasMoved, isScrolling, holding, wanted } = this.#hand;
    clearInterval(holding);
    if (hasMoved && Math.abs(wanted - this.value) > 0.01) this.#offer(wanted);
    const isTap = !hasMoved && !isScrolling && type !== "pointercancel";
    const isSecondTap = isTap && timeStamp - this.#tappedAt < DOUBLE_TAP_MS;
    this.#hand = null;
    this.#tappedAt = isTap ? timeStamp : -Infinity;
    this.dial.classList.remove("held");
    if (isTap) edit(this);
    if (isSecondTap) this.jump(this.#safely(this.parameter.default));
    else if (hasMoved) this.#settle();
  }

  #safely(value) {
    return this.parameter.isLevel ? Math.min(value, this.value + RISE.mostKeyDb) : value;
  }

  #key(event) {
    const { parameter } = this;
    if (this.value === undefined) return;
    if (event.key === "Enter") return event.preventDefault(), edit(this, { typing: true });
    const steps = KEYS[event.key];
    const jumps = { Home: parameter.low, End: parameter.high, Delete: parameter.default };
    let value = jumps[event.key === "Backspace" ? "Delete" : event.key];
    if (steps) {
      value = parameter.valueAt(parameter.position(this.value) + steps / 100);
      if (event.shiftKey || parameter.detents || value === this.value) value = parameter.beside(this.value, Math.sign(steps));
    }
    if (value === undefined) return;
    event.preventDefault();
    this.jump(this.#safely(value));
  }
}
