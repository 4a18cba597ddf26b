"""An output's limiter, which looks a little ahead so as to turn down smoothly."""

import math

import numpy as np

from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Floats2D, Struct
from concat_server.engine.timing import LIMITER_S

CEILING = 0.98
_HOLD_S = 0.015  # Outlasts half a cycle of the lowest bass, which would otherwise distort.
_RELEASE_S = 0.08
_NO_NUMBER = 1e30


def look_ahead(rate: int) -> int:
    """In frames."""
    return max(round(LIMITER_S * rate), 1)


class Limiter(Struct):
    level: Glide
    latency: int  # Its look-ahead.
    gains: Doubles  # Over that.
    hold: int
    release: float
    at: int
    held_for: int
    this_hold: float
    last_hold: float
    gain: float
    gains_sum: float
    faults: int  # Samples that were no number, and were silenced.

    def __init__(self, rate: int, level: float) -> None:
        self.level = Glide(level, rate)
        self.latency = self.gains_sum = look_ahead(rate)
        self.gains = np.ones(self.latency)
        self.hold, self.release = round(_HOLD_S * rate), 1 - math.exp(-1 / (_RELEASE_S * rate))
        self.this_hold = self.last_hold = self.gain = 1


@kernel
def limit(limiter: Limiter, goal: float, coming: Floats2D, block: Floats2D, column: int) -> None:
    """Two columns of `block` (frames, channels), in place. Their level glides to `goal`.

    The rows of `coming` are the same sound, `latency` samples sooner.
    """
    gains, at, held_for, running = limiter.gains, limiter.at, limiter.held_for, limiter.gains_sum
    this_hold, last_hold, gain = limiter.this_hold, limiter.last_hold, limiter.gain
    level, is_gliding = limiter.level.value, not is_at_rest(limiter.level, goal)
    loudest = CEILING / (max(level, limiter.level.first_pole, goal) + 1e-30)
    release, kept = limiter.release, 1 - limiter.release
    for i in range(len(block)):
        if is_gliding:
            level = glide(limiter.level, goal)
            loudest = CEILING / (max(level, limiter.level.first_pole, goal) + 1e-30)
        left, right = abs(coming[0, i]), abs(coming[1, i])
        if held_for == 0:
            last_hold, this_hold = this_hold, 1.0
        if (left > loudest or right > loudest) and left + right < _NO_NUMBER:
            this_hold = min(this_hold, loudest / max(left, right))
        most = this_hold if this_hold < last_hold else last_hold
        gain = gain * kept + release
        gain = gain if gain < most else most
        # The mean over the look-ahead has come all the way down when the peak arrives.
        running += gain - gains[at]
        gains[at] = gain
        frame = block[i, column : column + 2]
        if not abs(frame[0]) + abs(frame[1]) < _NO_NUMBER:
            frame[0] = frame[1] = 0
            limiter.faults += 1
        for side in range(2):
            sample = frame[side] * (level * running / len(gains))
            frame[side] = sample if abs(sample) < CEILING else math.copysign(CEILING, sample)
        at = at + 1 if at + 1 < len(gains) else 0
        held_for = held_for + 1 if held_for + 1 < limiter.hold else 0
    limiter.at, limiter.held_for, limiter.gains_sum = at, held_for, running
    limiter.this_hold, limiter.last_hold, limiter.gain = this_hold, last_hold, gain
