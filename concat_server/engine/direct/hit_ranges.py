"""`reach` for one-shots: a hit's place among the last hits, and an attack's among the corpus's."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.tables import Attack
from concat_server.engine.dsp.attacks import ATTACK_BANDS
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Struct
from concat_server.engine.listening.hits import HitFinder
from concat_server.engine.listening.input_range import (
    BRIGHTNESS,
    LOUDNESS,
    NOISINESS,
    InputRange,
    distance_between,
    forget_range,
    learn_range,
    rank_values,
)

_HIT_S = 0.25  # What a hit counts for, so that about twenty are remembered.
_SURVEYED = 128  # Attacks that stand for a corpus of many.


class HitRanges(Struct):
    hits: HitFinder
    played: InputRange
    corpus: InputRange
    octaves: Annotated[Floats, ATTACK_BANDS]  # Of each band of a colour.

    def __init__(self, hits: HitFinder) -> None:
        self.hits, self.played, self.corpus = hits, InputRange(), InputRange()
        self.octaves[: len(hits.edges) - 1] = np.log2(hits.edges[:-1] + hits.edges[1:] + 1)


@kernel
def rank_hit(ranges: HitRanges) -> None:
    """A new one, once its colour has been heard."""
    _describe(ranges, ranges.played, ranges.hits.colour, ranges.hits.peak)
    learn_range(ranges.played, _HIT_S)


@kernel
def survey(ranges: HitRanges, attacks: Annotated[np.ndarray, Attack, 1]) -> None:
    """Anew for each hit, since mutes and a rolling corpus change the attacks."""
    forget_range(ranges.corpus)
    hearing = int(ranges.hits.timing.is_low_latency)
    for number in range(0, len(attacks), len(attacks) // _SURVEYED + 1):
        attack = attacks[number]
        _describe(ranges, ranges.corpus, attack.colours[hearing], float(attack.peak))
        learn_range(ranges.corpus, 1 / _SURVEYED)


@kernel
def distance_from_hit(ranges: HitRanges, attack: Attack) -> float:
    """Squared, in ranks."""
    hearing = int(ranges.hits.timing.is_low_latency)
    _describe(ranges, ranges.corpus, attack.colours[hearing], float(attack.peak))
    rank_values(ranges.corpus)
    ranks = ranges.corpus.ranks
    return distance_between(ranges.played, ranks[BRIGHTNESS], ranks[NOISINESS], ranks[LOUDNESS])


@kernel
def _describe(ranges: HitRanges, into: InputRange, colour: Floats, peak: float) -> None:
    octaves = spread = np.float32(0)
    for band in range(ATTACK_BANDS):
        octaves += colour[band] * colour[band] * ranges.octaves[band]
        spread += colour[band]
    into.values[BRIGHTNESS], into.values[LOUDNESS] = octaves, 20 * math.log10(peak + 1e-9)
    into.values[NOISINESS] = spread * spread / (len(ranges.hits.edges) - 1)
