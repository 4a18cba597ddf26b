"""The input's last minutes, which rolling layers are made of. Notes are no part of it."""

import math

import numpy as np

from concat_server.engine.kernels.structs import Floats2D, Struct, aligned

_SPARE_S = 2.0  # The oldest may be overwritten while another thread is reading.
_WHOLE_FRAMES = 1 << 13  # So that no piece that the input ring writes runs over the end.


class InputHistory(Struct):
    sides: Floats2D
    now: int

    def __init__(self, rate: int, seconds: float) -> None:
        frames = math.ceil((seconds + _SPARE_S) * rate / _WHOLE_FRAMES) * _WHOLE_FRAMES
        self.sides, self.seconds = aligned(2, frames if seconds else 0), seconds

    def take_over(self, shorter: "InputHistory") -> None:
        end = shorter.now
        if count := min(end, shorter.sides.shape[1]):
            places = np.arange(end - count, end) % self.sides.shape[1]
            self.sides[:, places] = shorter.read(end - count, count)

    def read(self, start: int, count: int) -> np.ndarray:
        """(2, count) from sample number `start`. It may be a view."""
        at = start % self.sides.shape[1]
        early = self.sides[:, at : at + count]
        if (late := count - early.shape[1]) > 0:
            return np.concatenate((early, self.sides[:, :late]), axis=1)
        return early
