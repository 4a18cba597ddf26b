"""Makes the output as loud as the input, judged over a second or two."""

import math

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct

_LOUDNESS_S, _PEAK_S = 1.5, 0.15
_TRIM_S, _FIRST_TRIM_S = 0.19, 0.04  # How slowly the trim moves, and how long it first listens.
_LEAST_TRIM, _MOST_TRIM = 0.25, 3.0


class LoudnessTrim(Struct):
    gain: float
    goal: float
    sounded_s: float
    peak: float
    power_in: float
    power_out: float


@kernel
def compare_loudness(trim: LoudnessTrim, power_in: float, power_out: float, seconds: float) -> None:
    if power_in == 0 or not power_out < math.inf:  # One bad number would stay in the sums for good.
        return
    speed = seconds / _LOUDNESS_S
    trim.sounded_s += seconds
    trim.power_in += (power_in - trim.power_in) * speed
    trim.power_out += (power_out / trim.gain**2 - trim.power_out) * speed
    # A loud passage would otherwise outweigh the quiet one after it for ten seconds.
    trim.peak = max(power_in, trim.peak * math.exp(-seconds / _PEAK_S))
    kept = min(trim.peak / trim.power_in, 1.0)
    trim.power_in, trim.power_out = trim.power_in * kept, trim.power_out * kept
    goal = math.sqrt(trim.power_in / (trim.power_out + 1e-30))
    trim.goal = min(max(goal, _LEAST_TRIM), _MOST_TRIM)


@kernel
def move_trim(trim: LoudnessTrim, seconds: float) -> float:
    """Quickly at first, so that a new deck is at its level before it has faded in."""
    if trim.sounded_s > _FIRST_TRIM_S:
        trim.gain += (trim.goal - trim.gain) * seconds / min(trim.sounded_s / 4, _TRIM_S)
    return trim.gain
