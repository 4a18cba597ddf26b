"""`reach`: where a sound lies within the range that the input has lately played."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.search_index import Hint
from concat_server.engine.dsp.vectors import ramp
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.simd import LANES, load, log, splat, total
from concat_server.engine.kernels.structs import Doubles, Floats, Struct

BRIGHTNESS, NOISINESS, LOUDNESS = range(3)  # In octaves, from 0 to 1, and in dB.
_LEAST_SPREADS = (0.12, 0.03, 2.5)  # So that a steady sound's jitter is not stretched.
_WEIGHTS = (1.0, 0.2, 0.15)
_STRETCH = 0.95  # At 0.8 a normal distribution would come out even.
_MEMORY_S, _CHANGE_S = 6.0, 0.15
_REST_DB, _PLAYING_DB = -24.0, -10.0  # Against the mean.
_STILL, _MOVING, _LEAST_LESSON = 0.4, 1.2, 0.03  # The first two in `_LEAST_SPREADS`.


class InputRange(Struct):
    values: Annotated[Doubles, 3]  # Of the present sound,
    ranks: Annotated[Doubles, 3]  # and its places in the range, from 0 to 1.
    recent: Annotated[Doubles, 3]
    means: Annotated[Doubles, 3]
    variances: Annotated[Doubles, 3]
    learned_s: float

    def __init__(self) -> None:
        self.ranks[:] = 0.5


@kernel
def hear_range(heard: InputRange, spectrum: Floats, hz: Floats, rms: float, hop_s: float) -> None:
    """Rests teach it next to nothing, and nor does a sound that stands still."""
    values, change = heard.values, 0.0
    _describe(values, spectrum, hz)
    values[LOUDNESS] = 20 * math.log10(rms + 1e-9)
    for trait in range(3):
        away = values[trait] - heard.recent[trait]
        change = max(change, abs(away) / _LEAST_SPREADS[trait] * (trait != NOISINESS))
        heard.recent[trait] += away * min(hop_s / _CHANGE_S, 1.0)
    playing = ramp(values[LOUDNESS] - heard.means[LOUDNESS], _REST_DB, _PLAYING_DB)
    lesson = max(playing, _LEAST_LESSON) * max(ramp(change, _STILL, _MOVING), _LEAST_LESSON)
    learn_range(heard, lesson * hop_s)


@kernel
def learn_range(heard: InputRange, seconds: float) -> None:
    """Takes `values` as having been played for so long, and ranks them."""
    heard.learned_s = min(heard.learned_s + seconds, _MEMORY_S)
    speed = seconds / heard.learned_s
    for trait in range(3):
        away = heard.values[trait] - heard.means[trait]
        heard.means[trait] += speed * away
        heard.variances[trait] = (1 - speed) * (heard.variances[trait] + speed * away * away)
        spread = max(math.sqrt(heard.variances[trait]), _LEAST_SPREADS[trait])
        heard.ranks[trait] = 0.5 + 0.5 * math.tanh(_STRETCH * (1 - speed) * away / spread)


@kernel
def _describe(values: Doubles, spectrum: Floats, hz: Floats) -> None:
    """Noisiness is flatness within runs of bins, as it is for the corpus."""
    moment = power = sizes = splat(1e-30)
    flat = 0.0
    for at in range(0, len(spectrum), LANES):
        size = load(spectrum, at) + splat(1e-12)
        sizes, power = sizes + size, power + size * size
        moment += size * size * load(hz, at)
        flat += LANES * np.exp(np.float32(total(log(size)) / LANES))
    values[BRIGHTNESS] = np.log2(total(moment) / total(power))
    values[NOISINESS] = flat / total(sizes)


@kernel
def distance_from_input(heard: InputRange, hint: Hint) -> float:
    """Squared, between a window's ranks in the corpus and the input's in its own range."""
    return distance_between(
        heard, hint.brightness / 65535, hint.noisiness / 255, hint.loudness / 255
    )


@inline
def distance_between(
    heard: InputRange, brightness: float, noisiness: float, loudness: float
) -> float:
    """Squared, between these ranks and the input's."""
    bright, noisy = brightness - heard.ranks[BRIGHTNESS], noisiness - heard.ranks[NOISINESS]
    loud = loudness - heard.ranks[LOUDNESS]
    return float(_WEIGHTS[0] * bright**2 + _WEIGHTS[1] * noisy**2 + _WEIGHTS[2] * loud**2)
