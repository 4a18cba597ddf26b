// No slip may make it much louder. What would is held back, and offered on a button of its own.

import { byId, clamp, write } from "./dom.js";
import { say } from "./notice.js";
import { onPress, unhurried } from "./press.js";

export const MOST_RISE_DB = 12;
const STEP_DB = 10; // For one part of the sound, which leaves room for the grains' own wandering.
const JOINING_DB = 5; // How far above the output a part may come in.
const CREST_DB = 12; // A gate opens on peaks that the meter's RMS does not show.
const FAINT_DB = -70;
const FULL_DB = { drone: -6, unheard: -6 }; // The loudest that these may be.
const HOLD_MS = 1500;
const OFFER_MS = 6000;
const meters = { input: [], output: [] };
const isUnhurried = unhurried();
let timer;

const amplitude = (db) => 10 ** (db / 20);
const decibels = (share) => 20 * Math.log10(Math.max(share, 1e-6));
const lately = (name) => Math.max(-120, ...meters[name].map(({ db }) => db));

function withdraw() {
  byId("louder").hidden = true;
  clearTimeout(timer);
}

export function offer(what, act, riseDb) {
  withdraw();
  isUnhurried();
  write(byId("louder"), `${what}: ${riseDb ? `${Math.round(riseDb)} dB` : "much"} louder. Go on?`);
  onPress(byId("louder"), () => isUnhurried() && (withdraw(), act())).hidden = false;
  timer = setTimeout(withdraw, OFFER_MS);
}

/** For a tap that changes many things. `cause` is what the server is asked about. */
export async function guarded(link, cause, what, act) {
  const riseDb = await link.get(`/ui/rise?${new URLSearchParams({ by: cause })}`);
  if (riseDb === null) return say("The instrument did not answer.", true);
  if (riseDb > MOST_RISE_DB) offer(what, act, riseDb);
  else withdraw(), act();
}

/** How low and how high a knob may go in one gesture. For Morph, a promise of that. */
export function reachOf({ name, low, high, isLayer }, from, link) {
  const value = (path) => link.value(path) ?? 0;
  const [heardDb, gateDb, angle] = [lately("input"), value("gate"), (Math.PI / 2) * value("mix")];
  const gainDb = value("master") + value("output_gain");
  const roomDb = Math.max(lately("output"), FAINT_DB) + JOINING_DB - gainDb;
  // The greatest share of a part that is `fullDb` when it is all there, and is `share` of that now.
  const most = (share, fullDb) => clamp(Math.max(share * amplitude(STEP_DB), amplitude(roomDb - fullDb)));
  const droneDb = FULL_DB.drone + decibels(value("drone"));
  // Whether the gate is shut, and would let through something loud.
  const wouldOpen = heardDb < gateDb + 6 && (name === "gate" ? heardDb : gateDb) > roomDb;

  if (name === "morph") return reachOfMorph(from, link);
  if (name === "gate") return [wouldOpen ? Math.min(from, heardDb + CREST_DB) : low, high];
  if (name === "input_gain" && wouldOpen) return [low, from + clamp(gateDb - heardDb - CREST_DB, 0, STEP_DB)];
  if (["master", "output_gain", "input_gain"].includes(name)) return [low, Math.min(from + STEP_DB, high)];
  if (isLayer) return [low, most(Math.sqrt(from), Math.max(heardDb, droneDb)) ** 2]; // A weight is a power.
  if (name === "drone") return [low, most(from, FULL_DB.drone)];
  if (name === "mix") {
    const [dry, wet] = [most(Math.cos(angle), heardDb), most(Math.sin(angle), Math.max(heardDb, droneDb))];
    return [Math.acos(dry), Math.asin(wet)].map((end) => Number((end / (Math.PI / 2)).toFixed(6)));
  }
  if (name === "note_blend") {
    const [input, notes] = [clamp(2 - 2 * from), clamp(2 * from)];
    const inputDb = input > 0.01 ? heardDb - decibels(input) : FULL_DB.unheard + value("input_gain");
    const [mostInput, mostNotes] = [most(input, inputDb), value("note/held") ? most(notes, FULL_DB.unheard) : 1];
    return [mostInput < 1 ? 1 - mostInput / 2 : low, mostNotes < 1 ? mostNotes / 2 : high];
  }
  return [low, high];
}

async function reachOfMorph(from, link) {
  const risesDb = (await link.get("/ui/rise?by=morph")) ?? [Infinity, Infinity];
  const last = risesDb.length - 1;
  let [first, end] = [Math.round(from * last), Math.round(from * last)];
  if (risesDb[first] > STEP_DB) return [from, from];
  while (risesDb[first - 1] <= STEP_DB) first--;
  while (risesDb[end + 1] <= STEP_DB) end++;
  return [Math.min(first / last, from), Math.max(end / last, from)];
}

export function startGuard(link) {
  for (const name in meters) {
    link.on(`meter/${name}`, (db) => {
      const now = performance.now();
      // The output is remembered less long, or a fader that was just pulled down would not count.
      const holdMs = name === "input" ? HOLD_MS : HOLD_MS / 5;
      meters[name] = [...meters[name].filter(({ at }) => now - at < holdMs), { db, at: now }];
    });
  }
  for (const event of ["preset", "panic", "DOWN"]) link.on(event, withdraw);
}
