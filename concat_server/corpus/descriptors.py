"""Describes windows, of files and of a rolling layer alike: spectra, and places on the map."""

import functools
from collections.abc import Sequence

import librosa
import numpy as np

from concat_server.engine.corpus.playable_windows import TOP_RANK
from concat_server.engine.corpus.tables import from_bfloat, to_bfloat
from concat_server.engine.dsp.features import (
    MEL_BANDS,
    PAPER_WINDOW,
    TOP_HZ,
    Analysis,
    FeatureExtractor,
    hann,
)
from concat_server.engine.parameters import AXES

SPECTRAL_TRAITS = 3  # The first of `AXES`. The others follow from a window's level and place.
_PITCHES = np.arange(28.0, 109.0, 0.5)  # As MIDI notes.
_HARMONICS = (1, 2, 3, 5, 7)  # With primes alone, no note below the true one scores as well.
_GROUPS, _FEWEST_BINS, _MOST_BINS = 20, 3, 16
_SHORTER, _TOP_OF_HEARING_HZ = 16, 20_000
_HEARD_HOPS = (-1, 0, 1, 2, 3)
_PLACED_AT_ONCE = 1 << 16  # Each takes some 150 bytes while it is worked on.

extractor_of = functools.cache(FeatureExtractor)


def describe_windows(
    frames: np.ndarray, analysis: Analysis, scale: float, windows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of `frames` (windows, span): spectra times `scale`, and traits. Fills in `windows`' levels.

    The traits are brightness in Hz, noisiness from 0 to 1, and pitch as a MIDI note.
    """
    extractor = extractor_of(analysis)
    rows = np.zeros((len(frames), extractor.width), np.float32)
    extractor.describe(frames, rows)
    spectra, heard = to_bfloat(rows * np.float32(scale)), frames[:, -analysis.window :]
    windows["total"] = from_bfloat(spectra).sum(axis=1)
    windows["rms"] = np.sqrt(np.einsum("ij,ij->i", heard, heard) / heard.shape[1])
    rows = rows[:, : extractor.bins]
    pitches = _PITCHES[(np.sqrt(rows) @ _pitch_combs(analysis)).argmax(axis=1)]
    traits = [_brightness(frames, rows, analysis), _noisiness(rows), pitches]
    return spectra, np.column_stack(traits).astype(np.float32)


def _brightness(frames: np.ndarray, rows: np.ndarray, analysis: Analysis) -> np.ndarray:
    """The centroid, with what lies above the searched band, or hiss and cymbals would not count."""
    taper, bins, hz = _treble_band(analysis)
    middle = frames[:, -analysis.hop - len(taper) // 2 :][:, : len(taper)]
    whole = np.concatenate([rows, np.abs(np.fft.rfft(middle * taper)[:, bins])], axis=1)
    whole *= np.sqrt(whole)  # By size a faint hiss would count for much, and by power nothing.
    return np.asarray(whole @ hz / (whole.sum(axis=1) + 1e-20))


@functools.cache
def _treble_band(analysis: Analysis) -> tuple[np.ndarray, slice, np.ndarray]:
    """A short FFT will do for such sounds. Its taper puts it on the scale of the spectra."""
    short, scale = analysis.window // _SHORTER, _SHORTER**1.5 * PAPER_WINDOW / analysis.window
    if analysis.features == "mel":
        scale *= MEL_BANDS / (TOP_HZ * analysis.window / analysis.rate)
    hz = librosa.fft_frequencies(sr=analysis.rate, n_fft=short)
    bins = slice(*hz.searchsorted([TOP_HZ, _TOP_OF_HEARING_HZ], "right"))
    every_hz = np.append(extractor_of(analysis).hz, hz[bins]).astype(np.float32)
    return hann(short) * np.float32(scale), bins, every_hz


def _noisiness(rows: np.ndarray) -> np.ndarray:
    """Flatness within runs of bins. That of a whole spectrum is little but its brightness."""
    size = min(max(rows.shape[1] // _GROUPS, _FEWEST_BINS), _MOST_BINS)
    groups = rows[:, : rows.shape[1] // size * size].reshape(len(rows), -1, size)
    geometric_means = np.exp(np.log(np.maximum(groups, 1e-10)).mean(axis=2))
    return np.minimum(size * geometric_means.sum(axis=1) / (groups.sum(axis=(1, 2)) + 1e-20), 1)


@functools.cache
def _pitch_combs(analysis: Analysis) -> np.ndarray:
    """(bins, pitches). The root of a spectrum times this is highest at the spectrum's pitch."""
    hz = extractor_of(analysis).hz
    ratios = hz[:, None] / librosa.midi_to_hz(_PITCHES)
    combs = np.zeros_like(ratios)
    for harmonic in _HARMONICS:
        away = np.abs(ratios - harmonic)
        combs += np.cos(2 * np.pi * away) * np.where(away < 0.25, 1, 0.5 * (away < 0.75))
    combs /= np.sqrt(hz[:, None])
    combs /= np.linalg.norm(np.maximum(combs, 0), axis=0) + 1e-9
    return combs.astype(np.float32)


def rank_windows(
    traits: np.ndarray,
    segments: np.ndarray,
    windows: np.ndarray,
    members: np.ndarray,
    hop_s: float,
    axes: Sequence[int] = range(len(AXES)),
) -> np.ndarray:
    """Places along these axes, from 0 to `TOP_RANK` and evenly, so that equals are spread out too.

    A window that is no member takes the place of the next that is.
    """
    ranks, playable = np.zeros((len(axes), len(windows)), np.uint16), np.sort(members)
    if not len(playable):
        return ranks
    stand_ins = np.minimum(playable.searchsorted(np.arange(len(windows))), len(playable) - 1)
    pieces = np.split(playable, range(_PLACED_AT_ONCE, len(playable), _PLACED_AT_ONCE))
    for row, axis in zip(ranks, axes, strict=True):
        values = [_values(AXES[axis], traits, segments, windows, some, hop_s) for some in pieces]
        ranked = np.empty(len(playable), np.uint16)
        order = np.concatenate(values, dtype=np.float32).argsort()
        ranked[order] = (np.arange(len(playable)) + 0.5) * (TOP_RANK / len(playable))
        row[:] = ranked[stand_ins]
    return ranks


def _values(
    axis: str, traits: np.ndarray, segments: np.ndarray, windows: np.ndarray, some: np.ndarray,
    hop_s: float,
) -> np.ndarray:  # fmt: skip
    """Of `some` windows, in the axis's own unit."""
    own = windows["segment"][some]
    since = some - segments["first"][own]
    if axis == "loudness":
        return np.asarray(windows["rms"][some] * segments["gain"][own])
    if axis == "time":
        return np.asarray(segments["start_s"][own] + since * hop_s * segments["speed"][own])
    # By what a grain plays from there, so that the hush before a crash is not taken for dull.
    around = np.array([some + np.clip(hops, -since, windows["left"][some]) for hops in _HEARD_HOPS])
    values, weights = traits[around, AXES.index(axis)], windows["total"][around] + np.float32(1e-20)
    if axis == "pitch":
        return np.asarray(np.median(values, axis=0))
    return np.asarray((values * weights).sum(axis=0) / weights.sum(axis=0))
