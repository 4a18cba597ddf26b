"""Floods the daemon with OSC and MIDI on a real jackd, and times a change through to the output.

    python -m benchmarks.control [--seconds 60] [--flood 0.05] [--headroom-ms 0] [--latency low]

The left input is the demo's loop, so the search works as it would on stage. The right is a steady
level with `mix` at 0, so the first sample that `output_gain` moves can be seen. Linux only.
"""

import argparse
import gc
import json
import math
import multiprocessing
import random
import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from concat_server import sounds
from concat_server.audio.latency import USUAL_MS
from concat_server.corpus.cache import cache_folder
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.osc_packets import packet
from tests.support.ports import free_port

RATE = 48_000
OSC_PER_S, MIDI_PER_S = 5000, 1000
OSC_KNOBS, LAST_POSITION = ("fit", "grain_length", "note_sustain", "note_attack"), 0.625
FLOOD_CCS, LAST_CCS = (22, 23), {"polyphony": (22, 0, 1), "pitch_shift": (23, 96, 12.19)}
RIG = "midi: {map: {cc: 30, to: output_gain, range: [-6, 0], feedback: false}}"
ALLOWED_MS, FLAT = 5.0, 0.02


def flood(port: int, seconds: float, share: float, sent: Any) -> None:
    """In a process of its own, so that it cannot hold up the JACK client."""
    sweep = [
        packet(f"/concat/{name}/norm", 0.5 + 0.4 * math.sin(step * math.tau / 1000))
        for step in range(1000)
        for name in OSC_KNOBS
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.connect(("127.0.0.1", port))
        started, count = time.monotonic(), 0
        while count < seconds * share * OSC_PER_S:
            time.sleep(0.001)
            while count < min(time.monotonic() - started, seconds) * share * OSC_PER_S:
                udp.send(sweep[count % len(sweep)])
                count += 1
        for name in OSC_KNOBS:
            udp.send(packet(f"/concat/{name}/norm", LAST_POSITION))
    sent.value = count


class Flooder:
    """Plays the input and the MIDI flood, and watches the right output for a change."""

    def __init__(self, server: JackServer) -> None:
        sound, rate = soundfile.read(
            sounds.ensure("loop", cache_folder() / "sounds"), always_2d=True
        )
        self._loop = 0.5 * soxr.resample(sound[:, 0], rate, RATE).astype(np.float32)
        self.flooding, self.midi_sent = 0.0, 0
        self.extra_midi: list[tuple[int, int, int]] = []
        self.changed_at: int | None = None  # Like `asked_at`, in JACK's frames.
        self.asked_at: int | None = None
        self._played, self._flooded, self._level = 0, 0.0, 0.0
        player = self.player = server.client("player")
        watcher = self.watcher = server.client("watcher")
        self._left, self._right = (player.outports.register(name) for name in ("left", "right"))
        self._midi, self._heard = (
            player.midi_outports.register("midi"),
            watcher.inports.register("in"),
        )
        player.set_process_callback(self._play)
        watcher.set_process_callback(self._watch)
        player.activate()
        watcher.activate()
        for port, name in ((self._left, "in_1"), (self._right, "in_2"), (self._midi, "midi_in")):
            player.connect(port, f"concat:{name}")
        player.connect("concat:out_2", self._heard)

    def close(self) -> None:
        self.player.close()
        self.watcher.close()

    def _play(self, frames: int) -> None:
        if self._played + frames > len(self._loop):
            self._played = 0
        self._left.get_array()[:] = self._loop[self._played : self._played + frames]
        self._right.get_array()[:] = 0.1
        self._played += frames
        self._midi.clear_buffer()
        self._flooded += frames * self.flooding
        while self.midi_sent < self._flooded * MIDI_PER_S / RATE:
            value = abs(self.midi_sent // 8 % 254 - 127)
            self._midi.write_midi_event(0, (0xB0, FLOOD_CCS[self.midi_sent % 2], value))
            self.midi_sent += 1
        while self.extra_midi:
            self._midi.write_midi_event(0, self.extra_midi.pop(0))
            self.asked_at = self.player.last_frame_time

    def _watch(self, _frames: int) -> None:
        heard = self._heard.get_array()
        if self.asked_at is None:
            self._level = float(heard[-1])
        elif self.changed_at is None and (moved := np.abs(heard - self._level) > 1e-6).any():
            self.changed_at = self.watcher.last_frame_time + int(moved.argmax())


def time_a_change(daemon: Daemon, player: Flooder, *, by_midi: bool, loud: bool) -> float:
    """Milliseconds from sending to the output port; infinity if it never came."""
    player.asked_at = player.changed_at = None
    time.sleep(random.uniform(0.01, 0.02))
    if by_midi:
        player.extra_midi.append((0xB0, 30, 127 * loud))
    else:
        player.asked_at = player.player.frame_time
        daemon.send("output_gain", 0.0 if loud else -6.0)
    time.sleep(0.2)  # The gain's own glide must be over before the next.
    if player.changed_at is None or player.asked_at is None:
        return math.inf
    return 1000 * (player.changed_at - player.asked_at) / RATE


def family(pid: int) -> list[int]:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *map(int, children)]


def own_memory_mb(pid: int) -> float:
    """Less the mapped corpora, whose pages come and go with what is played."""
    lines = [
        line for p in family(pid) for line in Path(f"/proc/{p}/status").read_text().split("\n")
    ]
    return sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


def cpu_s(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def packets_lost(port: int) -> int:
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    return sum(int(row[-1]) for row in rows if row[1].endswith(f":{port:04X}"))


def last_values_won(daemon: Daemon, player: Flooder) -> bool:
    player.extra_midi += [(0xB0, cc, value) for cc, value, _ in LAST_CCS.values()]
    time.sleep(0.3)
    expected = {f"{name}/norm": LAST_POSITION for name in OSC_KNOBS}
    expected |= {name: value for name, (_, _, value) in LAST_CCS.items()}
    return all(math.isclose(daemon.ask(path), v, abs_tol=1e-3) for path, v in expected.items())


def measure(
    daemon: Daemon, player: Flooder, seconds: float, share: float, headroom_ms: float
) -> dict[str, Any]:
    daemon.send("subscribe", free_port())  # Feedback is part of the work.
    while True:  # Until the neighbouring presets have been loaded.
        before, xruns = daemon.ask("status/memory_mb"), daemon.ask("status/xruns")
        time.sleep(2)
        if daemon.ask("status/memory_mb") == before:
            break
    idle_xruns = (daemon.ask("status/xruns") - xruns) / 2 * seconds
    context, pid = multiprocessing.get_context("spawn"), daemon.process.pid
    sent = context.Value("q", 0)
    sender = context.Process(target=flood, args=(daemon.port, seconds, share, sent))
    faults = {name: daemon.ask(f"status/{name}") for name in ("dropouts", "xruns")}
    started, cpu_before = time.monotonic(), cpu_s(pid)
    sender.start()
    player.flooding = share
    delays: dict[str, list[float]] = {"osc": [], "midi": []}
    memory: list[float] = []
    while sender.is_alive():
        way = "midi" if len(memory) // 2 % 2 else "osc"
        loud = len(memory) % 2 == 1
        delays[way].append(time_a_change(daemon, player, by_midi=way == "midi", loud=loud))
        memory.append(own_memory_mb(pid))
    player.flooding = 0.0
    cpu_share = (cpu_s(pid) - cpu_before) / (time.monotonic() - started)
    return {
        "osc_sent": sent.value,
        "osc_lost": packets_lost(daemon.port),
        "midi_sent": player.midi_sent,
        **{name: daemon.ask(f"status/{name}") - count for name, count in faults.items()},
        "xruns_at_the_idle_rate": round(idle_xruns),  # What this machine gives with no flood.
        "last_value_won": last_values_won(daemon, player),
        "memory_mb_early": round(memory[len(memory) // 5], 1),
        "memory_mb_end": round(memory[-1], 1),
        "control_cpu_share": round(cpu_share, 3),
        "hop_ms": round(1000 * daemon.ask("window") / 2 / RATE, 1),
        "headroom_ms": round(headroom_ms, 1),
        **{f"{way}_to_output_ms": spread(values) for way, values in delays.items()},
    }


def spread(values: list[float]) -> dict[str, float]:
    marks = np.percentile(values, [50, 99, 100], method="nearest")
    return dict(zip(("median", "p99", "max"), marks.round(1).tolist(), strict=True))


def verdicts(figures: dict[str, Any]) -> dict[str, bool]:
    worst_ms = max(figures[f"{way}_to_output_ms"]["p99"] for way in ("osc", "midi"))
    to_engine_ms = worst_ms - figures["headroom_ms"]
    return {
        "no dropout": figures["dropouts"] == 0,
        "flat memory": figures["memory_mb_end"] <= figures["memory_mb_early"] * (1 + FLAT),
        "the last value wins": figures["last_value_won"],
        "a level is at the output within a hop + 5 ms": worst_ms <= figures["hop_ms"] + ALLOWED_MS,
        # The search then takes a change up at its next hop.
        "the engine has a change within 5 ms": to_engine_ms <= ALLOWED_MS,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60, help="how long to flood, 2 or more")
    parser.add_argument("--block", type=int, default=128, help="JACK's block, in frames")
    parser.add_argument("--preset", default="ensemble")
    parser.add_argument("--flood", type=float, default=1, help="its share of the full rate")
    parser.add_argument("--latency", choices=USUAL_MS, default="normal")
    parser.add_argument("--headroom-ms", type=float)
    args = parser.parse_args()
    asked_ms = USUAL_MS[args.latency] if args.headroom_ms is None else args.headroom_ms
    headroom_ms = 1000 * math.ceil(asked_ms / 1000 * RATE / args.block) * args.block / RATE
    gc.disable()
    sys.setswitchinterval(0.0002)  # The JACK callbacks here share the GIL with this thread.
    with tempfile.TemporaryDirectory() as folder:
        (rig := Path(folder, "rig.yaml")).write_text(RIG)
        words = ("--config", rig, "--preset", args.preset, "--no-connect", "--set", "mix=0")
        words += (f"latency={args.latency}", "--headroom-ms", asked_ms)
        with (
            JackServer(RATE, args.block, patient=False) as server,
            Daemon(*words, server=server, env={"XDG_STATE_HOME": folder}) as daemon,
        ):
            player = Flooder(server)
            try:
                figures = measure(daemon, player, max(args.seconds, 2), args.flood, headroom_ms)
            finally:
                player.close()
    print(json.dumps(figures, indent=2))
    for claim, holds in (results := verdicts(figures)).items():
        print("pass" if holds else "FAIL", claim)
    return int(not all(results.values()))


if __name__ == "__main__":
    sys.exit(main())
