// The part of OSC that the server speaks on its WebSocket: single messages, and bundles to it.

const encoder = new TextEncoder();
const decoder = new TextDecoder();

function padded(text) {
  const bytes = encoder.encode(text);
  return [...bytes, ...Array(4 - (bytes.length % 4)).fill(0)];
}

function float(number) {
  const view = new DataView(new ArrayBuffer(4));
  view.setFloat32(0, number);
  return [...new Uint8Array(view.buffer)];
}

export function encode(address, args) {
  const isText = (arg) => typeof arg === "string";
  const tags = args.map((arg) => (isText(arg) ? "s" : "f")).join("");
  const values = args.flatMap((arg) => (isText(arg) ? padded(arg) : float(arg)));
  return new Uint8Array([...padded(address), ...padded(`,${tags}`), ...values]);
}

export function bundled(messages) {
  const sized = messages.flatMap((bytes) => [0, 0, bytes.length >> 8, bytes.length & 255, ...bytes]);
  return new Uint8Array([...padded("#bundle"), 0, 0, 0, 0, 0, 0, 0, 1, ...sized]);
}

export function decode(buffer) {
  const bytes = new Uint8Array(buffer);
  const view = new DataView(buffer);
  let at = 0;
  const take = (size) => (at += size) - size;
  const text = () => {
    const end = bytes.indexOf(0, at);
    return decoder.decode(bytes.subarray(take((end | 3) + 1 - at), end));
  };
  const readers = {
    s: text,
    i: () => view.getInt32(take(4)),
    f: () => view.getFloat32(take(4)),
    d: () => view.getFloat64(take(8)),
    h: () => Number(view.getBigInt64(take(8))),
    T: () => 1,
    F: () => 0,
    N: () => null,
  };
  const address = text();
  return [address, [...text().slice(1)].map((tag) => readers[tag]())];
}
