// The connection to the instrument, which mends itself.

import { bundled, decode, encode } from "./osc.js";

const ROOT = "/concat/";
const BEAT_MS = 50;
const RETRY_MS = 500;
const PATIENCE_MS = 3000; // Wi-Fi that has gone closes nothing, so silence has to count.

/** Events are OSC paths under /concat, JSON commands, "UP", "DOWN" and "TABLE". */
export class Link {
  values = new Map();
  parameters = [];
  ofLayers = new Set(); // The names of those that a layer may have its own value for.
  #listeners = new Map();
  #socket = null;
  #beatsWaited = null; // Not the clock: a page that was itself held up must not blame the network.

  start() {
    this.#connect();
    setInterval(() => this.#beat(), BEAT_MS);
  }

  get isUp() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  /** While it is not, meters and grains hold their last readings, which must not be shown. */
  get isSounding() {
    return this.values.get("status/state")?.[0] === "running";
  }

  /** The layer that the parameters' paths stand for, if any. */
  get focus() {
    return this.value("focus") ?? "";
  }

  isOwn(layer, name) {
    return this.ofLayers.has(name) && (this.value(`layer/${layer}/${name}`) ?? "auto") !== "auto";
  }

  value(path) {
    return this.values.get(path)?.[0];
  }

  on(event, listener) {
    this.#listeners.set(event, [...(this.#listeners.get(event) ?? []), listener]);
  }

  /** A move made while the link is down is dropped: arriving late, it would be a surprise. */
  send(path, ...args) {
    if (this.isUp) this.#socket.send(encode(ROOT + path, args));
  }

  /** Each is a path and its arguments. They are one change, and one step of the history. */
  sendTogether(...messages) {
    if (this.isUp) this.#socket.send(bundled(messages.map(([path, ...args]) => encode(ROOT + path, args))));
  }

  /** The mover is not told of its own move unless it asks. */
  set(path, value) {
    this.send(path, value);
    this.send(path);
  }

  ask(command) {
    if (this.isUp) this.#socket.send(JSON.stringify({ COMMAND: command }));
  }

  /** JSON over HTTP, or null if it cannot be had now. */
  async get(url) {
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), 2 * PATIENCE_MS);
    try {
      const response = await fetch(url, { signal: patience.signal, cache: "no-store" });
      return response.ok ? await response.json() : null;
    } catch {
      return null;
    } finally {
      clearTimeout(timer);
    }
  }

  tell(event, ...args) {
    for (const listener of this.#listeners.get(event) ?? []) listener(...args);
  }

  #connect() {
    const socket = (this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}/`));
    this.#beatsWaited = 0;
    socket.binaryType = "arraybuffer";
    socket.onclose = () => this.#drop();
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onopen = () => {
      this.#beatsWaited = null;
      this.values.clear();
      this.send("subscribe");
      this.tell("UP");
    };
  }

  #receive(data) {
    if (typeof data === "string") {
      const { COMMAND, DATA } = JSON.parse(data);
      if (COMMAND === "GRAINS") this.#beatsWaited = null;
      this.tell(COMMAND, DATA);
      return;
    }
    const [address, args] = decode(data);
    if (!address.startsWith(ROOT)) return;
    const path = address.slice(ROOT.length);
    this.values.set(path, args);
    this.tell(path, ...args);
    this.tell("OSC", path, args);
  }

  // Grains are asked for one answer at a time: a slow network gets fewer and not later ones.
  #beat() {
    if (this.#beatsWaited !== null) {
      if (++this.#beatsWaited * BEAT_MS > PATIENCE_MS) this.#drop();
    } else if (this.isUp && !document.hidden) {
      this.#beatsWaited = 0;
      this.ask("GRAINS");
    }
  }

  #drop() {
    const socket = this.#socket;
    socket.onopen = socket.onclose = socket.onmessage = null;
    socket.close();
    this.#socket = this.#beatsWaited = null;
    this.tell("DOWN");
    setTimeout(() => this.#connect(), RETRY_MS);
  }
}
