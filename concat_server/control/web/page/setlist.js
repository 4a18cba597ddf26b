// Saves under a new name, renames, deletes and orders presets.

import { change, download, read, refresh, showing } from "./backstage.js";
import { asking, button, heading, make, note, refill, row, sizeText } from "./dom.js";
import { guarded } from "./guard.js";
import { say } from "./notice.js";
import { onSurePress } from "./press.js";
import { panels } from "./tabs.js";

async function collect(which) {
  say("Collecting…");
  try {
    const { ticket, bytes, warnings } = await read("collection", which);
    download(ticket);
    say([`Downloading ${sizeText(bytes)}, as it was last saved`, ...warnings.slice(0, 3)].join("; "), warnings.length > 0);
  } catch (error) {
    say(error.message, true);
  }
}

export function startSetList(link) {
  const home = make("div", { class: "list" });
  let opened = null;

  function build(reading) {
    const { set_list: listed, others, own, deleted, named_by: namedBy, has_rig_file: isKept } = reading;
    const open = (name) => { // At once, or the next tap could land on the last drawer's Delete.
      opened = opened === name ? null : name;
      refill(home, ...build(reading));
    };
    const order = (names) => change("set_list", { names });
    const does = (word, name, act, text = word) => button(text, act, { "aria-label": `${word} ${name}` });
    const mover = (word, text, name, place, way) => {
      const swapped = listed.map((one, at) => (at === place ? listed[place + way] : at === place + way ? name : one));
      return Object.assign(does(word, name, () => order(swapped), text), { disabled: !listed[place + way] });
    };
    const entry = (name, ...buttons) => [
      row(make("span", { title: name }, name), ...buttons, does("More for", name, () => open(name), "⋯")),
      opened === name && make("div", { class: "drawer" },
        own.includes(name) ? asking("New name", name, "Rename", (text) => change("rename", { name, new: text })) : note("This one has no file of your own."),
        Object.hasOwn(namedBy, name) && note(`Chosen by ${namedBy[name].join(", ")}, which would do nothing if this were deleted.`) || "",
        row(
          ...(listed.includes(name) ? [button("Leave off the list", () => order(listed.filter((one) => one !== name)))] : []),
          does("Collect", name, () => collect({ preset: name })),
          ...(own.includes(name) ? [button("Delete", () => change("delete", { name }), { class: "danger" })] : []),
        )),
    ];
    return [
      ...listed.flatMap((name, place) => entry(name, mover("Earlier:", "↑", name, place, -1), mover("Later:", "↓", name, place, 1))),
      !isKept && note("The order lasts until the server stops, since it was started with no rig file."),
      isKept && row(button("Collect the whole rig", () => collect({}))),
      others.length > 0 && heading("Not on the list"),
      ...others.flatMap((name) => entry(name, does("Add", name, () => order([...listed, name])))),
      deleted.length > 0 && heading("Deleted"),
      ...deleted.map((name) => row(make("span", {}, name), does("Bring back", name, () => change("restore", { name })))),
    ];
  }

  const revert = button("Revert", () => {
    const name = link.value("preset");
    guarded(link, `preset/${name}`, "Revert", () => link.send("preset", name));
  });
  const replacing = make("div", { class: "list" });
  const saveAs = asking("Name for a new preset", "", "Save as", async (name) => {
    replacing.replaceChildren();
    if (!(await change("save_as", { name }))?.exists) return;
    const replace = make("button", { class: "danger" }, `Replace ${name}`);
    onSurePress(replace, "Overwrite?", () => (replacing.replaceChildren(), change("save_as", { name, overwrite: true })));
    replacing.append(row(replace));
  });
  saveAs.oninput = () => replacing.replaceChildren();
  saveAs.append(revert);
  panels["Set list"].append(saveAs, replacing, heading("Set list"), home);
  showing("Set list", home, "overview", build);
  link.on("presets", refresh);
  link.on("status/unsaved", (isUnsaved) => (revert.disabled = !isUnsaved));
}
