// Which parts of which files are sounding. If there are too many files, the latest have the room.

import { byId, clamp, make, write } from "./dom.js";

const HUES = [172, 265, 330, 205, 95, 20, 55, 300]; // One for each layer.
const TILE = { width: 150, height: 62, phoneWidth: 105, phoneHeight: 44 };
const MOST_TILES = 48;
const MOST_OUTLINES = 2000;
const KEEP_MS = 400; // A file that has just sounded keeps its tile, so that its name can be read.
const FADE = 0.93; // For each reading, of which there are about 20 a second.
const BAR_PX = 3;
const HALO_BARS = 3; // A grain is far narrower than a bar, and has to show from arm's length.

const brightness = (level) => clamp(1.5 + Math.log10(level + 1e-9) / 3, 0.2); // Full at -30 dB.

/** Bars that glow where a grain has been. */
class Strip {
  heat = new Float32Array(0);

  constructor(canvas) {
    this.canvas = canvas;
  }

  resize() {
    const { canvas } = this;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.heat = new Float32Array(Math.max(Math.floor(canvas.clientWidth / BAR_PX), 1));
    this.isStale = true;
  }

  /** Each mark is a place and a half-width, as shares of the strip, and a brightness. */
  draw(marks, heightAt, hueAt) {
    const { canvas, heat } = this;
    if (!marks.length && !this.isStale) return;
    heat.forEach((was, bar) => (heat[bar] = was > 0.02 ? was * FADE : 0));
    for (const [place, reach, bright] of marks) {
      const barAt = (share) => clamp(Math.floor(share * heat.length), 0, heat.length - 1);
      const [first, last] = [barAt(place - reach), barAt(place + reach)];
      heat.forEach((was, bar) => {
        const away = Math.max(first - bar, bar - last, 0);
        heat[bar] = Math.max(was, bright * (1 - away / (HALO_BARS + 1)));
      });
    }
    this.isStale = heat.some(Boolean);
    const pen = canvas.getContext("2d");
    const { width, height } = canvas;
    const step = width / heat.length;
    pen.clearRect(0, 0, width, height);
    heat.forEach((glow, bar) => {
      const tall = Math.max(heightAt(bar / heat.length, (bar + 1) / heat.length) * height, devicePixelRatio);
      const hue = hueAt((bar + 0.5) / heat.length);
      pen.fillStyle = `hsl(${hue} ${14 + 81 * Math.sqrt(glow)}% ${23 + 44 * glow}%)`;
      pen.fillRect(Math.round(bar * step), (height - tall) / 2, Math.round(step * 0.67), tall);
    });
    for (const [place, , bright] of marks) {
      pen.fillStyle = `rgb(255 255 255 / ${bright})`;
      pen.fillRect(clamp(place) * (width - 2 * devicePixelRatio), 0, 1.5 * devicePixelRatio, height);
    }
  }
}

class Tile {
  soundedAt = -Infinity;

  constructor(file) {
    this.file = file;
    this.name = make("span");
    this.length = make("small");
    this.strip = new Strip(make("canvas"));
    const caption = make("figcaption", {}, this.name, this.length);
    this.element = make("figure", {}, caption, this.strip.canvas);
  }

  show(outline, grains, hue) {
    if (outline !== this.outline) {
      const seconds = outline?.seconds ?? 0;
      const minutes = `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
      this.outline = outline;
      write(this.name, (this.element.title = outline?.name ?? ""));
      write(this.length, !outline ? "" : seconds < 60 ? `${seconds.toFixed(1)} s` : minutes);
      this.element.style.setProperty("--hue", hue);
      this.strip.heat.fill(0);
      this.strip.isStale = true;
    }
    this.element.classList.toggle("sounding", grains.length > 0);
    const { seconds = 1, levels = [] } = outline ?? {};
    const marks = grains.map(([, at, level]) => [at / seconds, 0.03 / seconds, brightness(level)]);
    const heightAt = (from, to) => {
      const part = levels.slice(Math.floor(from * levels.length), Math.ceil(to * levels.length));
      return (part.reduce((sum, level) => sum + level, 0) / (part.length || 1) / 100) ** 0.6;
    };
    this.strip.draw(outline ? marks : [], heightAt, () => hue);
  }
}

export function startPicture(link) {
  const board = byId("files");
  const overview = new Strip(byId("overview").firstChild);
  const outlines = new Map();
  let [deck, layers, count, tiles, isFetching] = [null, [], 0, [], false];

  function hueOf(file) {
    let end = 0;
    return HUES[Math.max(layers.findIndex((files) => file < (end += files)), 0) % HUES.length];
  }

  function arrange() {
    const { clientWidth: width, clientHeight: height } = board;
    const isSmall = width < 500;
    const mostRows = Math.max(Math.floor(height / (isSmall ? TILE.phoneHeight : TILE.height)), 1);
    const mostColumns = Math.max(Math.floor(width / (isSmall ? TILE.phoneWidth : TILE.width)), 1);
    const columns = clamp(Math.ceil(count / mostRows), 1, mostColumns);
    const room = columns * Math.min(mostRows, Math.floor(MOST_TILES / columns));
    const length = Math.min(count, room);
    tiles = Array.from({ length }, (_, n) => new Tile(Math.floor((n * count) / length)));
    board.style.setProperty("--columns", columns);
    board.replaceChildren(...tiles.map((tile) => tile.element));
    write(byId("count"), count === 1 ? "1 file" : `${count.toLocaleString("en")} files`);
    for (const strip of [overview, ...tiles.map((tile) => tile.strip)]) strip.resize();
  }

  function seat(grains) {
    const now = performance.now();
    for (const tile of tiles) if (grains.some(([file]) => file === tile.file)) tile.soundedAt = now;
    for (const [file] of [...grains].sort((a, b) => b[2] - a[2])) {
      if (!tiles.length || tiles.some((tile) => tile.file === file)) continue;
      const oldest = tiles.reduce((a, b) => (b.soundedAt < a.soundedAt ? b : a));
      if (now - oldest.soundedAt > KEEP_MS) Object.assign(oldest, { file, soundedAt: now });
    }
  }

  async function fetchOutlines() {
    if (outlines.size > MOST_OUTLINES) outlines.clear();
    const missing = tiles.map((tile) => tile.file).filter((file) => !outlines.has(file));
    if (isFetching || !missing.length) return;
    isFetching = true;
    const answer = await link.get(`/ui/outlines?files=${missing.join(",")}`);
    if (answer?.deck === deck) for (const outline of answer.outlines) outlines.set(outline.file, outline);
    setTimeout(() => (isFetching = false), answer ? 100 : 1000);
  }

  link.on("GRAINS", (now) => {
    if (!board.offsetParent) return;
    const grains = link.isSounding ? now.grains : [];
    if (now.deck !== deck) {
      ({ deck, layers } = now);
      count = layers.reduce((sum, files) => sum + files, 0);
      outlines.clear();
      arrange();
    }
    seat(grains);
    fetchOutlines();
    for (const tile of tiles) {
      tile.show(outlines.get(tile.file), grains.filter(([file]) => file === tile.file), hueOf(tile.file));
    }
    const marks = grains.map(([file, at, level]) => {
      const within = clamp(at / (outlines.get(file)?.seconds || Infinity));
      return [(file + within) / count, 0.002, brightness(level)];
    });
    overview.draw(marks, () => 0.6, (place) => hueOf(place * count));
  });
  new ResizeObserver(arrange).observe(board);
}
