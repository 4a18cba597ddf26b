"""What the input's notes ask of grains: to play each note, and nothing that clashes with them.

Divergence alone cannot ask that. Its bins are wider than a low semitone, and it charges much for a
partial that is missing but little for one too many.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.tables import PARTIALS, WHOLE_SHARE, Window
from concat_server.engine.dsp.cents import A4_CENTS, A4_HZ, TOP_CENTS
from concat_server.engine.dsp.vectors import cents_of, ramp
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import (
    LANES,
    lane_numbers,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from concat_server.engine.kernels.structs import Doubles, Floats, Struct, aligned
from concat_server.engine.listening.note_finder import MOST_NOTES, NoteFinder
from concat_server.engine.search.guided.search_knobs import SearchKnobs

_STEP = 8  # Cents, as are the next four.
_IN_TUNE, _OUT_OF_TUNE = 8.0, _STEP * LANES / 2
_SAME_NOTE, _TUNABLE = 40.0, 55.0
_HARMONICS = 20
_HEARD_SHARE = 0.1 * WHOLE_SHARE
_EVENNESS = 0.3  # A faint note of a chord matters nearly as much as a loud one.
# The corpus has a note if a grain plays it with so little clash. A still note gains more from
# being played alone, and takes a rougher grain.
_ROUGH, _CLEAN, _STILL_ROUGHER = 0.015, 0.004, 7.0
_FEW_NOTES, _MOST_NOTES = 0.6, 0.9  # Shares of the input's power.
_WAVERING_STRICTNESS = 0.3
_SETTLING_S = 0.3  # Quick notes leave the gains to the fit.
_CHOPPED_S, _KEPT_S = 0.15, 0.18  # `grain_length`s.
_IN_A_CHORD, _ALONE = 0.7, 0.8  # The weight of the strongest note.


class Harmony(Struct):
    knobs: SearchKnobs
    count: int
    notes: Annotated[Doubles, MOST_NOTES]  # In cents.
    shares: Annotated[Doubles, MOST_NOTES]  # Of their power.
    weights: Annotated[Doubles, MOST_NOTES]  # How much it matters that each is played. Sum: one.
    clashes: Floats  # By pitch: 0 on a harmonic of a note, and 1 far from any.
    harmonic_cents: Doubles
    noise: float  # These three are as in `NoteFinder`.
    tonality: float
    steadiness: float
    least_clashes: Annotated[Doubles, MOST_NOTES]  # Of the candidates that play each note.
    strictness: float  # From 0 to 1: how far notes count, given the input and the corpus,
    hold: float  # how far they are also held still,
    settled: float  # how far they have been so for some time,
    keeping: float  # and how far `grain_length` and `variety` then let grains be kept.

    def __init__(self, knobs: SearchKnobs) -> None:
        self.knobs, self.clashes = knobs, aligned(TOP_CENTS // _STEP)
        self.harmonic_cents = 1200 * np.log2(np.arange(1.0, _HARMONICS + 1))


@kernel
def take_notes(harmony: Harmony, finder: NoteFinder, speed: float) -> None:
    """As they would be at `speed`."""
    harmony.tonality, harmony.steadiness = finder.tonality, finder.steadiness
    harmony.count, harmony.noise = finder.count * (finder.tonality > 0), finder.noise
    if not harmony.count:
        return
    harmony.clashes[:], shares, weights = 1, 0.0, 0.0
    for note in range(harmony.count):
        harmony.notes[note] = A4_CENTS + cents_of(finder.hz[note] * speed / A4_HZ)
        harmony.weights[note] = finder.shares[note] ** _EVENNESS
        shares, weights = shares + finder.shares[note], weights + harmony.weights[note]
        _allow(harmony, harmony.notes[note])
    for note in range(harmony.count):
        harmony.shares[note] = finder.shares[note] / shares
        harmony.weights[note] /= weights


@kernel
def _allow(harmony: Harmony, note: float) -> None:
    """Takes the clash off a note's harmonics."""
    for above in harmony.harmonic_cents:
        first = math.floor((note + above - _OUT_OF_TUNE) / _STEP + 0.5)
        if 0 <= first <= len(harmony.clashes) - LANES:
            away = lane_numbers() * splat(_STEP) + splat((first + 0.5) * _STEP - note - above)
            off = maximum(maximum(away, splat(0) - away) - splat(_IN_TUNE), splat(0))
            off = off * splat(1 / (_OUT_OF_TUNE - _IN_TUNE))
            store(harmony.clashes, first, minimum(load(harmony.clashes, first), off * off * off))


@kernel
def clash_of(harmony: Harmony, window: Window, shift: float) -> float:
    """The share of a window's power that is on no harmonic, if it is moved by `shift` cents."""
    clash, last = 0.0, len(harmony.clashes) - 1
    for number in range(PARTIALS):
        at = min(max(int((window.partials[number] + shift) / _STEP), 0), last)
        clash += harmony.clashes[at] * window.shares[number]
    return min(clash / WHOLE_SHARE + (window.noise / WHOLE_SHARE) ** 2, 1.0)


@kernel
def notes_of(harmony: Harmony, window: Window, shift: float) -> int:
    """A bit for each note that it plays: its own, and in a chord any with a strong partial."""
    played = 0
    for note in range(harmony.count):
        wanted = harmony.notes[note] - shift
        is_played = abs(window.note - wanted) < _SAME_NOTE
        for number in range(PARTIALS if window.note > wanted or harmony.count > 1 else 0):
            is_near = abs(window.partials[number] - wanted) < _SAME_NOTE
            is_played |= is_near & (window.shares[number] > _HEARD_SHARE)
        played |= is_played << note
    return played


@kernel
def cents_to_note(harmony: Harmony, cents: float) -> float:
    """To the nearest, or 0 if that is over a quarter tone away."""
    nearest = math.inf
    for note in harmony.notes[: harmony.count]:
        nearest = note - cents if abs(note - cents) < abs(nearest) else nearest
    return nearest if abs(nearest) < _TUNABLE else 0.0


@kernel
def chordness(harmony: Harmony) -> float:
    """From 0 to 1: how far it is playing several notes."""
    strongest = 0.0
    for weight in harmony.weights[: harmony.count]:
        strongest = max(strongest, weight)
    return harmony.strictness * ramp(strongest, _ALONE, _IN_A_CHORD) * (harmony.count > 0)


@kernel
def set_strictness(harmony: Harmony) -> None:
    """Once the hop's first candidates are known. Where notes are lacking, the spectrum counts."""
    knobs, steadiness, found = harmony.knobs, harmony.steadiness, 0.0
    for note in range(harmony.count):
        clash = harmony.least_clashes[note] / (1 + _STILL_ROUGHER * steadiness)
        found += harmony.shares[note] * ramp(clash, _ROUGH, _CLEAN)
    strictness = harmony.tonality * knobs.tunefulness * ramp(found, _FEW_NOTES, _MOST_NOTES)
    strictness *= 1 - knobs.controls.variety**3  # A note has few samples to take turns.
    harmony.strictness = strictness * (steadiness + _WAVERING_STRICTNESS * (1 - steadiness))
    harmony.hold = harmony.strictness * steadiness
    hop_s = knobs.timing.hop / knobs.timing.rate
    harmony.settled = min(harmony.settled + hop_s / _SETTLING_S, steadiness * (strictness > 0))
    may_keep = ramp(knobs.asked_grain_s, _CHOPPED_S, _KEPT_S) * (1 - knobs.controls.variety) ** 2
    harmony.keeping = harmony.hold * may_keep
