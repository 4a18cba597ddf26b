"""A corpus as the engine is given it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from concat_server.engine.corpus.playable_windows import PlayableWindows, place_hints, unmuted
from concat_server.engine.corpus.search_index import LEAVES, Index
from concat_server.engine.corpus.tables import CorpusView, Segment
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.input_history import InputHistory


class Source(Protocol):
    """What a layer is built from."""

    @property
    def analysis(self) -> Analysis: ...

    @property
    def history_s(self) -> float:
        """How much of the input's past it needs."""

    @property
    def files(self) -> Sequence[str]: ...

    def opened(self, history: InputHistory) -> "Corpus": ...


Sources = Source | Sequence[Source]


def listed(sources: Sources) -> Sequence[Source]:
    return sources if isinstance(sources, Sequence) else [sources]


class Corpus:
    """Sound to play from. `banks` are byte arrays, mapped from the cache or held in memory.

    `ranks` is uint16 (axes, windows), spread evenly over the windows that can be played.
    """

    history_s = 0.0
    growth_frames = 0  # If it grows with the input, by how much at a time.

    def __init__(
        self,
        analysis: Analysis,
        *,
        files: Sequence[str],
        banks: Sequence[np.ndarray],
        segments: np.ndarray,
        windows: np.ndarray,
        index: Index,
        ranks: np.ndarray,
        attacks: np.ndarray,
    ) -> None:
        self.analysis, self.files, self.banks = analysis, files, banks
        self.index, self.ranks, self.attacks = index, ranks, attacks
        width = FeatureExtractor(analysis).width
        sizes = np.array([bank.nbytes for bank in banks])[segments["bank"]]
        audio_ends = segments["audio"] + 2 * segments["frames"] * segments["channels"]
        if (
            np.maximum(audio_ends, segments["spectra"] + 2 * width * segments["windows"]) > sizes
        ).any():
            raise ValueError("a segment reaches past the end of its bank")
        bases = np.array([bank.ctypes.data for bank in banks])[segments["bank"]]
        located = np.array(segments, Segment.dtype)
        located["audio"] += bases
        located["spectra"] += bases
        self.view = CorpusView(segments=located, windows=windows, hop=analysis.hop, width=width)

    @property
    def seconds(self) -> float:
        return float(self.view.segments["frames"].sum() / self.analysis.rate)

    def opened(self, history: InputHistory) -> "Corpus":
        return self

    def grow(self, gate_power: float) -> bool:
        """Takes in what has been heard since the last call. Says whether there was any."""
        return False

    def playable(self, axes: tuple[int, int], muted: np.ndarray) -> PlayableWindows:
        """`muted` has a flag for each file."""
        index, segments = self.index, self.view.segments
        hints = index.hints.view(np.uint8).copy().view(index.hints.dtype)
        place_hints(hints, self.ranks.__getitem__, axes)
        leaves = np.repeat(np.arange(LEAVES, dtype=np.int32), np.diff(index.starts))
        index, is_muted = index._replace(hints=hints), muted[segments["file"]]
        if is_muted.any():
            index, leaves = unmuted(index, leaves, np.repeat(is_muted, segments["windows"]))
        return PlayableWindows(index, leaves, self.attacks, is_muted)

    def locate(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the files that windows come from, and the times in them in seconds."""
        segment = self.view.segments[self.view.windows["segment"][window]]
        elapsed_s = (window - segment["first"]) * self.analysis.hop / self.analysis.rate
        return segment["file"], segment["start_s"] + elapsed_s * segment["speed"]
