// Controls that are pressed. They light up by what the instrument says, never ahead of it.

import { make, menu } from "./dom.js";
import { guarded } from "./guard.js";
import { onPress, onSurePress } from "./press.js";

const LAMPS = { sample: "status/sampling", record: "status/recording" };

class Switch {
  constructor({ name, label }, link) {
    this.source = LAMPS[name];
    this.element = make("button", { "aria-pressed": false }, make("span", {}, label));
    const press = () => {
      // A frightened hand taps twice, so it is another button that ends a panic.
      const value = this.isOn && name !== "panic" ? 0 : 1;
      if (this.source) link.send(name, value);
      else if (name === "bypass") guarded(link, name, label, () => link.set(name, value));
      else link.set(name, value);
    };
    onPress(this.element, press, { atOnce: name === "panic" });
  }

  follow(value) {
    this.element.setAttribute("aria-pressed", (this.isOn = Boolean(value)));
  }
}

class Button {
  constructor({ name, label }, link) {
    this.element = make("button", {}, make("span", {}, label));
    const press = () => link.send(name, ...(name === "capture" ? [] : [1]));
    if (name === "save") link.on("preset", onSurePress(this.element, "Overwrite?", press));
    else onPress(this.element, press);
  }

  follow() {}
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
  return new Button(parameter, link);
}
