"""Whole sounds in memory."""

import logging
from pathlib import Path

import numpy as np
import soxr

from concat_server.corpus.decoding.decode import open_stream
from concat_server.corpus.paths import visible

log = logging.getLogger(__name__)


def read_audio(path: Path) -> tuple[np.ndarray, int]:
    """float32 (frames, 1 or 2) and its rate. Further channels fold into left and right."""
    with open_stream(path) as stream:
        nothing = np.zeros((0, stream.channels), np.float32)
        sound = np.concatenate([nothing, *stream.blocks])
    for remark in stream.remarks:
        log.warning("%s", visible(remark))  # The audio process has no formatter of ours.
    return sound, stream.rate


def convert_rate(sound: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    return sound if rate == new_rate or not len(sound) else soxr.resample(sound, rate, new_rate)


def as_stereo(sound: np.ndarray) -> np.ndarray:
    """Contiguous float32 (frames, 2), as the engine takes it."""
    return np.require(np.broadcast_to(sound, (len(sound), 2)), np.float32, ["C", "W"])


class Loop:
    """A sound that plays round and round, at `new_rate`."""

    def __init__(self, sound: np.ndarray, rate: int, new_rate: int) -> None:
        sound = convert_rate(sound, rate, new_rate)
        sound = sound if len(sound) > 1 else np.zeros((4096, sound.shape[1]), np.float32)
        self.sound = as_stereo(sound) if sound.shape[1] <= 2 else sound
        self._at = 0

    def fill(self, block: np.ndarray) -> None:
        while len(block):
            piece = self.sound[self._at : self._at + len(block)]
            block[: len(piece)] = piece
            block, self._at = block[len(piece) :], (self._at + len(piece)) % len(self.sound)
