// The corpus as a cloud, played by touch. The cloud is drawn once, and only the lights move.

import { byId, clamp, hueOfFile } from "./dom.js";
import { hint } from "./editor.js";
import { say } from "./notice.js";
import { onPress } from "./press.js";
import { isOpen, onOpen } from "./tabs.js";

const MARGIN_PX = 12;
const GLOW_MS = 700;
const ROLLING_MS = 500;
const STILL_HELD_MS = 200; // So that a finger that rests is still one step of the history.
const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

export function startMap(link) {
  const [cloud, lights] = [byId("cloud"), byId("lights")];
  let [deck, fetched, points, rolling, glows, silenced] = [null, "", new Uint32Array(), [], [], () => false];
  let [hand, point, frame, rolledAt] = [null, [0.5, 0.5], null, 0];

  let [counts, isHearing] = [[], false];

  /** Whether a file is of the layer that the map plays. */
  function isShown(file) {
    const layer = link.values.get("layers")?.indexOf(link.focus) ?? -1;
    const first = counts.slice(0, layer).reduce((sum, files) => sum + files, 0);
    return layer < 0 || (file >= first && file < first + counts[layer]);
  }

  function pixelOf(x, y) {
    const margin = MARGIN_PX * devicePixelRatio;
    return [margin + x * (cloud.width - 2 * margin), margin + (1 - y) * (cloud.height - 2 * margin)];
  }

  function dot(pen, file, x, y, size) {
    if (!isShown(file)) return;
    pen.fillStyle = silenced(file) ? "#2a2e3880" : `hsl(${hueOfFile(file)} 70% 62% / 0.7)`;
    const [left, top] = pixelOf(x, y);
    pen.fillRect(left - size / 2, top - size / 2, size, size);
  }

  function drawCloud() {
    for (const canvas of [cloud, lights]) {
      canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
      canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    }
    const pen = cloud.getContext("2d");
    const size = clamp(Math.sqrt((cloud.width * cloud.height) / points.length) / 2.2, 1.5 * devicePixelRatio, 4 * devicePixelRatio);
    for (let at = 1; at < points.length; at += 2) dot(pen, points[at], (points[at + 1] & 0xffff) / 0xffff, (points[at + 1] >>> 16) / 0xffff, size);
    cloud.dataset.points = points.length >> 1;
    redraw();
  }

  function drawLights(now) {
    frame = null;
    const pen = lights.getContext("2d");
    pen.clearRect(0, 0, lights.width, lights.height);
    for (const { file, places } of rolling) {
      for (let at = 0; at < places.length; at += 2) dot(pen, file, places[at], places[at + 1], 3 * devicePixelRatio);
    }
    const [x, y] = pixelOf(...point);
    const [right, top] = pixelOf(...point.map((share) => share + (link.value("map_radius") ?? 0)));
    const strength = Math.max(link.value("map_pull") ?? 0, link.value("drone") ?? 0);
    pen.beginPath();
    pen.ellipse(x, y, Math.max(right - x, 4), Math.max(y - top, 4), 0, 0, 2 * Math.PI);
    pen.setLineDash(strength ? [] : [6, 6]);
    Object.assign(pen, { lineWidth: 1.5 * devicePixelRatio, strokeStyle: "#ffb13d", fillStyle: `rgb(255 177 61 / ${0.14 * strength})` });
    pen.fill();
    pen.stroke();
    glows = glows.filter(({ at }) => now - at < GLOW_MS);
    for (const { file, place, at } of glows) {
      const fresh = clamp(1 - (now - at) / GLOW_MS);
      pen.beginPath();
      pen.arc(...pixelOf(...place), (2 + 4 * fresh ** 4) * devicePixelRatio, 0, 2 * Math.PI);
      pen.fillStyle = `hsl(${hueOfFile(file)} 100% ${70 + 30 * fresh ** 4}% / ${fresh})`;
      pen.fill();
    }
  }

  const redraw = () => (frame ??= requestAnimationFrame(drawLights));

  const axes = () => `x=${link.value("map_x_axis")}&y=${link.value("map_y_axis")}`;

  async function fetchCloud() {
    const wanted = `${deck} ${axes()}`;
    if (!isOpen("Map") || fetched === wanted || deck === null) return;
    fetched = wanted;
    const buffer = await fetch(`/ui/cloud?${axes()}`).then((answer) => answer.ok && answer.arrayBuffer()).catch(() => null);
    if (fetched !== wanted) return;
    if (!buffer) return void setTimeout(() => (fetched = ""), 1000);
    points = new Uint32Array(buffer);
    drawCloud();
  }

  function moveTo(x, y) {
    point = [clamp(x), clamp(y)];
    // A first touch should be heard, and with neither of these the point does nothing.
    const pull = link.value("map_pull") || link.value("drone") ? [] : [["map_pull", 1], ["map_pull"]];
    link.sendTogether(["map_x", point[0]], ["map_y", point[1]], ...pull);
    redraw();
  }

  function placeOf({ clientX, clientY }) {
    const { left, top, width, height } = lights.getBoundingClientRect();
    return [(clientX - left - MARGIN_PX) / (width - 2 * MARGIN_PX), 1 - (clientY - top - MARGIN_PX) / (height - 2 * MARGIN_PX)];
  }

  async function hear(place) {
    const found = await link.get(`/ui/point?${axes()}&${new URLSearchParams({ at: place, layer: link.focus })}`);
    if (!found) return say("No point of this map comes from a file.", true);
    link.send("audition", found.name, found.seconds);
    hint(found.name);
  }

  const follow = (event) => event.pointerId === hand && moveTo(...placeOf(event));
  const settle = () => ["map_x", "map_y"].forEach((path) => link.send(path));
  lights.onpointerdown = (event) => {
    if (event.button || hand !== null) return;
    if (isHearing) return hear(placeOf(event));
    lights.setPointerCapture((hand = event.pointerId));
    follow(event);
  };
  lights.onpointermove = follow;
  setInterval(() => hand !== null && link.send("hold", "map_x"), STILL_HELD_MS);
  lights.onlostpointercapture = ({ pointerId }) => pointerId === hand && ((hand = null), settle());
  lights.onkeydown = (event) => {
    if (event.key === "Enter") return hear(point);
    if (!KEYS[event.key]) return;
    event.preventDefault();
    moveTo(...KEYS[event.key].map((way, axis) => point[axis] + way * (event.shiftKey ? 0.01 : 0.05)));
    settle();
  };

  link.on("GRAINS", (news) => {
    if (news.deck !== deck) [deck, counts, rolling] = [news.deck, news.layers, []];
    if (!isOpen("Map")) return;
    const now = performance.now();
    for (const [file, , , ...place] of link.isSounding ? news.grains : []) if (isShown(file)) glows.push({ file, place, at: now });
    if (now - rolledAt > ROLLING_MS) (rolledAt = now), link.ask("ROLLING");
    fetchCloud();
    redraw();
  });
  link.on("ROLLING", (layers) => (rolling = layers));
  link.on("MUTES", ({ mute, solo }) => {
    const [muted, soloed] = [new Set(mute), new Set(solo)];
    silenced = (file) => muted.has(file) || (soloed.size > 0 && !soloed.has(file));
    if (isOpen("Map")) drawCloud();
  });
  ["map_x", "map_y"].forEach((path, axis) => link.on(path, (value) => hand === null && (point[axis] = value)));
  link.on("focus", () => isOpen("Map") && drawCloud());
  onPress(byId("hear"), () => {
    byId("hear").setAttribute("aria-pressed", (isHearing = !isHearing));
    if (!isHearing) link.send("audition");
  });
  onOpen("Map", drawCloud);
  new ResizeObserver(() => isOpen("Map") && drawCloud()).observe(lights);
}
