"""Finds each window's partials, through a frame long enough to tell low semitones apart."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from concat_server.engine.corpus.tables import PARTIALS, WHOLE_SHARE
from concat_server.engine.dsp.cents import A4_CENTS, A4_HZ, PARTIALS_TOP_HZ
from concat_server.engine.dsp.features import Analysis, hann

_FRAME_S = 0.093
_LOWEST_BIN = 2
_FLOOR_REACH = 3  # Bins: a partial's own slopes end within two.
_FLOOR_TO_MEAN = 4.0  # For noise, the least of so many bins is about this far under their mean.
_AUDIBLE = 0.002  # A partial with less of the power is not taken for the note.
_IN_TUNE = 0.02  # How near to a whole multiple a harmonic lies.
_HIGHEST_HARMONIC = 10  # That the strongest partial may be.
_HARMONIC_SHARE, _LOWER_NOTE_GAIN = 0.7, 0.01
_MISSING_BELOW_HZ = 130.0  # Lower notes often lack their fundamental.


def frame_reach(analysis: Analysis) -> tuple[int, int]:
    """Samples before and after a window's centre. More come after, as a grain plays on."""
    frame = 2 ** round(math.log2(_FRAME_S * analysis.rate))
    return frame // 4, frame - frame // 4


def find_partials(sound: np.ndarray, analysis: Analysis, windows: np.ndarray) -> None:
    """Fills in `windows`. `sound` runs as far around their centres as `frame_reach` says."""
    from scipy.fft import rfft  # The control process never needs SciPy.

    before, after = frame_reach(analysis)
    step, bin_hz = max(before // analysis.hop, 1), analysis.rate / (before + after)
    frames = sliding_window_view(sound, before + after)[:: analysis.hop][: len(windows) : step]
    top = min(int(PARTIALS_TOP_HZ / bin_hz), (before + after) // 2)
    sizes = np.abs(rfft(frames * _hann(before + after))[:, :top])
    hz, shares, noise = _peaks(sizes)
    hz *= bin_hz
    described = {
        "partials": _cents(hz),
        "shares": np.rint(shares * WHOLE_SHARE),
        "noise": np.ceil(np.sqrt(noise) * WHOLE_SHARE),
        "note": _cents(_notes(hz, shares)),
    }
    for name, values in described.items():
        windows[name] = values.repeat(step, axis=0)[: len(windows)]


_hann = functools.cache(hann)


def _peaks(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strongest, in bins, with shares that sum to one, and the share that is in no peak."""
    below, here, above = (sizes[:, _LOWEST_BIN + n : sizes.shape[1] - 1 + n] for n in (-1, 0, 1))
    heights = here * ((here > below) & (here >= above))
    bins = np.argpartition(-heights, PARTIALS, axis=1)[:, :PARTIALS]
    below, top, above = (np.take_along_axis(each, bins, 1) for each in (below, heights, above))
    # Exact for a steady partial under a Hann window.
    off = np.clip(2 * (above - below) / (below + 2 * top + above + 1e-20), -0.5, 0.5)
    powers = (below**2 + top**2 + above**2) * (top > 0) + 1e-30
    power = np.square(sizes)
    floor = power[:, : -2 * _FLOOR_REACH].copy()
    for shift in range(1, 2 * _FLOOR_REACH + 1):
        np.minimum(floor, power[:, shift:][:, : floor.shape[1]], out=floor)
    noise = (_FLOOR_TO_MEAN * floor.sum(axis=1) + 1e-20) / (power.sum(axis=1) + 1e-20)
    return bins + _LOWEST_BIN + off, powers / powers.sum(axis=1)[:, None], np.minimum(noise, 1)


def _notes(hz: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The highest pitch of which nearly all the power is harmonics, or else the strongest."""
    lowest = np.where(shares > _AUDIBLE, hz, np.inf).min(axis=1)
    notes = strongest = np.take_along_axis(hz, shares.argmax(axis=1)[:, None], 1)[:, 0]
    best = np.full(len(hz), _HARMONIC_SHARE)
    for number in range(1, _HIGHEST_HARMONIC + 1):
        trial = strongest / number
        ratios = hz / trial[:, None]
        numbers = np.maximum(np.rint(ratios), 1)
        fitting = shares * (np.abs(ratios - numbers) < np.minimum(_IN_TUNE * numbers, 0.1))
        share = fitting.sum(axis=1)
        is_there = (trial > lowest * (1 - _IN_TUNE)) | (trial < _MISSING_BELOW_HZ) & (
            trial > lowest / 3.1
        )
        is_better = is_there & (share > best)
        # Each harmonic has a say, since the fundamental may be faint or a little off.
        notes = np.where(is_better, (fitting * hz / numbers).sum(axis=1) / (share + 1e-20), notes)
        best = np.where(is_better, share + _LOWER_NOTE_GAIN, best)
    return notes


def _cents(hz: np.ndarray) -> np.ndarray:
    return np.rint(A4_CENTS + 1200 * np.log2(np.maximum(hz, 10) / A4_HZ))
