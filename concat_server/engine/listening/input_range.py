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
_CHANGE_S = 0.15
_SPELLS, _SPELL_S = 20, 0.25  # The memory ends, or an old range would widen a new one for long.
_REST_DB, _PLAYING_DB = -24.0, -10.0  # Against the mean.
_STILL, _MOVING, _LEAST_LESSON = 0.4, 1.2, 0.03  # The first two in `_LEAST_SPREADS`.


class Spell(Struct):
    seconds: float
    sums: Annotated[Doubles, 3]  # Over its time, of the values
    squares: Annotated[Doubles, 3]  # and of their squares.


class InputRange(Struct):
    values: Annotated[Doubles, 3]  # Of the present sound,
    ranks: Annotated[Doubles, 3]  # and its places in the range, from 0 to 1.
    recent: Annotated[Doubles, 3]
    means: Annotated[Doubles, 3]
    spreads: Annotated[Doubles, 3]
    spells: Annotated[np.ndarray, Spell, 1]  # A ring,
    newest: int  # and the place in it that is being filled.

    def __init__(self) -> None:
        self.ranks[:], self.spells = 0.5, np.zeros(_SPELLS, Spell.dtype)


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
    if heard.spells[heard.newest].seconds >= _SPELL_S:
        heard.newest = (heard.newest + 1) % _SPELLS
        _clear(heard.spells[heard.newest])
    newest = heard.spells[heard.newest]
    newest.seconds += seconds
    for trait in range(3):
        newest.sums[trait] += seconds * heard.values[trait]
        newest.squares[trait] += seconds * heard.values[trait] ** 2
        whole_s = sums = squares = 0.0
        for spell in heard.spells:
            whole_s += spell.seconds
            sums, squares = sums + spell.sums[trait], squares + spell.squares[trait]
        mean = heard.means[trait] = sums / whole_s
        heard.spreads[trait] = math.sqrt(
            max(squares / whole_s - mean**2, _LEAST_SPREADS[trait] ** 2)
        )
    rank_values(heard)


@kernel
def rank_values(heard: InputRange) -> None:
    for trait in range(3):
        away = (heard.values[trait] - heard.means[trait]) / heard.spreads[trait]
        heard.ranks[trait] = 0.5 + 0.5 * math.tanh(_STRETCH * away)


@kernel
def forget_range(heard: InputRange) -> None:
    for spell in heard.spells:
        _clear(spell)


@inline
def _clear(spell: Spell) -> None:
    spell.seconds, spell.sums[:], spell.squares[:] = 0.0, 0.0, 0.0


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
