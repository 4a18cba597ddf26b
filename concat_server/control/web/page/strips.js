// A strip for each layer. Choosing one points the knobs and the map at that layer.

import { button, byId, make, menu, note, refill, row, write } from "./dom.js";
import { hint } from "./editor.js";
import { guarded } from "./guard.js";
import { Knob } from "./knob.js";
import { makeMeter, showLevel } from "./meters.js";
import { isOpen, panels } from "./tabs.js";

const WAYS = { input: "From", output: "To" };

class Strip {
  constructor(layer, fader, groups, link) {
    Object.assign(this, { layer, link });
    const path = (name) => `layer/${layer}/${name}`;
    const learned = (element, name, label) => (Object.assign(element.dataset, { learns: name, label }), element);
    this.name = button(layer, () => link.send("focus", link.focus === layer ? "" : layer), { class: "name", title: layer, "aria-label": `Choose ${layer}` });
    this.mute = learned(button("M", () => {
      if (link.value(path("mute"))) guarded(link, path("mute"), `Unmute ${layer}`, () => link.set(path("mute"), 0));
      else link.set(path("mute"), 1);
    }, { class: "mute", "aria-label": `Mute the layer ${layer}` }), path("mute"), `Mute ${layer}`);
    this.fader = new Knob(fader, link);
    learned(this.fader.element, fader.name, fader.label);
    this.meters = ["hears", "plays"].map((what) => makeMeter(`What ${layer} ${what}, dB`));
    this.menus = Object.keys(WAYS).map((way) => {
      const choice = menu(`${way} of ${layer}`, groups[way]);
      choice.onchange = () => link.set(path(way), choice.value);
      return choice;
    });
    this.own = make("div", { class: "own-values" });
    const ways = Object.values(WAYS).map((word, n) => make("label", {}, make("span", {}, word), this.menus[n]));
    this.element = make(
      "div", { class: "strip scrolls", role: "group", "aria-label": layer },
      row(this.name, make("div", { class: "levels" }, ...this.meters), this.mute), this.fader.element, row(...ways), this.own,
    );
  }

  show() {
    const { layer, link } = this;
    const value = (name) => link.value(`layer/${layer}${name}`);
    this.name.setAttribute("aria-pressed", link.focus === layer);
    this.mute.setAttribute("aria-pressed", Boolean(value("/mute")));
    if (value("") !== undefined) this.fader.follow(value(""));
    Object.keys(WAYS).forEach((way, n) => {
      const [choice, named] = [this.menus[n], value(`/${way}`) ?? "main"];
      if (![...choice.options].some((one) => one.value === named)) choice.append(make("option", { value: named, disabled: "" }, `main (no ${named} here)`));
      if (choice.dataset.shown !== named || document.activeElement !== choice) choice.value = choice.dataset.shown = named;
    });
    const own = link.parameters.filter(({ name }) => link.isOwn(layer, name));
    const shape = own.map(({ name }) => name).join();
    if (shape !== this.shape) refill(this.own, ...own.map((parameter) => this.#dropper(parameter)));
    this.shape = shape;
    own.forEach((parameter, n) => write(this.own.children[n], `${parameter.label} ${parameter.spell(value(`/${parameter.name}`)).join(" ").trim()}`));
  }

  #dropper({ name, label }) {
    const { layer, link } = this;
    const path = `layer/${layer}/${name}`;
    const drop = () => guarded(link, `auto/${path}`, `${label} of ${layer}`, () => link.set(path, "auto"));
    return button("", drop, { "aria-label": `${label} of ${layer}: follow the preset` });
  }
}

export function startStrips(link) {
  const whole = button("Whole preset", () => link.send("focus", ""));
  const list = make("div", { id: "strips" });
  let [strips, wanted, frame] = [new Map(), "", null];

  function show() {
    frame = null;
    const { focus } = link;
    whole.setAttribute("aria-pressed", !focus);
    document.body.classList.toggle("focused", Boolean(focus));
    write(byId("layers"), focus || "Layers");
    for (const strip of strips.values()) strip.show();
    for (const control of document.querySelectorAll("[data-name]")) {
      const { name } = control.dataset;
      const isAimed = Boolean(focus) && link.ofLayers.has(name);
      control.classList.toggle("aimed", isAimed);
      control.classList.toggle("own", isAimed && link.isOwn(focus, name));
      if (isAimed) control.dataset.learns = `layer/${focus}/${name}`;
      else delete control.dataset.learns;
    }
    byId("lights").dataset.learns = focus ? `layer/${focus}/map_x` : "map_x";
  }

  const showSoon = () => (frame ??= setTimeout(show));

  link.on("TABLE", (root) => {
    const layers = root.CONTENTS.layer?.CONTENTS ?? {};
    const before = strips;
    strips = new Map(link.parameters.filter(({ isLayer }) => isLayer).map((fader) => {
      const layer = fader.name.slice("layer/".length);
      const groups = Object.fromEntries(Object.keys(WAYS).map((way) => [way, layers[layer].CONTENTS[way].RANGE[0].VALS]));
      const [shape, known] = [JSON.stringify(groups), before.get(layer)];
      return [layer, known?.groups === shape ? known : Object.assign(new Strip(layer, fader, groups, link), { groups: shape })];
    }));
    // Those that stay are not moved, so that a preset change takes no fader from a hand.
    for (const [layer, strip] of before) if (strips.get(layer) !== strip) strip.element.remove();
    for (const { element } of strips.values()) if (!element.parentNode) list.append(element);
    show();
  });
  link.on("layers", (...layers) => {
    for (const path of link.values.keys()) if (path.startsWith("layer/") && !layers.includes(path.split("/")[1])) link.values.delete(path);
    if (wanted && layers.includes(wanted)) link.send("focus", wanted); // The link has been down.
    wanted = "";
  });
  link.on("DOWN", () => (wanted ||= link.focus));
  let lastFocus = "";
  link.on("focus", (layer) => {
    if (layer !== lastFocus) hint(layer ? `The knobs play ${layer}` : "The knobs play every layer");
    lastFocus = layer;
    show();
  });
  link.on("OSC", (path) => path.startsWith("layer/") && showSoon());
  link.on("meter/layers", (_, ...fields) => {
    for (let at = 0; at < fields.length && isOpen("Layers"); at += 4) {
      const [layer, heardDb, ...playedDb] = fields.slice(at, at + 4);
      strips.get(layer)?.meters.forEach((meter, n) => showLevel(meter, link, n ? playedDb : [heardDb, heardDb]));
    }
  });
  panels.Layers.append(row(whole), list, note("Tap a name, and the knobs and the map play that layer alone. A dot marks each value that is then its own. Tap one above to drop it."));
}
