"""Measures what the map shows of each window, and finds each take's attacks."""

import math

import numpy as np

from concat_server.corpus.librosa_loading import spectral_features
from concat_server.corpus.takes import CHUNK, Take
from concat_server.engine.corpus.chart import (
    ATTACK,
    ATTACK_FLOOR,
    ATTACK_RISE,
    PEAK_S,
    PITCHES,
    describe_attack,
    in_groups,
    pitch_combs,
    ranked,
    treble_of,
)
from concat_server.engine.dsp.attacks import AttackFinder
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import AXES

SPECTRAL_TRAITS = 3  # The first of `AXES`. The others follow from a window's level and place.
_HEARD_HOPS = (-1, 0, 1, 2, 3)
_PLACED_AT_ONCE = 1 << 16  # Each takes some 150 bytes while it is worked on.
_LONGEST_RING_S = 20.0  # Or a sound with no attacks in it would ring for as long as its file.


def traits_of(
    frames: np.ndarray, spectra: np.ndarray, hz: np.ndarray, analysis: Analysis
) -> np.ndarray:
    """Brightness in Hz, noisiness from 0 to 1 and pitch as a MIDI note: float32 (windows, 3)."""
    features = spectral_features()
    traits = np.empty((len(spectra), SPECTRAL_TRAITS), np.float32)
    treble, treble_hz = treble_of(frames, analysis)
    whole = np.concatenate([spectra, treble], axis=1)
    traits[:, 0] = features.spectral_centroid(S=whole.T, freq=np.append(hz, treble_hz))[0]
    groups, shares = in_groups(spectra)
    flatness = features.spectral_flatness(S=groups.transpose(0, 2, 1), power=1.0)[:, 0]
    traits[:, 1] = (flatness * shares).sum(axis=1)
    traits[:, 2] = PITCHES[(np.sqrt(spectra) @ pitch_combs(analysis)).argmax(axis=1)]
    return traits


def find_attacks(take: Take, windows: np.ndarray, analysis: Analysis) -> np.ndarray:
    """At least one, since even a swell begins somewhere. Windows count from the take's first."""
    finder, hop = AttackFinder(analysis.rate, ATTACK_RISE), analysis.hop

    def mid(start: int, frames: int) -> np.ndarray:
        return take.read(start, min(start + frames, take.frames)).mean(axis=0)

    pieces = (mid(at, CHUNK) for at in range(0, take.frames, CHUNK))
    onsets = [onset for piece in pieces for onset in finder.feed(piece, ATTACK_FLOOR)]
    begins = int((windows["rms"] > min(ATTACK_FLOOR, windows["rms"].max() / 2)).argmax()) * hop
    if not onsets or onsets[0] > begins + 2 * hop:
        onsets.insert(0, 0)
    starts = [max(onset - finder.cell, 0) for onset in onsets]
    attacks = np.zeros(len(starts), ATTACK)
    for attack, start, end in zip(attacks, starts, [*starts[1:], take.frames], strict=True):
        sound = mid(start, min(end - start, round(PEAK_S * analysis.rate)))
        describe_attack(attack, sound, start, finder.cell, analysis)
        attack["end"] = min(end, start + round(_LONGEST_RING_S * analysis.rate))
        attack["window"] = window = min(attack["start"] // hop + 1, len(windows) - 1)
        swell = windows["rms"][window : attack["end"] // hop - 1].max(initial=0)
        attack["peak"] = max(attack["peak"], math.sqrt(2) * swell, ATTACK_FLOOR)
    return attacks


def rank_windows(
    traits: np.ndarray, takes: np.ndarray, windows: np.ndarray, members: np.ndarray, hop_s: float
) -> np.ndarray:
    """Places along every axis. A window that cannot be played takes that of the next that can."""
    ranks, playable = np.zeros((len(AXES), len(windows)), np.uint16), np.sort(members)
    if not len(playable):
        return ranks
    values = np.empty((len(AXES), len(playable)), np.float32)
    for at in range(0, len(playable), _PLACED_AT_ONCE):
        some = slice(at, at + _PLACED_AT_ONCE)
        values[:, some] = _places(traits, takes, windows, playable[some], hop_s)
    stand_ins = np.minimum(playable.searchsorted(np.arange(len(windows))), len(playable) - 1)
    for row, value in zip(ranks, values, strict=True):
        row[:] = ranked(value)[stand_ins]
    return ranks


def _places(
    traits: np.ndarray, takes: np.ndarray, windows: np.ndarray, some: np.ndarray, hop_s: float
) -> list[np.ndarray]:
    """Of `some` windows, on each axis and in its own unit."""
    take, left = windows["take"][some], windows["left"][some]
    first = takes["first"][take]
    # By what a grain plays from there, so that the hush before a crash is not taken for dull.
    around = np.array([some + np.clip(hops, first - some, left) for hops in _HEARD_HOPS])
    weights = windows["total"][around] + np.float32(1e-20)
    values = [(trait[around] * weights).sum(axis=0) / weights.sum(axis=0) for trait in traits.T[:2]]
    values.append(np.median(traits[around, 2], axis=0))
    values.append(windows["rms"][some] * takes["gain"][take])
    values.append(takes["start_s"][take] + (some - first) * hop_s * takes["speed"][take])
    return values
