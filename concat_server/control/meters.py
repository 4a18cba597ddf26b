"""Reads levels and sounding grains from the shared state."""

import math
from typing import Any

import numpy as np

from concat_server.audio.shared_state import Grain, SharedState
from concat_server.control.playable import Playable

FLOOR_DB = -120.0


def _db(amplitude: float) -> float:
    return max(20 * math.log10(amplitude), FLOOR_DB) if 0 < amplitude < math.inf else FLOOR_DB


def _rms(sound: np.ndarray) -> float:
    return math.sqrt(float(np.vdot(sound, sound)) / max(sound.size, 1))


class Meters:
    """Each level covers the last `window_s`, so that no peak falls between two readings."""

    def __init__(self, shared: SharedState, instrument: Playable, window_s: float) -> None:
        self._shared, self._instrument = shared, instrument
        self._rate = int(instrument.status()["rate"])
        self._frames = round(window_s * self._rate)
        self._grains: list[Grain] = []

    def input_rms(self, seconds: float) -> float:
        return _rms(self._shared.latest("target", round(seconds * self._rate)))

    def levels_db(self, ring: str) -> list[float]:
        """The RMS and the peak."""
        sound = self._shared.latest(ring, self._frames + int(self._shared["block"]))
        return [_db(_rms(sound)), _db(float(np.abs(sound).max()))]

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
