// Takes, which can be kept, cleared and downloaded, and the recordings.

import { download, read, refresh, showing } from "./backstage.js";
import { button, heading, make, note, row, sizeText } from "./dom.js";
import { say } from "./notice.js";
import { onSurePress } from "./press.js";
import { panels } from "./tabs.js";

function downloader(what, action, given) {
  return button("Download", () => read(action, given).then(download, (error) => say(error.message, true)), { "aria-label": `Download ${what}` });
}

const titled = (name, detail) => make("span", { title: name }, name, make("small", {}, detail));

export function startTakes(link) {
  function take({ id, layer, bytes, files, is_playing: isPlaying, is_kept: isKept, is_saved: isSaved }) {
    const name = isPlaying ? layer : `${layer}, not playing`;
    const does = (word, action) => button(word, () => link.send(action, id), { "aria-label": `${word} ${name}` });
    const clear = does("Clear", "sample_clear");
    if (!isKept) onSurePress(clear, "Lose it?", () => link.send("sample_clear", id)); // It is nowhere else.
    const standing = isSaved ? "saved" : isKept ? "kept, but not saved in the preset" : "not saved";
    const title = titled(name, `${sizeText(bytes)}, ${standing}`);
    return row(title, ...(isKept ? [] : [does("Keep", "sample_keep")]), ...(files === 1 ? [downloader(name, "take", { layer: id })] : []), clear);
  }

  showing("Takes", panels.Takes, "overview", ({ takes, recordings }) => [
    heading("Takes"),
    ...takes.map(take),
    !takes.length && note("Sample or Capture, beside the presets, turns the input into a layer."),
    heading("Recordings"),
    ...recordings.map(({ name, bytes }) => row(titled(name, sizeText(bytes)), downloader(name, "recording", { name }))),
    !recordings.length && note("Record, beside the presets, writes the output to a file. Kept takes are here too."),
  ]);
  for (const event of ["done", "PATH_CHANGED", "preset", "status/recording", "status/file_changes"]) link.on(event, refresh);
  link.on("status/loading", (isLoading) => isLoading || refresh());
}
