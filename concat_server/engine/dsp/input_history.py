"""The input's last minutes, from which a rolling layer starts full."""

import numpy as np

from concat_server.engine.dsp.input_ring import HEARD_LEFT, HEARD_RIGHT, InputRing

_SPARE_S = 2.0  # The oldest may be overwritten while another thread is reading.


class InputHistory:
    def __init__(self, rate: int, seconds: float) -> None:
        self.now = 0
        # Filled, not zeroed by the system, which would leave the audio thread to fault pages in.
        self._sides = np.full((2, round((seconds + _SPARE_S) * rate)), 0, np.float32)

    def follow(self, ring: InputRing) -> None:
        """Call it before notes are blended in, which are no part of the input."""
        while self.now < ring.now:
            at = self.now % ring.samples.shape[1]
            self.write(ring.samples[HEARD_LEFT : HEARD_RIGHT + 1, at : at + ring.now - self.now])

    def write(self, sides: np.ndarray) -> None:
        at = self.now % self._sides.shape[1]
        early = self._sides[:, at : at + sides.shape[1]]
        early[:] = sides[:, : early.shape[1]]
        if (late := sides.shape[1] - early.shape[1]) > 0:
            self._sides[:, :late] = sides[:, -late:]
        self.now += sides.shape[1]

    def read(self, start: int, count: int) -> np.ndarray:
        """(2, count) from sample number `start`. It may be a view."""
        at = start % self._sides.shape[1]
        early = self._sides[:, at : at + count]
        if (late := count - early.shape[1]) > 0:
            return np.concatenate((early, self._sides[:, :late]), axis=1)
        return early
