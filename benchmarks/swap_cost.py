"""How long a block waits for the engine while a deck is built, faded to and the old one freed.

    python -m benchmarks.swap_cost CORPUS CLIP

The audio process's own parts run here, on a dummy JACK server at 256 frames. Each figure is the
worst block's in a swap, as the median of twenty. The machine's stalls lengthen the waits, but not
the count of the engine's stops for Python's lock. The kinds of swap take turns, each with the
builder giving way to the engine and then not. Linux only.
"""

import argparse
import os
import resource
import socket
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import product
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Thread

import numpy as np

from benchmarks.material import row
from concat_server.audio.audio_process import AudioProcess
from concat_server.audio.messages import Open, Play, Request, Rewired, Start
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.rig import AudioRig
from concat_server.corpus.build import build
from concat_server.corpus.rolling import Rolling
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import MAX_ROLLING_S, Settings
from concat_server.system.clock import clock_s
from tests.support.jack import JackServer

RATE, BLOCK, SWAPS, SETTLE_S = 48_000, 256, 20, 0.5


class Stage:
    """Plays `clip`, of which it has already heard enough to fill any rolling layer."""

    def __init__(self, process: AudioProcess, link: Connection, clip: Path, first: Play) -> None:
        self._process, self._link, self._turns = process, link, []
        self._ask(Open(AudioRig(backend="jack", loop=clip), "swaps"))
        self._ask(first)
        process._loop.fill(past := np.zeros((round(MAX_ROLLING_S * RATE), 2), np.float32))
        process._engine.process(past, np.empty_like(past))
        self._ask(Start())
        self._turn, process._engine_thread._turn = process._engine_thread._turn, self._timed_turn
        self._giving_way = process._giving_way

    def swap(self, request: Play | None, *, gives_way: bool) -> list[float]:
        """A block's longest wait in ms, the most stops in one, and the ms that building took."""
        self._process._giving_way = self._giving_way if gives_way else nullcontext
        self._turns, began_s = [], clock_s()
        while request and not self._ask(request):
            self._turns, began_s = [], clock_s()  # Its kernels are still being compiled.
        built_s = clock_s() - began_s
        time.sleep(SETTLE_S)
        return [*map(max, zip(*self._turns[:], strict=True)), 1000 * built_s]

    def _ask(self, request: Request) -> object:
        self._link.send(request)
        while isinstance(answer := self._link.recv(), Rewired):
            pass
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _timed_turn(self) -> bool:
        shared = self._process._shared
        came_s = shared["origin_s"] + int(shared["rendered"]) / RATE
        stops = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw
        if has_played := self._turn():
            stops = resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw - stops
            self._turns.append((1000 * (clock_s() - came_s), stops))
        return has_played


@contextmanager
def open_stage(clip: Path, first: Play) -> Iterator[Stage]:
    with JackServer(RATE, BLOCK, patient=False) as server, socket.socket() as bell:
        os.environ.update(server.env)
        process, (ours, theirs) = AudioProcess(SharedState(), bell), Pipe()
        (serving := Thread(target=process.serve, args=[theirs])).start()
        try:
            yield Stage(process, ours, clip, first)
        finally:
            ours.send(None)
            serving.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("clip", type=Path)
    args, analysis = parser.parse_args(), Analysis.of(Settings(), RATE)
    files = build(find_samples([Source(str(args.corpus))]), analysis).manifest
    layers = (files, Rolling("live", MAX_ROLLING_S, analysis))
    row("latency", "Swap to", "Wait (ms)", "Stops", "Built in (ms)", "The same, not giving way")
    with open_stage(args.clip, Play(layers, Settings(), 0)) as stage:
        for latency in ("normal", "low"):
            settings, figures = Settings(latency=latency), defaultdict(list)
            swaps = {
                "files and a rolling layer, with one-shots": Play(
                    layers, replace(settings, one_shot=1), 0
                ),
                "files": Play(layers[:1], settings, 0),
                "files and a rolling layer": Play(layers, settings, 0),
                "no swap": None,
            }
            for _, gives_way, name in product(range(SWAPS), (True, False), swaps):
                figures[name, gives_way].append(stage.swap(swaps[name], gives_way=gives_way))
            for name in swaps:
                medians = [np.median(figures[name, way], axis=0) for way in (True, False)]
                row(latency, name, *np.ravel(medians).round(1))


if __name__ == "__main__":
    main()
