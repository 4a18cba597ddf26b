// Undo and Redo. The history is the server's, so they take back what any controller has done.

import { byId } from "./dom.js";
import { guarded } from "./guard.js";
import { onPress } from "./press.js";

export function startHistory(link) {
  const go = (way) => guarded(link, way, byId(way).ariaLabel, () => link.send(way, 1));
  for (const way of ["undo", "redo"]) {
    onPress(byId(way), () => go(way));
    link.on(`status/${way}`, (what) => Object.assign(byId(way), { disabled: !what, title: what }));
  }
  addEventListener("keydown", (event) => {
    if (event.key.toLowerCase() !== "z" || !(event.ctrlKey || event.metaKey) || event.target.matches("input")) return;
    go(event.shiftKey ? "redo" : "undo");
  });
}
