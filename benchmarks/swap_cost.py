"""What a swap costs: the time to build a deck, and the xruns while it is built and faded to.

    python -m benchmarks.swap_cost CORPUS CLIP

The audio process's own parts run here, on a dummy JACK server at 128 frames with no headroom. Each
figure is the median of twenty swaps, which take turns. Linux only.
"""

import argparse
import os
import socket
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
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
from concat_server.config.rig.audio_section import AudioRig
from concat_server.corpus.build import build
from concat_server.corpus.rolling import Rolling
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import MAX_ROLLING_S, Settings
from concat_server.system.clock import clock_s
from tests.support.jack import JackServer

RATE, BLOCK, SWAPS, SETTLE_S = 48_000, 128, 20, 0.5


class Stage:
    """Plays `clip`, of which it has already heard enough to fill any rolling layer."""

    def __init__(self, process: AudioProcess, link: Connection, clip: Path, first: Play) -> None:
        self._process, self._link = process, link
        self._ask(Open(AudioRig(backend="jack", loop=clip, headroom_ms=0), "swaps"))
        self._ask(first)
        past = np.resize(process._loop, (round(MAX_ROLLING_S * RATE), 2))
        process._engine.process(past, np.empty_like(past))
        self._ask(Start())

    def swap(self, request: Play | None) -> list[float]:
        """The ms that building took, the engine's share of the time, and the xruns."""
        shared, driver, began_s = self._process._shared, self._process._driver, clock_s()
        xruns, busy_s = shared.xruns, driver.busy_s
        if request:
            self._ask(request)
        built_s = clock_s() - began_s
        time.sleep(SETTLE_S)
        load = (driver.busy_s - busy_s) / (clock_s() - began_s)
        return [1000 * built_s, 100 * load, shared.xruns - xruns]

    def _ask(self, request: Request) -> object:
        self._link.send(request)
        while isinstance(answer := self._link.recv(), Rewired):
            pass
        if isinstance(answer, Exception):
            raise answer
        return answer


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
    row("latency", "Swap to", "Built in (ms)", "Load (%)", "Xruns")
    with open_stage(args.clip, Play(layers, Settings(), 0)) as stage:
        for latency in ("normal", "low"):
            settings, figures = Settings(latency=latency), defaultdict(list)
            swaps = {
                "files": Play(layers[:1], settings, 0),
                "files and a rolling layer": Play(layers, settings, 0),
                "no swap": None,
            }
            for _, name in product(range(SWAPS), swaps):
                figures[name].append(stage.swap(swaps[name]))
            for name in swaps:
                row(latency, name, *np.median(figures[name], axis=0).round(1))


if __name__ == "__main__":
    main()
