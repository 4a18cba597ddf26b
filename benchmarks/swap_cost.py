"""How long a block waits for the engine while a deck is built, faded to and the old one freed.

    python -m benchmarks.swap_cost CORPUS CLIP

The audio process's own parts run here, on a dummy JACK server at 256 frames. Each figure is the
longest wait in one swap, as the median of twelve, which leaves the machine's stalls out.
"""

import argparse
import os
import socket
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path
from threading import Thread

from concat_server.audio.audio_process import AudioProcess
from concat_server.audio.messages import Open, Play, Rewired, Start
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.rig import AudioRig
from concat_server.corpus.build import build
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import MAX_ROLLING_S, Settings
from concat_server.system.clock import clock_s
from tests.support.jack import JackServer

RATE, BLOCK, SWAPS, SETTLE_S = 48_000, 256, 12, 0.5


def time_blocks(process: AudioProcess, shared: SharedState) -> list[float]:
    """A list that gains, at each of the engine's turns, how long ago its first block came."""
    thread, waits_s = process._engine_thread, []
    turn = thread._turn

    def timed_turn() -> bool:
        came_s = shared["origin_s"] + int(shared["rendered"]) / RATE
        if has_played := turn():
            waits_s.append(clock_s() - came_s)
        return has_played

    thread._turn = timed_turn
    return waits_s


def time_swaps(ask: Callable[[object], None], both: Play, waits_s: list[float]) -> None:
    swaps = {
        "to files": replace(both, manifests=both.manifests[:1]),
        "to files and a rolling layer": both,
        "no swap": None,
        "to those, with one-shots": replace(both, settings=replace(both.settings, one_shot=1)),
    }
    for name, request in swaps.items():
        worst_s, built_s = [], []
        for _ in range(SWAPS):
            waits_s.clear()
            began_s = clock_s()
            if request:
                ask(request)
            built_s.append(clock_s() - began_s)
            time.sleep(SETTLE_S)
            worst_s.append(max(waits_s))
        worst_ms, built_ms = (1000 * statistics.median(x) for x in (worst_s, built_s))
        print(
            f"{both.settings.latency}, {name}: waits {worst_ms:.1f} ms, built in {built_ms:.0f} ms"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("clip", type=Path)
    args, analysis = parser.parse_args(), Analysis.of(Settings(), RATE)
    files = build(find_samples([Source(str(args.corpus))]), analysis).manifest
    both = Play((files, Rolling("live", MAX_ROLLING_S, analysis)), Settings(), 0)
    with JackServer(RATE, BLOCK, patient=False) as server, socket.socket() as bell:
        os.environ.update(server.env)
        process, (ours, theirs) = AudioProcess(shared := SharedState(), bell), Pipe()
        (serving := Thread(target=process.serve, args=[theirs])).start()

        def ask(request: object) -> None:
            ours.send(request)
            while isinstance(answer := ours.recv(), Rewired):
                pass
            assert not isinstance(answer, Exception), answer

        try:
            for request in (Open(AudioRig(backend="jack", loop=args.clip), "swaps"), both, Start()):
                ask(request)
            waits_s = time_blocks(process, shared)
            time.sleep(MAX_ROLLING_S)  # So that a rolling layer starts full.
            for latency in ("normal", "low"):
                time_swaps(ask, replace(both, settings=Settings(latency=latency)), waits_s)
        finally:
            ours.send(None)
            serving.join()


if __name__ == "__main__":
    main()
