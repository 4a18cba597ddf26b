// The list of presets, the one that sounds, and the progress of one on its way in.

import { byId, make, write } from "./dom.js";
import { forgetMoves, remember } from "./editor.js";
import { onPress } from "./press.js";

const NOT_KEPT = ["panic", "bypass", "freeze", "morph", "mix", "tempo"];

/** Lets Undo go back to the sounding preset, with its knobs and mutes as they are now. */
export function keepEdits(link) {
  const preset = link.value("preset");
  const kept = link.parameters.filter(({ name, kind, isLevel }) => kind !== "button" && !isLevel && !NOT_KEPT.includes(name));
  const values = kept.map(({ name }) => [name, link.value(name)]).filter(([, value]) => value !== undefined);
  const rules = Object.entries({ mute: "muted", solo: "soloed" }).map(([kind, path]) => [kind, link.values.get(path)?.slice(1) ?? []]);
  const undo = () => {
    link.send("preset", preset);
    for (const [name, value] of values) link.set(name, value);
    for (const [kind, pairs] of rules) {
      link.send(kind, "*", 0);
      for (let at = 0; at < pairs.length; at += 2) link.send(kind, pairs[at], pairs[at + 1]);
    }
  };
  remember(`Back to ${preset}, as edited`, Object.assign(undo, { outlastsSwap: true }));
}

export function startPresets(link) {
  let buttons = new Map();
  let asked = null;
  const value = (path) => link.values.get(path)?.[0];

  function show() {
    const isLoading = Boolean(value("status/loading"));
    const progress = value("status/progress") ?? 0;
    byId("progress").hidden = !isLoading;
    byId("progress").value = progress;
    for (const [name, button] of buttons) {
      const isComing = isLoading && name === asked;
      button.setAttribute("aria-pressed", name === value("preset"));
      button.setAttribute("aria-busy", isComing);
      button.style.setProperty("--loaded", isComing ? progress : 0);
    }
  }

  /** The swap is not held up by a question, but what it throws away can be had back. */
  function swap(path, ...args) {
    if (value("status/unsaved")) keepEdits(link);
    link.send(path, ...args);
  }

  function list(...names) {
    buttons = new Map();
    for (const [number, name] of names.filter(Boolean).entries()) {
      const button = make("button", {}, make("small", {}, String(number)), make("span", {}, name));
      button.title = name;
      onPress(button, () => name === value("preset") && !value("status/loading") || swap("preset", (asked = name)), { scrolls: true });
      buttons.set(name, button);
    }
    byId("presets").replaceChildren(...buttons.values());
    show();
  }

  for (const way of ["previous", "next"]) {
    byId(way).dataset.name = `preset/${way}`;
    byId(way).dataset.label = `${way} preset`;
    onPress(byId(way), () => swap(`preset/${way}`, 1));
  }
  link.on("presets", list);
  link.on("preset", (name) => {
    write(byId("preset"), name);
    forgetMoves();
    document.title = `${name} · concat`;
    if (name === asked) asked = null;
  });
  link.on("error", () => (asked = null));
  for (const path of ["preset", "status/loading", "status/progress"]) link.on(path, show);
  link.on("status/unsaved", (isUnsaved) => (byId("unsaved").hidden = !isUnsaved));
}
