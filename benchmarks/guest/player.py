"""In the guest, and by its clock: plays the service over OSC, and asks how it is doing."""

import json
import math
import socket
import struct
import sys
import time
import urllib.error
import urllib.request
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

_KNOBS = {"fit": 7.0, "grain_length": 11.0, "polyphony": 13.0, "pitch_shift": 17.0}  # Periods in s.
_SWAP_S, _PATIENCE_S = 10, 60
_SOCKET = socket.socket(type=socket.SOCK_DGRAM)


def send(path: str, value: float) -> None:
    address = f"/concat/{path}".encode()
    packet = address + bytes(4 - len(address) % 4) + b",f\0\0" + struct.pack(">f", value)
    _SOCKET.sendto(packet, ("127.0.0.1", 8000))


def command(path: str, value: float) -> str:
    """Waits for its answer."""
    send(path, value)
    _SOCKET.settimeout(_PATIENCE_S)
    return _SOCKET.recv(4096).rstrip(b"\0").rpartition(b"\0")[2].decode()


def ask(path: str) -> Any:
    """A value, or those in a folder by name."""
    with urllib.request.urlopen(f"http://127.0.0.1:8088/concat/{path}", timeout=60) as answer:
        node = json.load(answer)
    if "VALUE" in node:
        return node["VALUE"][0]
    return {name: leaf["VALUE"][0] for name, leaf in node["CONTENTS"].items()}


def backstage(path: str, given: Any) -> Any:
    """The answer, or the refusal. `given` is the arguments, or the path of a file to upload."""
    headers, body = {"X-Concat-Key": ""}, json.dumps(given).encode()
    if isinstance(given, str):
        headers["Content-Type"] = "multipart/form-data; boundary=end-of-part"
        body = (
            b'--end-of-part\r\nContent-Disposition: form-data; name="f"; filename="a.wav"\r\n\r\n'
        )
        body += Path(given).read_bytes() + b"\r\n--end-of-part--\r\n"
    request = urllib.request.Request(f"http://127.0.0.1:8088/ui/backstage/{path}", body, headers)
    try:
        with urllib.request.urlopen(request, timeout=600) as answer:
            return any(answer.read(100_000)) if path == "listen" else json.load(answer)
    except urllib.error.HTTPError as refusal:
        return f"refused: {refusal.read().decode()}"


def wait_for(path: str, value: object) -> float | None:
    """The seconds until it had that value, or None if it never did."""
    began_s = time.monotonic()
    while (waited_s := time.monotonic() - began_s) < _PATIENCE_S:
        with suppress(OSError):
            if ask(path) == value:
                return round(waited_s, 2)
        time.sleep(0.1)
    return None


def perform(seconds: float) -> dict[str, Any]:
    """Sweeps four knobs twenty times a second, and asks for the other preset every ten seconds.

    It takes the host many times as long, so the console says how far it has got.
    """
    began_s, heard, loads, efforts = time.monotonic(), [], [], []
    while (now_s := time.monotonic() - began_s) < seconds:
        for name, period_s in _KNOBS.items():
            send(f"{name}/norm", 0.5 + 0.5 * math.sin(math.tau * now_s / period_s))
        if now_s > (len(heard) + 0.5) * _SWAP_S:
            heard.append(ask("preset/index"))
            loads.append(ask("status/load"))
            efforts.append(ask("status/effort"))
            send("preset/index", 1 - heard[-1])
            counts = {name: ask(f"status/{name}") for name in ("dropouts", "xruns")}
            Path("/dev/console").write_text(f"{now_s:.0f} s: load {loads[-1]:.2f}, {counts}\n")
        time.sleep(0.05)
    return {
        "swaps": sum(before != after for before, after in pairwise(heard)),
        "mean_load": round(sum(loads) / len(loads), 2),
        "least_effort": round(min(efforts), 2),
    }


if __name__ == "__main__":
    verb, *arguments = json.load(sys.stdin)
    print(
        json.dumps(
            {f.__name__: f for f in (send, command, ask, backstage, wait_for, perform)}[verb](
                *arguments
            )
        )
    )
