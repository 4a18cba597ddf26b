// Taught hits: the answers and their examples, and which answer the last hit went to.

import { asking, button, byId, heading, make, note, refill, row, write } from "./dom.js";
import { onPress } from "./press.js";
import { isOpen, onOpen, panels } from "./tabs.js";

const counted = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

export function startTeaching(link) {
  const [list, last] = [make("div", { id: "answers", class: "list" }), make("p", { class: "note", role: "status" })];
  const samples = make("datalist", { id: "samples" });
  const form = asking("A file, or a pattern such as kick*", "", "Teach new", (text) => (link.send("teach", text, 1), (form.querySelector("input").value = "")));
  const oneShot = button("Turn One shot on to hear the answers", () => link.set("one_shot", 1));
  const teaching = () => link.value("status/teaching") ?? "";
  let [answers, opened] = [[], ""];

  function example(play, { id, name, hits }) {
    const drop = button("Drop", () => link.send("teach_drop", play, id), { "aria-label": `Drop ${name}` });
    return row(make("span", { title: name }, name, make("small", {}, hits ? counted(hits, "hit") : "not used")), drop);
  }

  function lines({ play, note: key, examples }) {
    const [isTaught, isOpened] = [play === teaching(), play === opened];
    const hits = examples.reduce((sum, one) => sum + one.hits, 0);
    const title = make("span", { title: play }, play, make("small", {}, counted(hits, "example") + (key === null ? "" : `, note ${key}`)));
    const teach = button(isTaught ? "Done" : "Teach", () => link.send("teach", play, Number(!isTaught)), { "aria-label": `Teach ${play}`, "aria-pressed": isTaught, "data-learns": `teach/${play}` });
    const edit = button("Edit", () => ((opened = isOpened ? "" : play), show()), { "aria-label": `Edit ${play}`, "aria-pressed": isOpened });
    const head = row(title, teach, ...(examples.length || key !== null ? [edit] : []));
    head.dataset.answer = play;
    if (!isOpened) return [head];
    return [head, ...examples.map((one) => example(play, one)), row(button("Drop this answer", () => link.send("teach_drop", play)))];
  }

  function mark() {
    const answer = link.value("status/answer") ?? "";
    for (const line of list.querySelectorAll("[data-answer]")) line.classList.toggle("sounding", line.dataset.answer === answer);
    if (teaching()) write(last, `Play the hit for ${teaching()} three times or more.`);
    else if (!link.value("status/hits")) write(last, "No hit has been heard yet.");
    else write(last, answer ? `The last hit went to ${answer}.` : "The last hit was like no example.");
    oneShot.hidden = Boolean(link.value("one_shot"));
  }

  function show() {
    const isNew = teaching() && !answers.some(({ play }) => play.toLowerCase() === teaching().toLowerCase());
    const all = isNew ? [...answers, { play: teaching(), note: null, examples: [] }] : answers;
    refill(list, ...all.flatMap(lines), !all.length && note("Name a sample, and then play the hit that it is to answer."));
    byId("teaching").hidden = !teaching();
    mark();
  }

  async function suggest() {
    const { names = [] } = (await link.get("/ui/names")) ?? {};
    samples.replaceChildren(...[...new Set(names)].slice(0, 500).map((value) => make("option", { value })));
  }

  form.querySelector("input").setAttribute("list", samples.id);
  form.querySelector("input").removeAttribute("maxlength");
  panels.Teach.append(heading("Taught hits"), oneShot, last, list, form, samples);
  onPress(byId("teaching"), () => link.send("teach", 0));
  onOpen("Teach", suggest);
  link.on("PATH_CHANGED", () => isOpen("Teach") && suggest());
  for (const path of ["answers", "status/undo"]) link.on(path, () => link.ask("ANSWERS"));
  link.on("ANSWERS", (news) => JSON.stringify(news) === JSON.stringify(answers) || ((answers = news), show()));
  link.on("status/teaching", show);
  for (const path of ["status/answer", "status/hits", "one_shot"]) link.on(path, mark);
  show();
}
