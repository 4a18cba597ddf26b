// Levels, load, dropouts and clipping.

import { byId, clamp, make, write } from "./dom.js";

const FLOOR_DB = -60;
const HOT_DB = -0.5;
const HOLD_MS = 1200;
const HEAVY_LOAD = 0.8;
const ALARM_MS = 5000;
const SHORT = new Intl.NumberFormat("en", { notation: "compact" });

export function makeMeter(label) {
  return make("div", { class: "meter", role: "meter", "aria-label": label, "aria-valuemin": FLOOR_DB, "aria-valuemax": 0 }, make("b"), make("i"));
}

export function showLevel(meter, link, readings) {
  const share = (db) => clamp(1 - db / FLOOR_DB);
  const [rmsDb, peakDb] = link.isSounding ? readings : [FLOOR_DB, FLOOR_DB];
  const now = performance.now();
  if (!(peakDb < meter.held?.db && now - meter.held.at < HOLD_MS)) meter.held = { db: peakDb, at: now };
  meter.style.setProperty("--level", share(rmsDb));
  meter.style.setProperty("--peak", share(meter.held.db));
  meter.classList.toggle("hot", meter.held.db > HOT_DB);
  meter.setAttribute("aria-valuenow", Math.round(clamp(rmsDb, FLOOR_DB, 0)));
}

/** Red only while the count is rising: one from the soundcheck should not alarm all night. */
function counter(link, name) {
  const cell = byId(name);
  let last = Infinity;
  let timer;
  link.on(`status/${name}`, (count) => {
    if (count > last) {
      cell.classList.add("bad");
      clearTimeout(timer);
      timer = setTimeout(() => cell.classList.remove("bad"), ALARM_MS);
    }
    write(cell, (last = count) < 10_000 ? String(count) : SHORT.format(count));
  });
}

export function startMeters(link) {
  for (const name of ["input", "output"]) link.on(`meter/${name}`, (...readings) => showLevel(byId(name), link, readings));
  counter(link, "dropouts");
  counter(link, "xruns");
  counter(link, "clipped");
  link.on("status/latency_ms", (ms) => write(byId("latency"), `${Math.round(ms)} ms`));
  link.on("status/load", (load) => {
    write(byId("load"), `${Math.round(100 * load)}%`);
    byId("load").classList.toggle("bad", load > HEAVY_LOAD);
  });
}
