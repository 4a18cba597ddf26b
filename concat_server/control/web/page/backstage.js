// Asks the server for more than playing, with the secret if this page was given one.

import { asking, make, note, refill } from "./dom.js";
import { say } from "./notice.js";
import { isOpen, onOpen } from "./tabs.js";

export const ROOT = "/ui/backstage";
export const HEADER = "X-Concat-Key";
const NO_ANSWER = "The instrument did not answer.";
const refreshers = [];
let secret = "";

function keep(given) {
  secret = given.replace(/^.*#key=/, "").replace(/[^\w-]/g, "");
  try {
    if (secret) localStorage.setItem("key", secret);
    else secret = localStorage.getItem("key") ?? "";
  } catch {} // Storage is turned off, so it lasts until the page is closed.
  request("remember").catch(() => {}); // As a cookie, since Safari empties that storage after a week.
}

function takeFromAddress() {
  keep(location.hash.startsWith("#key=") ? location.hash : "");
  history.replaceState(null, "", location.pathname); // So that it is not shown, or shared by mistake.
  refresh();
}

export const key = () => secret;

export async function request(path, options = {}) {
  const answer = await fetch(`${ROOT}/${path}`, { method: "POST", headers: { [HEADER]: secret }, ...options }).catch(() => null);
  if (!answer?.ok) throw Object.assign(new Error((await answer?.text()) ?? NO_ANSWER), { isLocked: answer?.status === 401, exists: answer?.headers.has("X-Concat-Exists") });
  return answer;
}

export const read = async (action, given = {}) => (await request(action, { body: JSON.stringify(given) })).json();

export const download = (ticket) => make("a", { href: `${ROOT}/file/${ticket}`, download: "" }).click();

/** Says how it went, and has the open tab read anew. Gives the error, if it failed. */
export async function change(action, given) {
  const failure = await read(action, given).then(say, (error) => (say(error.message, true), error));
  refresh();
  return failure;
}

export function refresh() {
  for (const [tab, fill] of refreshers) if (isOpen(tab)) fill();
}

/** Keeps `home` filled with what `build` makes of a reading, while its tab is open. */
export function showing(tab, home, action, build) {
  let [asked, shown] = [0, ""];
  async function fill() {
    const ask = ++asked;
    const found = await read(action).catch((error) => error);
    if (ask !== asked) return;
    const { room_bytes: _, ...steady } = found;
    const now = found instanceof Error ? found.message : JSON.stringify(steady);
    if (now === shown) return; // What is being typed there stays.
    shown = now;
    if (!(found instanceof Error)) return refill(home, ...build(found));
    refill(home, note(found.message), found.isLocked && asking("The secret, or its address", "", "Unlock", (text) => (keep(text), refresh())));
    home.querySelector("input")?.removeAttribute("maxlength");
  }
  home.append(note("Looking…"));
  onOpen(tab, fill);
  refreshers.push([tab, fill]);
  return () => ((shown = ""), fill());
}

addEventListener("hashchange", takeFromAddress);
takeFromAddress();
