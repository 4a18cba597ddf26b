"""Reads levels and sounding grains from the panel."""

import math
from typing import Any

import numpy as np

from concat_server.audio.shared_state import Panel
from concat_server.control.playable import Playable

FLOOR_DB = -120.0


def _db(amplitude: float) -> float:
    return max(20 * math.log10(amplitude), FLOOR_DB) if 0 < amplitude < math.inf else FLOOR_DB


def _rms(sound: np.ndarray) -> float:
    return math.sqrt(float(np.vdot(sound, sound)) / max(sound.size, 1))


class Meters:
    """Each level covers the last `window_s`, so that no peak falls between two readings."""

    def __init__(self, panel: Panel, instrument: Playable, window_s: float) -> None:
        self._panel, self._instrument = panel, instrument
        self._rate = int(instrument.status()["rate"])
        self._frames = round(window_s * self._rate)
        self._grains: list[tuple[int, float, float]] = []

    def input_rms(self, seconds: float) -> float:
        return _rms(self._panel.latest("target", round(seconds * self._rate)))

    def levels_db(self, ring: str) -> list[float]:
        """The RMS and the peak."""
        sound = self._panel.latest(ring, self._frames + int(self._panel["block"]))
        return [_db(_rms(sound)), _db(float(np.abs(sound).max()))]

    def grains(self) -> list[Any]:
        """Their number, then for each its file's name, the seconds into it and its level."""
        if (sounding := self._panel.sounding_grains()) is not None:
            self._grains = sounding
        files = self._instrument.files
        rows = [
            (files[file].replace("\\", "/").rpartition("/")[2], seconds, _db(level))
            for file, seconds, level in self._grains
            if file < len(files)  # For a moment, a swap has the new files and the old grains.
        ]
        return [len(rows), *(field for row in rows for field in row)]
