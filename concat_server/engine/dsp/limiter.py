"""The output's gain and its limiter, which looks a little ahead so as to turn down smoothly.

The gain comes after the look-ahead's delay, so that a move of it is heard that much sooner.
"""

import math

import numpy as np

from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles2D, Floats2D, Struct
from concat_server.engine.timing import LIMITER_S

CEILING = 0.98
_HOLD_S = 0.015  # Outlasts half a cycle of the lowest bass, which would otherwise distort.
_RELEASE_S = 0.08


class Limiter(Struct):
    level: Glide
    delay: Doubles2D  # Left, right, and the gain as it was then.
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
        self.latency = self.gains_sum = max(round(LIMITER_S * rate), 1)
        self.delay = np.tile([0.0, 0.0, 1.0], (self.latency, 1))
        self.hold, self.release = round(_HOLD_S * rate), 1 - math.exp(-1 / (_RELEASE_S * rate))
        self.this_hold = self.last_hold = self.gain = 1


@kernel
def limit(limiter: Limiter, goal: float, block: Floats2D, column: int) -> None:
    """Two columns of `block` (frames, channels), in place and `latency` samples late.

    Their level glides to `goal`.
    """
    delay, at, held_for, running = limiter.delay, limiter.at, limiter.held_for, limiter.gains_sum
    this_hold, last_hold, gain = limiter.this_hold, limiter.last_hold, limiter.gain
    level, is_gliding = limiter.level.value, not is_at_rest(limiter.level, goal)
    loudest = CEILING / (max(level, limiter.level.first_pole, goal) + 1e-30)
    release, kept = limiter.release, 1 - limiter.release
    for frame in block:
        if is_gliding:
            level = glide(limiter.level, goal)
            loudest = CEILING / (max(level, limiter.level.first_pole, goal) + 1e-30)
        left, right = frame[column], frame[column + 1]
        if not abs(left) + abs(right) < 1e30:
            left = right = np.float32(0)
            limiter.faults += 1
        if held_for == 0:
            last_hold, this_hold = this_hold, 1.0
        if abs(left) > loudest or abs(right) > loudest:
            this_hold = min(this_hold, loudest / max(abs(left), abs(right)))
        most = this_hold if this_hold < last_hold else last_hold
        gain = gain * kept + release
        gain = gain if gain < most else most
        # The mean over the look-ahead has come all the way down when the peak leaves the delay.
        running += gain - delay[at, 2]
        for side in range(2):
            sample = delay[at, side] * (level * running / len(delay))
            frame[column + side] = (
                sample if abs(sample) < CEILING else math.copysign(CEILING, sample)
            )
        delay[at, 0], delay[at, 1], delay[at, 2] = left, right, gain
        at = at + 1 if at + 1 < len(delay) else 0
        held_for = held_for + 1 if held_for + 1 < limiter.hold else 0
    limiter.at, limiter.held_for, limiter.gains_sum = at, held_for, running
    limiter.this_hold, limiter.last_hold, limiter.gain = this_hold, last_hold, gain
