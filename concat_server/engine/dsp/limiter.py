"""The safety limiter: looks a little ahead, so that it turns down smoothly and never clips."""

import math

import numpy as np

from concat_server.engine.kernels.jit import kernel

CEILING = 0.98
LOOKAHEAD_S = 0.0015
_HOLD_S = 0.015  # Outlasts half a cycle of the lowest bass, which would otherwise distort.
_RELEASE_S = 0.08
_THIS_HOLD, _LAST_HOLD, _GAIN, _SUM, _CLOCK = range(5)


class Limiter:
    def __init__(self, rate: int) -> None:
        self.latency = max(round(LOOKAHEAD_S * rate), 1)
        self._delay = np.zeros((self.latency, 3))  # Left, right, and the gain as it was then.
        self._delay[:, 2] = 1
        self._state = np.array([1.0, 1.0, 1.0, self.latency, 0])
        self._hold = round(_HOLD_S * rate)
        self._release = 1 - math.exp(-1 / (_RELEASE_S * rate))

    def process(self, block: np.ndarray) -> None:
        """Limits `block` (frames, 2) in place, `latency` samples late."""
        _limit(block, self._delay, self._state, self._hold, self._release)


@kernel
def _limit(
    block: np.ndarray, delay: np.ndarray, state: np.ndarray, hold: int, release: float
) -> None:
    clock, length = int(state[_CLOCK]), len(delay)
    at, held_for = clock % length, clock % hold
    this_hold, last_hold = state[_THIS_HOLD], state[_LAST_HOLD]
    gain, running = state[_GAIN], state[_SUM]
    for i in range(len(block)):
        left, right = block[i, 0], block[i, 1]
        if not abs(left) + abs(right) < 1e30:
            left = right = np.float32(0)
        if held_for == 0:
            last_hold, this_hold = this_hold, 1.0
        peak = max(abs(left), abs(right))
        if peak > CEILING:
            this_hold = min(this_hold, CEILING / peak)
        gain = min(this_hold, last_hold, gain + (1 - gain) * release)
        # The mean over the look-ahead has come all the way down when the peak leaves the delay.
        running += gain - delay[at, 2]
        for side in range(2):
            block[i, side] = min(max(delay[at, side] * (running / length), -CEILING), CEILING)
        delay[at, 0], delay[at, 1], delay[at, 2] = left, right, gain
        at = at + 1 if at + 1 < length else 0
        held_for = held_for + 1 if held_for + 1 < hold else 0
    state[_THIS_HOLD], state[_LAST_HOLD], state[_GAIN], state[_SUM] = (
        this_hold,
        last_hold,
        gain,
        running,
    )
    state[_CLOCK] = (clock + len(block)) % (length * hold)
