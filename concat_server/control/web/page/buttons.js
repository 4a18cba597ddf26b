// Controls that are pressed. They light up by what the instrument says, never ahead of it.

import { make, menu, write } from "./dom.js";
import { onPress } from "./press.js";

const LAMPS = { sample: "status/sampling", record: "status/recording" };
const SECOND_THOUGHTS_MS = 3000;

class Switch {
  constructor({ name, label }, link) {
    this.source = LAMPS[name];
    this.element = make("button", { "aria-pressed": false }, make("span", {}, label));
    onPress(this.element, () => {
      // A frightened hand taps twice, so it is another button that ends a panic.
      const value = this.isOn && name !== "panic" ? 0 : 1;
      if (this.source) link.send(name, value);
      else link.set(name, value);
    });
  }

  follow(value) {
    this.element.setAttribute("aria-pressed", (this.isOn = Boolean(value)));
  }
}

class Button {
  constructor({ name, label }, link) {
    this.element = make("button", {}, make("span", {}, label));
    onPress(this.element, () => link.send(name, ...(name === "capture" ? [] : [1])));
  }

  follow() {}
}

/** It writes over a file, so a stray finger is not enough. */
class Save extends Button {
  constructor(parameter, link) {
    super(parameter, link);
    const { element } = this;
    let timer;
    const arm = (isArmed) => {
      element.classList.toggle("armed", isArmed);
      write(element.firstChild, isArmed ? "Overwrite?" : parameter.label);
      clearTimeout(timer);
      if (isArmed) timer = setTimeout(arm, SECOND_THOUGHTS_MS, false);
    };
    onPress(element, () => {
      const isSure = element.classList.contains("armed");
      if (isSure) link.send(parameter.name, 1);
      arm(!isSure);
    });
    link.on("preset", () => arm(false));
  }
}

class Choice {
  constructor(parameter, link) {
    const { name, label, choices } = (this.parameter = parameter);
    this.menu = menu(label, choices);
    this.menu.onchange = () => link.set(name, choices[this.menu.selectedIndex]);
    this.element = make("label", { class: "choice" }, make("span", {}, label), this.menu);
  }

  follow(value) {
    this.menu.value = value;
  }
}

export function pressable(parameter, link) {
  const { name, kind } = parameter;
  if (kind === "choice") return new Choice(parameter, link);
  if (kind === "switch" || name in LAMPS) return new Switch(parameter, link);
  return new (name === "save" ? Save : Button)(parameter, link);
}
