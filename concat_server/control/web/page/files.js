// The sounding files, each with its mute, its solo and how much it has played. A tap plays one.

import { button, heading, hueOfFile, make, note, refill, row, write } from "./dom.js";
import { isOpen, onOpen, panels } from "./tabs.js";

const MOST_ROWS = 200;
const TALLY_MS = 1000;
const KINDS = { mute: "Mute", solo: "Solo" };

export function startFiles(link) {
  const filter = make("input", { type: "search", placeholder: "Find files", "aria-label": "Find files" });
  const list = make("div", { class: "list" });
  let [deck, namedDeck, names, rows] = [null, null, [], new Map()];
  let played = [];
  let flags = { mute: new Set(), solo: new Set() };

  function mark() {
    const most = played.reduce((a, b) => Math.max(a, b), 1);
    for (const [file, line] of rows) {
      for (const kind in KINDS) line.querySelector(`.${kind}`).setAttribute("aria-pressed", flags[kind].has(file));
      const [hear, seconds] = [line.querySelector(".file"), played[file] ?? 0];
      hear.setAttribute("aria-pressed", link.value("status/audition") === names[file]);
      hear.style.setProperty("--played", seconds / most);
      write(hear.lastChild, !seconds ? "" : seconds < 100 ? `${seconds.toFixed(seconds < 10 ? 1 : 0)} s` : `${Math.round(seconds / 60)} min`);
      line.classList.toggle("silenced", flags.mute.has(file) || (flags.solo.size > 0 && !flags.solo.has(file)));
    }
  }

  function line(name, file) {
    const toggles = Object.entries(KINDS).map(([kind, word]) =>
      button(word[0], () => link.send(kind, name, Number(!flags[kind].has(file))), { class: kind, "aria-label": `${word} ${name}`, "data-learns": `${kind}/${name}` }));
    const audition = () => link.send("audition", ...(link.value("status/audition") === name ? [] : [name]));
    const hear = button(make("span", { title: name }, name), audition, { class: "file", "aria-label": `Hear ${name}`, "data-learns": "" });
    hear.append(make("small"));
    const made = row(make("i", { class: "swatch" }), hear, ...toggles);
    made.style.setProperty("--hue", hueOfFile(file));
    return made;
  }

  function show() {
    const wanted = filter.value.trim().toLowerCase();
    const found = [...names.entries()].filter(([file, name]) => names[file - 1] !== name && name.split("/").at(-1).toLowerCase().includes(wanted));
    rows = new Map(found.slice(0, MOST_ROWS).map(([file, name]) => [file, line(name, file)]));
    const all = Object.entries(KINDS).map(([kind, word]) => button(`${word} these ${found.length}`, () => link.send(kind, `*${wanted}*`, 1), { "data-learns": `${kind}/*${wanted}*` }));
    const more = found.length - rows.size;
    refill(list, wanted && found.length > 1 && row(...all), ...rows.values(), more > 0 && note(`${more} more; type to find them.`));
    mark();
  }

  async function fetchNames() {
    if (!isOpen("Files") || namedDeck === deck) return;
    namedDeck = deck;
    const answer = await link.get("/ui/names");
    if (answer?.deck !== deck) return void setTimeout(() => (namedDeck = null), 500);
    names = answer.names;
    show();
  }

  async function tally() {
    const asked = deck;
    const seconds = isOpen("Files") && link.isUp && !document.hidden && (await link.get("/ui/played"));
    if (seconds && asked === deck) (played = seconds), mark();
    setTimeout(tally, TALLY_MS);
  }

  const clear = button("Unmute all", () => link.sendTogether(["mute", "*", 0], ["solo", "*", 0]), { "data-learns": "" });
  panels.Files.append(heading("Tap to hear, mute or solo"), row(filter, clear), list);
  filter.oninput = show;
  tally();
  link.on("status/audition", mark);
  onOpen("Files", fetchNames);
  for (const path of ["muted", "soloed"]) link.on(path, () => link.ask("MUTES"));
  link.on("MUTES", ({ mute, solo }) => {
    flags = { mute: new Set(mute), solo: new Set(solo) };
    mark();
  });
  link.on("GRAINS", (news) => {
    if (news.deck !== deck) (played = []), link.ask("MUTES");
    deck = news.deck;
    fetchNames();
    if (isOpen("Files")) for (const [file, made] of rows) made.classList.toggle("sounding", news.grains.some(([one]) => names[one] === names[file]));
  });
}
