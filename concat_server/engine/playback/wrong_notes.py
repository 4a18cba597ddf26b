"""Turns down the voices that would only add haze to a clean note.

The search gladly takes a wrong note for one harmonic that it shares with the input, and the rest
of that note then lies between the harmonics. How far a voice may fail to repeat at the input's
period depends on the input and on the best voice: among rough sounds, none is turned down.
"""

import numpy as np

from concat_server.engine.dsp.correlation import dot
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.playback.voices import Voices
from concat_server.engine.search.guided.candidates import Candidates

_IN_TUNE = 0.006  # Ten cents.
_LONGEST = 0.72  # Of the frame: what is left has to be compared.
_COMPARED = 1024
_TOLERANCE = 60.0  # Times the roughness of the input or of the best voice.
_CLEANEST, _SLOPE = 3e-4, 1.5


@inner
def turn_down_wrong_notes(
    voices: Voices,
    candidates: Candidates,
    count: int,
    heard_roughness: float,
    period: float,
    gains: np.ndarray,
    room: np.ndarray,
) -> None:
    """Scales the playing voices' `gains`, and tells the search. `period` is in samples."""
    state = candidates.state[0]
    weight = state["tone"] * min(2 * (1 - state["wander"]), 1.0)
    if weight == 0 or heard_roughness * _TOLERANCE > 1:
        state["least_roughness"] = 2.0
        return
    roughnesses, best = room[LANES:], 2.0
    for number in range(count):
        roughnesses[number] = roughness(voices.sound[voices.playing[number], 0], period, room)
        best = min(best, roughnesses[number])
    # Once a grain has been in tune with this note, the search is known to be able to do as well.
    state["least_roughness"] = min(best, state["least_roughness"] if state["steadiness"] else 2.0)
    allowed = _TOLERANCE * max(heard_roughness, best, _CLEANEST)
    possible = _TOLERANCE * max(heard_roughness, state["least_roughness"], _CLEANEST)
    for number in range(count):
        gains[number] *= min(allowed / roughnesses[number], 1.0) ** (weight * _SLOPE)
        entry = candidates.entries[voices.table[voices.playing[number]]["entry"]]
        entry["wrongness"] = weight * max(1 - possible / roughnesses[number], 0.0)


@inner
def roughness(sound: np.ndarray, period: float, errors: np.ndarray) -> float:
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
    reach, centre, least = min(_IN_TUNE * period, LANES // 2 - 2), period - first, np.inf
    for lag in range(int(centre - reach + 0.5), int(centre + reach + 0.5) + 1):
        slope = (errors[lag + 1] - errors[lag - 1]) / 2
        bend = errors[lag + 1] - 2 * errors[lag] + errors[lag - 1]
        off = -slope / max(bend, 1e-20)
        off = min(max(off, centre - reach - lag, -0.5), centre + reach - lag, 0.5)
        least = min(least, errors[lag] + off * (slope + off * bend / 2))
    later = sound[first + LANES // 2 :][:length]
    return max(least / (dot(sound[:length], sound) + dot(later, later) + 1e-20), 1e-6)
