"""What the page draws: the outlines of the sounding files, and the grains' places in them."""

import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from concat_server.audio.shared_state import SharedState
from concat_server.corpus import cache
from concat_server.corpus.build import Built
from concat_server.corpus.paths import printable
from concat_server.engine.corpus.tables import TAKE, WINDOW
from concat_server.engine.dsp.features import Analysis
from concat_server.errors import ConcatError

COLUMNS = 400  # In an outline, at most.
MOST_FILES = 64  # In one request.


class Sounding:
    """One deck's files, numbered layer after layer. `mark` changes when they do."""

    def __init__(self, layers: Mapping[str, Built]) -> None:
        self._layers = dict(layers)
        self.counts = [len(built.files) for built in layers.values()]
        names = "\0".join(f"{name}\0{built.manifest}" for name, built in layers.items())
        self.mark = zlib.crc32(os.fsencode(names))

    def outlines(self, numbers: Sequence[int]) -> dict[str, Any]:
        """From the analysis in the cache, so that no file is decoded. It reads the disk."""
        if max(numbers) >= sum(self.counts):
            raise ConcatError(f"there is no file {max(numbers)}: {sum(self.counts)} are sounding")
        found, first = [], 0
        for built in self._layers.values():
            if mine := [n for n in numbers if first <= n < first + len(built.files)]:
                if not (manifest := cache.read(built.manifest)):
                    raise ConcatError("the sounding corpus is no longer in the cache")
                for number in mine:
                    name = printable(PurePath(built.files[number - first]).name)
                    seconds, levels = _outline(manifest, number - first)
                    found.append(dict(file=number, name=name, seconds=seconds, levels=levels))
            first += len(built.files)
        return {"deck": self.mark, "outlines": found}


class GrainPicture:
    def __init__(self, shared: SharedState, layers: Callable[[], Mapping[str, Built]]) -> None:
        self._shared, self._layers = shared, layers
        self._grains: list[tuple[int, float, float]] = []

    def sounding(self) -> Sounding:
        return Sounding(self._layers())

    def grains(self) -> dict[str, Any]:
        """Unlike `meter/grains` it gives files by number, since two may have the same name."""
        if (grains := self._shared.sounding_grains()) is not None:
            self._grains = grains
        deck = self.sounding()
        rows = [
            (file, round(seconds, 3), round(min(level, 1.0), 5))
            for file, seconds, level in self._grains
            if file < sum(deck.counts)
        ]
        return {"deck": deck.mark, "layers": deck.counts, "grains": rows}


def _outline(manifest: cache.Stored, file: int) -> tuple[float, list[int]]:
    """The seconds to the end of the file's last sound, and its level along them, 0 to 100."""
    analysis = Analysis(**manifest.notes["analysis"])
    takes = manifest.arrays["takes"].view(TAKE)
    rms = manifest.arrays["windows"].view(WINDOW)["rms"]
    if not len(takes := takes[takes["file"] == file]):
        return 0.0, []
    seconds = float((takes["start_s"] + takes["frames"] * takes["speed"] / analysis.rate).max())
    steps_s = takes["speed"] * analysis.hop / analysis.rate
    # No finer than the windows, or there would be gaps between them.
    levels = np.zeros(min(max(int(seconds / steps_s.min()), 1), COLUMNS), np.float32)
    for take, step_s in zip(takes, steps_s, strict=True):
        times = take["start_s"] + step_s * np.arange(take["windows"])
        columns = np.clip((times * len(levels) / seconds).astype(int), 0, len(levels) - 1)
        np.maximum.at(levels, columns, rms[take["first"] :][: take["windows"]])
    return seconds, np.rint(100 * levels / max(float(levels.max()), 1e-9)).astype(int).tolist()
