"""The spectra that targets and corpus windows are compared by."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from concat_server.engine.parameters import Settings

TOP_HZ = 8000.0
MEL_BANDS = 64
ROW_STEP = 32  # Spectra are padded with zeros to a multiple of what kernels take in one stride.
BASS_FACTOR = 4  # `features=bass` hears the lowest bins through a window this much longer.
_BASS_BINS = 32  # Up to 690 Hz with the usual window: some twenty harmonics of C1.
PAPER_WINDOW = 2048


@dataclass(frozen=True)
class Analysis:
    """Everything that a corpus's analysis depends on. `window` is in samples at `rate`."""

    rate: int
    window: int
    features: str
    stereo: str

    @classmethod
    def of(cls, settings: Settings, rate: int) -> "Analysis":
        window = max(int(settings.window * 2.0 ** round(math.log2(rate / 46_000))), 256)
        return cls(rate, window, settings.features, settings.stereo)

    @property
    def hop(self) -> int:
        return self.window // 2


def hann(length: int) -> np.ndarray:
    """The periodic Hann window, whose copies half a length apart add up to one."""
    return (np.sin(np.pi * np.arange(length) / length) ** 2).astype(np.float32)


def leaning_hann(length: int, fall: int) -> np.ndarray:
    """A Hann window whose peak is `fall` samples from its end."""
    return np.append(hann(2 * (length - fall))[: length - fall], hann(2 * fall)[fall:])


class Zone(NamedTuple):
    """A run of FFT bins, all from one window, and the columns of a row that they fill."""

    taper: np.ndarray
    bins: slice
    columns: slice


class FeatureExtractor:
    """Turns frames of `span` samples into rows of `width` magnitudes, of which `bins` count.

    With `leaning`, the windows peak near their end, so the newest sound counts the most.
    """

    def __init__(self, analysis: Analysis, *, leaning: bool = False) -> None:
        window = analysis.window
        self.fft_bins = min(int(TOP_HZ * window / analysis.rate), window // 2 - 1)
        runs = [(window, 1, self.fft_bins + 1)]
        if analysis.features == "bass":
            split = min(_BASS_BINS, self.fft_bins)
            runs = [(BASS_FACTOR * window, 1, BASS_FACTOR * split - 1), (window, split, runs[0][2])]
        self.span, self.zones, hz = runs[0][0], [], np.zeros(0)
        for length, first, stop in runs:
            # Leaning widens each peak, so the bass window, which is there to be sharp, leans less.
            fall = length // (2 if not leaning else 5 if length == window else 3)
            taper = leaning_hann(length, fall)
            # Scaled to the paper's window, so that τ means the same at any other.
            taper *= np.float32(PAPER_WINDOW / length)
            self.zones.append(
                Zone(taper, slice(first, stop), slice(len(hz), len(hz) + stop - first))
            )
            hz = np.append(hz, np.arange(first, stop) * analysis.rate / length)
        self.hz, self.bands = hz, None
        if analysis.features == "mel":
            self.hz = _mel_centres(hz[0], hz[-1])
            self.bands = triangles(hz, self.hz) * np.float32(MEL_BANDS / self.fft_bins)
        self.bins = len(self.hz)
        self.width = -(-self.bins // ROW_STEP) * ROW_STEP

    def describe(self, frames: np.ndarray, rows: np.ndarray) -> None:
        """Fills `rows` (..., width) from `frames` (..., span), leaving the padding alone."""
        from scipy.fft import rfft  # The control process never needs SciPy.

        for taper, bins, columns in self.zones:
            spectrum = rfft(frames[..., -len(taper) :] * taper)[..., bins]
            if self.bands is None:
                np.abs(spectrum, out=rows[..., columns])
            else:
                np.matmul(np.abs(spectrum), self.bands, out=rows[..., : self.bins])


def triangles(hz: np.ndarray, centres_hz: np.ndarray) -> np.ndarray:
    """A (bins, bands) matrix that shares each bin out between the two nearest band centres."""
    bands = [np.interp(hz, centres_hz, peak) for peak in np.eye(len(centres_hz))]
    return np.stack(bands, axis=1).astype(np.float32)


def _mel_centres(low_hz: float, high_hz: float) -> np.ndarray:
    return np.geomspace(700 + low_hz, 700 + high_hz, MEL_BANDS) - 700
