"""What is known of a corpus beyond its spectra: each window's place on the map, and its attacks."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.attacks import ATTACK_BANDS, colour_of, heard_frames
from concat_server.engine.dsp.features import (
    MEL_BANDS,
    PAPER_WINDOW,
    TOP_HZ,
    Analysis,
    FeatureExtractor,
    hann,
)
from concat_server.engine.parameters import AXES

TOP_RANK = 65_535
ATTACK_RISE, ATTACK_FLOOR = 2.5, 0.02  # Stricter than for the input: a false one cuts a sound off.
PEAK_S = 0.15  # An attack's level is looked for this far into it.
PITCHES = np.arange(28.0, 109.0, 0.5)  # As MIDI notes.
_HARMONICS = (1, 2, 3, 5, 7)  # With primes alone, no note below the true one scores as well.
_LEAD_S = 0.05
_GROUPS, _FEWEST_BINS, _MOST_BINS = 20, 3, 16
_SHORTER, _TOP_OF_HEARING_HZ = 16, 20_000

ATTACK = np.dtype(
    [
        ("take", np.int64),
        ("window", np.int64),  # The one that stands for it on the map.
        ("start", np.int64),  # Samples into the take,
        ("end", np.int64),  # and where the next attack or the take's end cuts it off.
        ("peak", np.float32),
        ("colours", np.float32, (2, ATTACK_BANDS)),  # As heard in full, and quickly.
    ],
    align=True,
)


class Chart(NamedTuple):
    ranks: np.ndarray  # uint16 (axes, windows), spread evenly over the windows that can be played
    attacks: np.ndarray


def chart_of(arrays: Mapping[str, np.ndarray]) -> Chart:
    """The chart, from its arrays as bytes."""
    return Chart(
        arrays["ranks"].view(np.uint16).reshape(len(AXES), -1), arrays["attacks"].view(ATTACK)
    )


def ranked(values: np.ndarray) -> np.ndarray:
    """From 0 to `TOP_RANK`, evenly, so that equal values are spread out too."""
    ranks = np.empty(len(values), np.uint16)
    ranks[values.argsort()] = (np.arange(len(values)) + 0.5) * (TOP_RANK / max(len(values), 1))
    return ranks


def treble_of(
    frames: np.ndarray, analysis: Analysis, rfft: Callable[[np.ndarray], np.ndarray] = np.fft.rfft
) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes above the searched band, and their frequencies, on the scale of its spectra.

    Brightness needs them, or hiss and cymbals would not count. A short FFT will do for such sounds.
    """
    taper, bins, hz = _treble_band(analysis)
    middle = frames[:, -analysis.hop - len(taper) // 2 :][:, : len(taper)]
    return np.abs(rfft(middle * taper)[:, bins]), hz


@functools.cache
def _treble_band(analysis: Analysis) -> tuple[np.ndarray, slice, np.ndarray]:
    short, scale = analysis.window // _SHORTER, _SHORTER**1.5 * PAPER_WINDOW / analysis.window
    if analysis.features == "mel":
        scale *= MEL_BANDS / (TOP_HZ * analysis.window / analysis.rate)
    hz = np.fft.rfftfreq(short, 1 / analysis.rate).astype(np.float32)
    bins = slice(*hz.searchsorted([TOP_HZ, _TOP_OF_HEARING_HZ], "right"))
    return hann(short) * np.float32(scale), bins, hz[bins]


def group_size(bins: int) -> int:
    return min(max(bins // _GROUPS, _FEWEST_BINS), _MOST_BINS)


def in_groups(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of neighbouring bins (windows, groups, bins), and each run's share of its window.

    Noisiness is the flatness within these. That of a whole spectrum is little but its brightness.
    """
    size = group_size(spectra.shape[1])
    groups = spectra[:, : spectra.shape[1] // size * size].reshape(len(spectra), -1, size)
    shares = groups.sum(axis=2)
    return groups, shares / (shares.sum(axis=1, keepdims=True) + 1e-20)


@functools.cache
def pitch_combs(analysis: Analysis) -> np.ndarray:
    """(bins, pitches). The root of a spectrum times this is highest at the spectrum's pitch."""
    hz = FeatureExtractor(analysis).hz
    ratios = hz[:, None] / (440 * 2 ** ((PITCHES - 69) / 12))
    combs = np.zeros_like(ratios)
    for harmonic in _HARMONICS:
        away = np.abs(ratios - harmonic)
        combs += np.cos(2 * np.pi * away) * np.where(away < 0.25, 1, 0.5 * (away < 0.75))
    combs /= np.sqrt(hz[:, None])
    combs /= np.linalg.norm(np.maximum(combs, 0), axis=0) + 1e-9
    return combs.astype(np.float32)


def describe_attack(
    attack: np.void, sound: np.ndarray, start: int, cell: int, analysis: Analysis
) -> None:
    """`sound` is the mid signal from sample `start`, a cell before the attack was found.

    A rustle ahead of the blow is passed over, or the blow would come late.
    """
    rate, sizes = analysis.rate, np.abs(sound)
    lead = sizes[: round(_LEAD_S * rate)]
    skipped = max(int((lead > 0.1 * lead.max()).argmax()) - cell, 0)
    attack["start"], attack["peak"] = start + skipped, sizes.max()
    for quickly in (False, True):
        frames = heard_frames(rate, analysis.window, quickly=quickly)
        heard = sound[skipped + cell // 2 :][:frames]
        attack["colours"][int(quickly)] = colour_of(np.pad(heard, (0, frames - len(heard))), rate)
