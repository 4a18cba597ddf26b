"""How far quantised grains are heard from the beat of a second Link peer, on a dummy JACK server.

    python -m benchmarks.link [--xruns]

It makes a network namespace for itself, and so needs root. With `--xruns` it stops its JACK server
for 10 to 40 ms, about once in two seconds.
"""

import asyncio
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import aalink
import numpy as np
from scipy.ndimage import minimum_filter1d

from concat_server.audio.backends.jack_client import playback_latency
from tests.support.daemon import Daemon
from tests.support.jack import JackServer, Probe
from tests.support.network import NETWORK
from tests.support.signals import noise, note_changes, tone, write
from tests.support.waiting import until

RATE, BLOCK, TEMPO, SECONDS, MOST_MS = 48_000, 256, 133, 40, 5
PITCHES_HZ = (300, 500, 800, 1300, 2100)


class TimedProbe(Probe):
    """Keeps each block with the time at which its cycle began."""

    def _record(self, _frames: int) -> None:
        into_cycle_s = self.recorder.frames_since_cycle_start / RATE
        self.blocks.append((time.perf_counter() - into_cycle_s, self._ins[1].get_array().copy()))

    blocks: list[tuple[float, np.ndarray]] = []  # noqa: RUF012


def play(server: JackServer, *, with_xruns: bool) -> None:
    end_s, dice = time.monotonic() + SECONDS, np.random.default_rng(0)
    while time.monotonic() < end_s:
        if with_xruns:
            server.process.send_signal(signal.SIGSTOP)
            time.sleep(dice.uniform(0.01, 0.04))
            server.process.send_signal(signal.SIGCONT)
        time.sleep(dice.uniform(1, 3))


async def measure(folder: str, *, with_xruns: bool) -> dict[str, float]:
    for hz in PITCHES_HZ:
        write(Path(folder, f"{hz}.wav"), tone(hz, 3))
    peer = aalink.Link(TEMPO)
    peer.quantum, peer.enabled = 4, True
    await asyncio.sleep(1)
    values = ["quantise=0.5", "polyphony=1", "grain_length=60", "fit=0.2"]
    with (
        JackServer(RATE, BLOCK) as server,
        Daemon("--corpus", folder, "--link", "--set", *values, server=server) as daemon,
        TimedProbe(server, noise(1, RATE)).patch() as probe,
    ):
        until(lambda: round(daemon.ask("tempo")) == TEMPO, "the peer's tempo")
        time.sleep(3)
        probe.blocks.clear()
        play(server, with_xruns=with_xruns)
        times_s, blocks = zip(*probe.blocks[:], strict=True)
        # The probe's callbacks can interrupt a reading, which would shift every start alike.
        readings = [(time.perf_counter(), peer.beat, time.perf_counter()) for _ in range(20)]
        read_s, beat, _ = min(readings, key=lambda reading: reading[2] - reading[0])
        on_its_way = playback_latency(probe.player.get_port_by_name("concat:out_1"))
        xruns = daemon.ask("status/xruns")
    # When each block was due. A cycle is often late and never early, and an xrun only delays those
    # after it, so the earliest of the next few tells.
    due_s = np.arange(len(blocks)) * BLOCK / RATE
    origins_s = minimum_filter1d(np.array(times_s) - due_s, 21, mode="nearest", origin=-10)
    starts = note_changes(np.concatenate(blocks), PITCHES_HZ, RATE)
    heard_s = origins_s[starts // BLOCK] + (starts + on_its_way) / RATE
    lines = 2 * (beat + (heard_s - read_s) * TEMPO / 60)
    errors_ms = (lines - lines.round()) * 30_000 / TEMPO
    return {
        "starts": len(starts),
        "share_within_5_ms": round(float((np.abs(errors_ms) < MOST_MS).mean()), 3),
        "median_ms": round(float(np.median(errors_ms)), 2), "xruns": xruns,
        "output_latency_ms": round(1000 * on_its_way / RATE, 1),
    }  # fmt: skip


if __name__ == "__main__":
    if "apart" not in sys.argv:
        inside = f'{NETWORK} && exec "$0" -m benchmarks.link apart "$@"'
        os.execvp(
            "unshare", ["unshare", "--net", "sh", "-c", inside, sys.executable, *sys.argv[1:]]
        )
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(figures := asyncio.run(measure(folder, with_xruns="--xruns" in sys.argv))))
    sys.exit("too many were off the beat" if figures["share_within_5_ms"] < 0.95 else 0)
