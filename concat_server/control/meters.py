"""Reads levels and sounding grains from the shared state."""

import math
from typing import Any

import numpy as np

from concat_server.audio.shared_state import Grain, SharedState
from concat_server.control.playable import Playable

FLOOR_DB = -120.0


def _db(amplitude: float) -> float:
    return max(20 * math.log10(amplitude), FLOOR_DB) if 0 < amplitude < math.inf else FLOOR_DB


class Meters:
    """Each level covers the last `window_s`, so that no peak falls between two readings."""

    def __init__(self, shared: SharedState, instrument: Playable, window_s: float) -> None:
        self._shared, self._instrument = shared, instrument
        self._rate = int(instrument.status()["rate"])
        self._frames = round(window_s * self._rate)
        self._grains: list[Grain] = []

    def input_rms(self, seconds: float, layer: str = "") -> float:
        powers = self._shared.powers("target", round(seconds * self._rate))
        if layer in (layers := self._instrument.layers):  # For a moment, a swap has fewer.
            powers = powers[: self._shared.target_of[layers.index(layer)] + 1][-1:]
        return math.sqrt(powers.max())

    def levels_db(self, kind: str) -> list[float]:
        """The RMS and the peak, of the loudest ring."""
        frames = self._frames + int(self._shared["block"])
        peak = float(np.abs(self._shared.latest(kind, frames)).max())
        return [_db(math.sqrt(self._shared.powers(kind, frames).max())), _db(peak)]

    def layers(self) -> list[Any]:
        """Their number, then for each its name, the RMS that it hears, and its own and its peak."""
        shared, fields = self._shared, list[Any]()
        heard = np.sqrt(shared.powers("target", self._frames)).take(shared.target_of, mode="clip")
        for name, rms, played in zip(self._instrument.layers, heard, shared.levels, strict=False):
            fields += [name, *map(_db, (rms, *played))]
        return [len(fields) // 4, *fields]

    def grains(self) -> list[Any]:
        """Their number, then for each its file's name, the seconds into it and its level."""
        if (sounding := self._shared.sounding_grains()) is not None:
            self._grains = sounding
        files = self._instrument.files
        rows = [
            (files[file].replace("\\", "/").rpartition("/")[2], seconds, _db(level))
            for file, seconds, level, *_ in self._grains
            if file < len(files)  # For a moment, a swap has the new files and the old grains.
        ]
        return [len(rows), *(field for row in rows for field in row)]
