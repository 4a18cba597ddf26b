"""Keeps searches that play the same note from cancelling, since none hears the others."""

from collections.abc import Sequence

import numpy as np

_CANCELLED = -0.6  # Of the power that two sounds have apart: 4 dB is lost.
_SILENT = 1e-12
_PATIENCE_S = 0.045  # Two pitches that beat get over it sooner by themselves.


class SearchPolarity:
    """`signs` has 1 or -1 for each search. A fader that glides from one to the other is no dip."""

    def __init__(self, searches: int, hop: int, rate: int) -> None:
        self.signs = [1.0] * searches
        self._cancelled_s, self._hop_s = [0.0] * searches, hop / rate
        self._earlier, self._own = np.zeros((2, 2, hop), np.float32)

    def judge(self, segments: Sequence[np.ndarray], gains: Sequence[float]) -> None:
        """By the hop that each has just played. One that cancels those before it is turned over."""
        earlier, own = self._earlier, self._own
        earlier[:] = 0
        for number, (segment, gain) in enumerate(zip(segments, gains, strict=True)):
            np.multiply(segment, gain * self.signs[number], out=own)
            apart = float(np.vdot(own, own) + np.vdot(earlier, earlier))
            is_cancelled = 2 * float(np.vdot(own, earlier)) < _CANCELLED * apart
            self._cancelled_s[number] = (self._cancelled_s[number] + self._hop_s) * is_cancelled
            if self._cancelled_s[number] >= _PATIENCE_S:
                self.signs[number], self._cancelled_s[number] = -self.signs[number], 0.0
                own *= -1
            elif apart < _SILENT:  # Upright, grains are in step with the dry sound.
                self.signs[number] = 1.0
            earlier += own
