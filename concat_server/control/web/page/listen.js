// Plays the output in this browser, about a third of a second late.

import { request } from "./backstage.js";
import { byId } from "./dom.js";
import { say } from "./notice.js";

const AHEAD_S = { usual: 0.25, most: 0.8 };
const FRAME_BYTES = 4;

export function startListening(link) {
  const button = byId("listen");
  let stopper = null;

  function stop() {
    stopper?.abort();
    stopper = null;
    button.setAttribute("aria-pressed", false);
  }

  /** An AudioWorklet would need HTTPS, so each piece is queued by itself. */
  async function play(context, signal) {
    const answer = await request("listen", { signal });
    const [reader, rate] = [answer.body.getReader(), context.sampleRate];
    let [rest, frame] = [new Uint8Array(), 0];
    for (let piece; (piece = (await reader.read()).value); ) {
      const bytes = new Uint8Array(rest.length + piece.length);
      bytes.set(rest);
      bytes.set(piece, rest.length);
      const frames = Math.floor(bytes.length / FRAME_BYTES);
      rest = bytes.slice(frames * FRAME_BYTES);
      const aheadS = frame / rate - context.currentTime;
      if (!frames || aheadS > AHEAD_S.most) continue;
      if (aheadS < 0.01) frame = Math.round((context.currentTime + AHEAD_S.usual) * rate);
      const [samples, buffer] = [new Int16Array(bytes.buffer, 0, 2 * frames), context.createBuffer(2, frames, rate)];
      for (const side of [0, 1]) buffer.copyToChannel(Float32Array.from({ length: frames }, (_, at) => samples[2 * at + side] / 32768), side);
      const source = new AudioBufferSourceNode(context, { buffer });
      source.connect(context.destination);
      source.start(frame / rate);
      frame += frames;
    }
  }

  // Safari lets sound start only for a click.
  button.onclick = async () => {
    if (stopper) return stop();
    // At the stream's own rate, pieces meet to the sample. Resampled one by one, they would tick.
    const context = new AudioContext({ sampleRate: link.value("status/rate") });
    const { signal } = (stopper = new AbortController());
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // Or an iPhone's switch mutes it.
    button.setAttribute("aria-pressed", true);
    const error = await play(context, signal).catch((thrown) => thrown);
    context.close();
    if (signal.aborted) return;
    stop();
    say(!error || error instanceof TypeError ? "The sound broke off; tap Listen again." : error.message, true);
  };
}
