// The list of presets, the one that sounds, and the progress of one on its way in.

import { byId, make, write } from "./dom.js";
import { guarded } from "./guard.js";
import { onPress } from "./press.js";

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

  function list(...names) {
    buttons = new Map();
    for (const [number, name] of names.filter(Boolean).entries()) {
      const button = make("button", {}, make("small", {}, String(number)), make("span", {}, name));
      button.title = name;
      const swap = () => guarded(link, `preset/${name}`, name, () => link.send("preset", (asked = name)));
      onPress(button, () => (name !== value("preset") || value("status/loading")) && swap());
      buttons.set(name, button);
    }
    byId("presets").replaceChildren(...buttons.values());
    show();
  }

  for (const way of ["previous", "next"]) {
    byId(way).dataset.name = `preset/${way}`;
    byId(way).dataset.label = `${way} preset`;
    onPress(byId(way), () => guarded(link, way, byId(way).ariaLabel, () => link.send(`preset/${way}`, 1)));
  }
  link.on("presets", list);
  link.on("preset", (name) => {
    write(byId("preset"), name);
    document.title = `${name} · concat`;
    if (name === asked) asked = null;
  });
  link.on("error", () => (asked = null));
  for (const path of ["preset", "status/loading", "status/progress"]) link.on(path, show);
  link.on("status/unsaved", (isUnsaved) => (byId("unsaved").hidden = !isUnsaved));
}
