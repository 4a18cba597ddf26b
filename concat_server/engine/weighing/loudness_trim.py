"""Makes the output as loud as the input over a second or two, and never far from that.

The grains match the input's spectrum, and what power that takes depends on both sounds: a noise
needs far more than a sine to fill the same bins. So it leaps whenever either of them changes.
"""

import math
from typing import Annotated

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Struct

_LOUDNESS_S, _PEAK_S = 1.5, 0.15
_TRIM_S, _FIRST_TRIM_S = 0.19, 0.04  # How slowly the trim moves, and how long it first listens.
_LEAST_TRIM, _MOST_TRIM = 0.01, 8.0
# Against the input's power: the most and the least, over how long, and how soon that is seen to.
_CEILING, _BURST_S, _DUCKING_S = 1.8, 0.04, 0.008
_FLOOR, _LULL_S, _RAISING_S = 0.5, 0.15, 0.06


class LoudnessTrim(Struct):
    gain: float
    goal: float
    glide_s: float
    sounded_s: float
    peak: float
    # Powers: the input's, and the grains' without the trim.
    usual: Annotated[Doubles, 2]
    burst: Annotated[Doubles, 2]
    lull: Annotated[Doubles, 2]

    def __init__(self) -> None:
        self.gain = self.goal = self.glide_s = 1.0


@kernel
def compare_loudness(trim: LoudnessTrim, power_in: float, power_out: float, seconds: float) -> None:
    """Of the last so many seconds. `power_out` is without the trim."""
    if power_in == 0 or not power_out < math.inf:  # One bad number would stay in the sums for good.
        return
    made, trim.sounded_s = power_out + 1e-30, trim.sounded_s + seconds
    _average(trim.usual, power_in, made, seconds / _LOUDNESS_S)
    _average(trim.burst, power_in, made, min(seconds / _BURST_S, 1.0))
    _average(trim.lull, power_in, made, min(seconds / _LULL_S, 1.0))
    # A loud passage would otherwise outweigh the quiet one after it for ten seconds.
    trim.peak = max(power_in, trim.peak * math.exp(-seconds / _PEAK_S))
    kept = min(trim.peak / trim.usual[0], 1.0)
    trim.usual[0], trim.usual[1] = trim.usual[0] * kept, trim.usual[1] * kept
    most = math.sqrt(_CEILING * max(trim.burst[0], trim.lull[0]) / trim.burst[1])
    least = math.sqrt(_FLOOR * trim.lull[0] / trim.lull[1])
    if trim.gain > most:
        goal, trim.glide_s = most, _DUCKING_S
    elif trim.sounded_s < _FIRST_TRIM_S:
        goal = trim.gain
    elif trim.gain < least:
        goal, trim.glide_s = min(least, most), _RAISING_S
    else:  # Quickly at first, so that a new deck is at its level before it has faded in.
        goal = min(max(math.sqrt(trim.usual[0] / trim.usual[1]), least), most)
        trim.glide_s = min(trim.sounded_s / 4, _TRIM_S)
    trim.goal = min(max(goal, _LEAST_TRIM), _MOST_TRIM)


@kernel
def move_trim(trim: LoudnessTrim, seconds: float) -> float:
    trim.gain += (trim.goal - trim.gain) * seconds / trim.glide_s
    return trim.gain


@kernel
def _average(powers: Doubles, heard: float, made: float, speed: float) -> None:
    powers[0] += (heard - powers[0]) * speed
    powers[1] += (made - powers[1]) * speed
