// Sends dropped or chosen files, to be played as a new preset or a new layer.

import { HEADER, ROOT, key, read, refresh } from "./backstage.js";
import { button, heading, make, note, refill, row, sizeText, write } from "./dom.js";
import { say } from "./notice.js";
import { openTab, panels } from "./tabs.js";

const FORM_BYTES = 300; // For each file, beyond its own.
const isHidden = (path) => /(^|\/)(\._[^/]*|\.[^./]*)$/.test(path); // What a system leaves in every folder.

async function filesIn(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((done, fail) => entry.file(done, fail))]];
  const [reader, found] = [entry.createReader(), []];
  for (;;) {
    const some = await new Promise((done, fail) => reader.readEntries(done, fail));
    if (!some.length) return found;
    for (const inner of some) found.push(...(await filesIn(inner)));
  }
}

export function startUpload(link) {
  const home = make("div", { id: "upload" });
  const pickers = [{}, { webkitdirectory: "" }].map((more) => make("input", { type: "file", multiple: "", hidden: "", ...more }));
  let sending = null;

  function rest() {
    sending = null;
    // Safari opens a picker only for a click.
    const [files, folder] = ["Choose files", "Choose a folder"].map((text, n) => Object.assign(make("button", {}, text), { onclick: () => pickers[n].click() }));
    refill(home, row(files, folder), note("Or drop files, a folder, a zip or a collected set anywhere on this page. The sound goes on meanwhile."));
  }

  /** `files` are pairs of a path and a file. */
  async function offer(all) {
    const files = all.filter(([path]) => !isHidden(path));
    if (sending) return say("Another upload is still on its way.", true);
    if (!files.length) return say("There are no files in that.", true);
    openTab("Files");
    const bytes = files.reduce((sum, [, file]) => sum + file.size, 0);
    try {
      // A browser that is refused in mid-upload shows no reason, so the limits are asked for first.
      const { room_bytes: room, most_files: most } = await read("overview");
      if (files.length > most) throw new Error(`That is ${files.length} files, and ${most} is the limit.`);
      if (bytes + FORM_BYTES * files.length > room) throw new Error(`That is ${sizeText(bytes)}, and there is room for ${sizeText(room)}.`);
    } catch (error) {
      return say(error.message, true);
    }
    const [first, ...deeper] = files[0][0].split("/");
    const top = deeper.length && files.every(([path]) => path.startsWith(`${first}/`)) ? `${first}/` : "";
    const value = (top ? first : first.replace(/\.[^.]*$/, "")).replace(/[/\\:*?"<>|]/g, " ").replace(/^[. ]+/, "").slice(0, 60);
    const name = make("input", { "aria-label": "Name for these sounds", value, maxlength: 60 });
    const ways = ["preset", "layer"].map((kind) => button(`New ${kind}`, () => send(files, top, name.value.trim(), kind), { class: "main" }));
    const count = files.length === 1 ? "1 file" : `${files.length} files`;
    refill(home, row(name, make("small", {}, `${count}, ${sizeText(bytes)}`)), row(...ways, button("Cancel", rest)));
    ways[0].focus();
  }

  function send(files, top, name, kind) {
    if (!/^[^./\\:*?"<>|][^/\\:*?"<>|]*$/.test(name)) return say('Give it a name, with no dot at the start and none of / \\ : * ? " < > |', true);
    const [form, request] = [new FormData(), new XMLHttpRequest()];
    for (const [path, file] of files) form.append("file", file, path.slice(top.length).replaceAll("%", "%25"));
    const [words, bar, stop] = [make("span", { role: "status" }, "Sending"), make("progress"), button("Stop", () => request.abort())];
    const show = (doing, share) => (write(words, `${doing} ${Math.floor(100 * share)}%`), (bar.value = share));
    refill(home, row(words, stop), bar);
    sending = () => {};
    request.upload.onprogress = ({ loaded, total }) => show("Sending", loaded / total);
    request.upload.onload = () => {
      stop.disabled = true;
      show("Analysing", 0);
      sending = (share) => link.value("status/loading") && show("Analysing", share);
    };
    request.onload = () => say(request.status === 200 ? JSON.parse(request.response) : request.response, request.status !== 200 || request.response.includes(";"));
    request.onerror = () => say("The upload broke off, and nothing of it was kept.", true);
    request.onloadend = () => (rest(), refresh());
    request.open("POST", `${ROOT}/upload?${new URLSearchParams({ name, as: kind })}`);
    request.setRequestHeader(HEADER, key());
    request.send(form);
  }

  for (const picker of pickers) {
    picker.onchange = () => {
      offer([...picker.files].map((file) => [file.webkitRelativePath || file.name, file]));
      picker.value = "";
    };
  }
  // Left to itself, the browser would leave the page for the file.
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", async (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
    const found = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    const reading = found.map(([entry, file]) => (entry ? filesIn(entry) : [[file.name, file]]));
    await Promise.all(reading).then((files) => offer(files.flat()), (error) => say(`That cannot be read: ${error.message}`, true));
  });
  link.on("status/progress", (share) => sending?.(share));
  panels.Files.append(heading("Add sounds"), home, ...pickers);
  rest();
}
