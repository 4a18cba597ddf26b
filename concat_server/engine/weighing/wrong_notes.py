"""Turns down the voices that would only add haze to a clean note.

The search gladly takes a wrong note for one harmonic that it shares with the input, and the rest
of that note then lies between the harmonics. How far a voice may fail to repeat at the input's
period depends on the input and on the best voice: among rough sounds, none is turned down.
"""

import math
from typing import Annotated

from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.kernels.structs import Doubles, Floats, Struct
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.weighing.grains import Grains

_IN_TUNE = 0.006  # Ten cents.
_LONGEST = 0.72  # Of the frame: what is left has to be compared.
_COMPARED = 1024
_TOLERANCE = 60.0  # Times the roughness of the input or of the best voice.
_CLEANEST, _SLOPE = 3e-4, 1.5


class WrongNotes(Struct):
    least_roughness: float  # Of any grain, since the input's note began.
    roughnesses: Annotated[Doubles, MAX_VOICES]
    errors: Annotated[Floats, LANES]


@kernel
def turn_down_wrong_notes(
    wrong: WrongNotes, grains: Grains, heard_roughness: float, period: float, gains: Doubles
) -> None:
    """Scales the playing grains' `gains`, and tells the search. `period` is in samples."""
    pitch, roughnesses, best = grains.candidates.pitch, wrong.roughnesses, 2.0
    weight = pitch.tone * grains.candidates.knobs.tunefulness
    if weight == 0 or heard_roughness * _TOLERANCE > 1:
        wrong.least_roughness = 2.0
        return
    for number in range(grains.count):
        roughnesses[number] = roughness(grains.playing[number].voice.sound[0], period, wrong.errors)
        best = min(best, roughnesses[number])
    # Once a grain has been in tune with this note, the search is known to be able to do as well.
    wrong.least_roughness = min(best, wrong.least_roughness if pitch.steadiness else 2.0)
    allowed = _TOLERANCE * max(max(heard_roughness, _CLEANEST), best)
    possible = _TOLERANCE * max(max(heard_roughness, _CLEANEST), wrong.least_roughness)
    for number in range(grains.count):
        gains[number] *= min(allowed / roughnesses[number], 1.0) ** (weight * _SLOPE)
        grains.playing[number].entry.wrongness = weight * max(
            1 - possible / roughnesses[number], 0.0
        )


@kernel
def roughness(sound: Floats, period: float, errors: Floats) -> float:
    """The share of the power that does not repeat after about `period`: 0 to 2."""
    if not LANES <= period < _LONGEST * len(sound):
        return 1.0
    first = int(period + 0.5) - LANES // 2
    length = min(len(sound) - first - LANES, _COMPARED) // 2 * 2
    sound = sound[(len(sound) - first - LANES - length) // 2 :]
    even = odd = splat(0)
    for i in range(0, length, 2):
        one = load(sound, first + i) - splat(sound[i])
        other = load(sound, first + i + 1) - splat(sound[i + 1])
        even, odd = even + one * one, odd + other * other
    store(errors, 0, even + odd)
    reach, centre, least = min(_IN_TUNE * period, LANES / 2 - 2), period - first, math.inf
    for lag in range(int(centre - reach + 0.5), int(centre + reach + 0.5) + 1):
        slope = (errors[lag + 1] - errors[lag - 1]) / 2
        bend = errors[lag + 1] - 2 * errors[lag] + errors[lag - 1]
        off = -slope / max(bend, 1e-20)
        off = min(max(off, max(centre - reach - lag, -0.5)), min(centre + reach - lag, 0.5))
        least = min(least, errors[lag] + off * (slope + off * bend / 2))
    later = sound[first + LANES // 2 :][:length]
    return max(least / (dot(sound[:length], sound) + dot(later, later) + 1e-20), 1e-6)
