"""A corpus as the engine sees it: tables that point into banks of samples and spectra.

A *take* is one unbroken stretch of sound. Its window k is centred on its sample k × hop. In its
bank a take has its channels one after the other as int16, peak-normalised, and a row of spectrum
for each window as bfloat16: half the memory of float32, and a single shift to widen.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.chart import Chart
from concat_server.engine.corpus.search_index import Index
from concat_server.engine.dsp.features import Analysis, FeatureExtractor

FULL_SCALE = 32767
QUIET_RMS = 10 ** (-50 / 20)

TAKE = np.dtype(
    [
        ("first", np.int64),  # Its first window, counted through the whole corpus.
        ("windows", np.int64),
        ("frames", np.int64),
        ("channels", np.int64),
        ("bank", np.int64),
        ("audio", np.int64),  # Bytes into the bank; in a `CorpusView`, a memory address.
        ("spectra", np.int64),  # Likewise.
        ("file", np.int64),
        ("start_s", np.float64),  # Where in the file it begins.
        ("gain", np.float64),  # How loud it plays. Its spectra are divided by this.
        ("speed", np.float64),  # Seconds of the file for each of its own: not 1 in a shifted copy.
    ],
    align=True,
)
WINDOW = np.dtype(
    [
        ("take", np.int32),
        ("left", np.int32),  # Windows after this one in its take.
        ("total", np.float32),  # The sum of its spectrum.
        ("rms", np.float32),
    ],
    align=True,
)


class CorpusView(NamedTuple):
    """What kernels are given. Its addresses hold only while the `Corpus` lives."""

    takes: np.ndarray
    windows: np.ndarray
    hop: int
    width: int


class Rolling(NamedTuple):
    """Stands for the input's last seconds among a deck's layers. Each deck gathers its own."""

    name: str
    seconds: float
    analysis: Analysis

    @property
    def files(self) -> list[str]:
        return [self.name]


class Corpus:
    """Sound to play from. `banks` are byte arrays, mapped from the cache or held in memory."""

    def __init__(
        self,
        analysis: Analysis,
        *,
        files: Sequence[str],
        banks: Sequence[np.ndarray],
        takes: np.ndarray,
        windows: np.ndarray,
        index: Index,
        chart: Chart,
    ) -> None:
        self.index, self.chart = Index(*map(frozen, index)), chart
        self.analysis, self.files, self.banks = analysis, files, banks
        width = FeatureExtractor(analysis).width
        sizes = np.array([bank.nbytes for bank in banks])[takes["bank"]]
        audio_ends = takes["audio"] + 2 * takes["frames"] * takes["channels"]
        if (np.maximum(audio_ends, takes["spectra"] + 2 * width * takes["windows"]) > sizes).any():
            raise ValueError("a take reaches past the end of its bank")
        bases = np.array([bank.ctypes.data for bank in banks])[takes["bank"]]
        located = np.array(takes, TAKE)
        located["audio"] += bases
        located["spectra"] += bases
        self.view = CorpusView(located, frozen(windows), analysis.hop, width)

    @property
    def seconds(self) -> float:
        return float(self.view.takes["frames"].sum() / self.analysis.rate)

    def playable_frames(self, window: int, speed: float) -> float:
        """For how long the sound from `window` on stays in memory, played at `speed`."""
        return math.inf

    def locate(self, window: int) -> tuple[str, float]:
        """The file that `window` comes from, and the time in it in seconds."""
        take = self.view.takes[self.view.windows[window]["take"]]
        elapsed_s = (window - take["first"]) * self.analysis.hop / self.analysis.rate
        return self.files[take["file"]], float(take["start_s"] + elapsed_s * take["speed"])


def frozen(table: np.ndarray) -> np.ndarray:
    """A plain read-only view. Numba would compile anew for a table that differed in either way."""
    view = np.asarray(table).view()
    view.flags.writeable = False
    return view


def to_bfloat(values: np.ndarray) -> np.ndarray:
    """float32 rounded to its upper 16 bits."""
    return ((values.view(np.uint32) + np.uint32(0x8000)) >> 16).astype(np.uint16)


def from_bfloat(halves: np.ndarray) -> np.ndarray:
    return (halves.astype(np.uint32) << 16).view(np.float32)
