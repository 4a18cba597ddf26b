"""A corpus that is always the input's last seconds, in memory that never grows.

It is one segment, written round and round in batches of a fifth of a second. Both ends repeat the
other end of the ring, so a grain runs through the turn unbroken. A batch is written once the next
has been heard and described once the next is written, and grains start a batch before that.
So it is under a second behind, and cannot echo the present.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from concat_server.corpus.descriptors import (
    SPECTRAL_TRAITS,
    describe_windows,
    extractor_of,
    rank_windows,
)
from concat_server.corpus.indexing import (
    drift_of,
    has_new_sound,
    hops_to_new_sound,
    hops_to_quiet,
    new_sound_lookback,
    sort_by_note,
)
from concat_server.corpus.partials import find_partials, frame_reach
from concat_server.corpus.rolling_attacks import RollingAttacks
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.playable_windows import PlayableWindows, place_hints
from concat_server.engine.corpus.search_index import (
    BANDS,
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    LEAVES,
    Hint,
    Index,
    as_sketches,
    band_matrix,
)
from concat_server.engine.corpus.tables import FULL_SCALE, Segment, Window, from_bfloat, to_bfloat
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.input_history import InputHistory

_BATCH_S, _DESCRIBED_AT_ONCE = 0.2, 16
_REACH_HOPS = 8  # That a voice may read on either side of its window.
_REPEATED_S = 5.0  # Of the ring's start, after its end: longer than any grain.
_FRESH_S, _FRESH_DRIFT = 1.5, 0.15  # What has only just been played is passed over, if it can be.
_PEAK, _MOST_GAIN, _RECOVERY = 0.9, 100.0, 1.1  # It is levelled, as a file is normalised.
_QUIETEST = 10 ** (-45 / 20)  # Of the loudest window.


@dataclass(frozen=True)
class Rolling:
    """Stands for the input's last seconds among a deck's layers. Each layer gathers its own."""

    name: str
    history_s: float
    analysis: Analysis

    @property
    def files(self) -> list[str]:
        return [self.name]

    def opened(self, history: InputHistory) -> "RollingCorpus":
        if not history.sides.size:
            raise ValueError("a rolling layer needs an engine that keeps the input's history")
        return RollingCorpus(self, history)


class RollingCorpus(Corpus):
    """The input's window n, centred on its sample n × hop, is in slot lead + n of each lap."""

    def __init__(self, layer: Rolling, history: InputHistory) -> None:
        analysis, hop, extractor = layer.analysis, layer.analysis.hop, extractor_of(layer.analysis)
        self._history, self._hop_s = history, hop / analysis.rate
        batch = self._batch = max(int(_BATCH_S / self._hop_s), 1)

        def in_batches(windows: float) -> int:
            return math.ceil(windows / batch) * batch

        self._kept, self._lead = in_batches(layer.history_s / self._hop_s), in_batches(_REACH_HOPS)
        lap = self._lap = self._kept + 3 * batch + self._lead
        slots = self._lead + lap + min(in_batches(_REPEATED_S / self._hop_s), lap)
        sides, self.growth_frames = 1 if analysis.stereo == "mono" else 2, batch * hop
        # Filled, not zeroed by the system, which would leave the audio thread to fault pages in.
        bank = np.full(slots * (sides * hop + extractor.width), 0, np.int16)
        self._audio = bank[: slots * sides * hop].reshape(sides, -1)
        self._spectra = bank[self._audio.size :].view(np.uint16).reshape(slots, -1)
        segment = (0, slots, slots * hop, sides, 0, 0, self._audio.nbytes, 0, 0, 1, 1, 1)
        windows, nothing = np.zeros(slots, Window.dtype), np.zeros(0, np.int32)
        windows["left"] = np.arange(slots)[::-1]
        centres = np.full((FIRST_LEAF + LEAVES, BANDS), 0, np.uint16)
        self._attacks = RollingAttacks(analysis, layer.history_s, (self._kept - 2 * batch) * hop)
        super().__init__(
            analysis, files=[layer.name], banks=[bank.view(np.uint8)], windows=windows,
            segments=np.array([segment], Segment.dtype), ranks=nothing,
            attacks=self._attacks.table[:0],
            index=Index(centres, nothing, nothing, np.zeros(0, Hint.dtype), nothing, nothing),
        )  # fmt: skip
        # By slot of the first lap.
        self._leaves = (np.arange(lap) * min(LEAVES, lap) // lap).astype(np.int32)
        self._traits, self._drifts = np.zeros((lap, SPECTRAL_TRAITS), np.float32), np.zeros(lap)
        self._gains, self._is_new = np.ones(lap), np.zeros(lap, bool)
        self._bands = band_matrix(extractor.hz, extractor.width)
        self._gain = self._gate = 0.0
        self._written = self._searched = 0  # Up to these windows. Attacks are what is searched for.

    @property
    def seconds(self) -> float:
        return self._kept * self._hop_s

    def grow(self, gate_power: float) -> bool:
        batch, self._gate = self._batch, math.sqrt(gate_power)
        end = (self._history.now // self.growth_frames - 1) * batch
        if end <= self._written:
            return False
        start = max(self._written, end - self._kept - batch)
        for window in range(start, end, batch):
            self._write(window, is_last=window + batch == end)
        window = start - batch
        while window < end - batch:
            count = min(
                end - batch - window, _DESCRIBED_AT_ONCE * batch, self._lap - self._slot(window)
            )
            count = min(count, self._lap - window % self._lap)
            self._describe(window, count)
            window += count
        if start > self._written:
            self._searched = start
            self._attacks.restart(start * self.analysis.hop)
        for window in range(self._searched, end - batch, batch):
            self._find_attacks(window)
        self._written, self._searched = end, max(end - batch, self._searched)
        return True

    def playable(self, axes: tuple[int, int], muted: np.ndarray) -> PlayableWindows:
        kept, hop, described = self._kept, self.analysis.hop, self._written - self._batch
        slots = (self._slot(described - kept) + np.arange(kept)) % self._lap  # The oldest first.
        windows = self.view.windows.take(slots)
        windows["rms"] /= self._gains[slots]
        windows["left"] = ages = np.arange(kept)[::-1]
        is_loud = windows["rms"] > max(self._gate, _QUIETEST * windows["rms"].max())
        loud = np.flatnonzero(is_loud & ~muted[0])
        hints, traits = np.zeros(kept, Hint.dtype), self._traits[slots]
        # A sound that reaches the newest goes on as it is played.
        hints["life"] = hops_to_quiet(is_loud, 2 * kept)
        hints["sound_hops"] = hops_to_new_sound(self._is_new[slots], hints["life"])
        hints["drift"] = self._drifts[slots] + _FRESH_DRIFT * np.exp(-ages * self._hop_s / _FRESH_S)

        @functools.cache
        def ranks(axis: int) -> np.ndarray:
            segments = self.view.segments
            return rank_windows(traits, segments, windows, loud, self._hop_s, [axis]).ravel()

        place_hints(hints, ranks, axes)
        lap_hints = np.zeros(self._lap, Hint.dtype)
        lap_hints[slots] = hints
        hints = lap_hints.take(np.arange(len(self.view.windows)) % self._lap)
        hints["life"][-self._lead :] = 0
        ripe = slots[loud[ages[loud] > self._batch]]
        members = (ripe + self._lap * (ripe < self._lead)).astype(np.int32)
        # The newest attack rings for as long as it has in the input. Any longer would be an echo.
        attacks = self._attacks.offer(
            (described - kept) * hop,
            (described - self._batch) * hop,
            self._history.now,
            hints["life"],
            self.view.windows,
        )
        by_note = sort_by_note(self.view.windows, hints, members)
        index = Index(self.index.centres, self.index.starts, members, hints, *by_note)
        playable = PlayableWindows(index, self._leaves[ripe], attacks, muted)
        playable.lap, playable.margin = self._lap, self._batch
        playable.newest = self._slot(self._written - 1)
        return playable

    def locate(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times count from its oldest sound."""
        oldest = self._slot(self._written - self._batch - self._kept)
        return np.zeros_like(window), (window - oldest) % self._lap * self._hop_s

    def _slot(self, window: int) -> int:
        """In the first lap."""
        return (self._lead + window) % self._lap

    def _write(self, window: int, *, is_last: bool) -> None:
        """Its gain glides to one that suits the next batch too."""
        hop, frames, slot = self.analysis.hop, self.growth_frames, self._slot(window)
        sound = self._history.read(window * hop, 2 * frames)
        peak = max(float(sound.max()), -float(sound.min()), _PEAK / _MOST_GAIN)
        goal = min(_PEAK / peak, self._gain * _RECOVERY or _MOST_GAIN)
        gain, self._gain = self._gain or goal, goal
        self._gains[slot : slot + self._batch] = math.sqrt(gain * goal)
        sound = sound if len(self._audio) == 2 else sound.mean(axis=0, keepdims=True)
        self._put(slot, sound[:, :frames] * _ramp(gain, goal, frames))
        if is_last:  # In case a fast grain reads that far.
            fade = np.pad(_ramp(goal, 0, hop), (0, frames - hop))
            self._put(self._slot(window + self._batch), sound[:, frames:] * fade)

    def _put(self, slot: int, sound: np.ndarray) -> None:
        hop = self.analysis.hop
        for at in range(slot * hop, self._audio.shape[1], self._lap * hop):
            self._audio[:, at : at + sound.shape[1]] = sound

    def _mid(self, window: int, before: int, frames: int) -> np.ndarray:
        at = (self._lead + window % self._lap) * self.analysis.hop
        sides = self._audio[:, at - before : at + frames]
        return np.add(sides[0], sides[-1], dtype=np.float32) * np.float32(0.5 / FULL_SCALE)

    def _describe(self, window: int, count: int) -> None:
        """They do not wrap round the lap. Each becomes the centre of its leaf."""
        hop, span, slot = self.analysis.hop, extractor_of(self.analysis).span, self._slot(window)
        frames = sliding_window_view(self._mid(window, span - hop, count * hop), span)[::hop]
        own, windows = slice(slot, slot + count), self.view.windows
        spectra, self._traits[own] = describe_windows(frames, self.analysis, 1.0, windows[own])
        before, after = frame_reach(self.analysis)
        sound = self._mid(window, before, (count - 1) * hop + after)
        find_partials(sound, self.analysis, windows[own])
        for again in range(slot, len(windows), self._lap):
            copies = windows[again : again + count]
            self._spectra[again : again + count] = spectra[: len(copies)]
            for name in ("total", "rms", "partials", "shares", "note", "noise"):
                copies[name] = windows[name][own][: len(copies)]
        lookback = new_sound_lookback(self.analysis)
        since = np.arange(slot - lookback, slot + count) % self._lap
        sketches = as_sketches(from_bfloat(self._spectra[since]) @ self._bands)
        self._is_new[own] = has_new_sound(sketches, windows["total"][since], lookback)
        sketches = sketches[lookback:]
        self._drifts[own] = drift_of(sketches, np.arange(count)[::-1])
        nodes, centres = FIRST_LEAF + self._leaves[own], to_bfloat(sketches)
        for _ in range(DEPTH):  # Enough of a tree for `transpose` to try its speeds on.
            self.index.centres[nodes], nodes = centres, (nodes - 1) // BRANCHES

    def _find_attacks(self, window: int) -> None:
        hop, frames, slot = self.analysis.hop, self.growth_frames, self._slot(window)
        self._attacks.search(
            self._mid(window, self._attacks.lead, 2 * frames), window * hop, frames,
            (window - self._lead - window % self._lap) * hop,
            is_audible=self.view.windows["rms"][slot] > self._gate * self._gains[slot],
        )  # fmt: skip


def _ramp(gain: float, goal: float, frames: int) -> np.ndarray:
    """To the bank's scale."""
    step = np.float32(FULL_SCALE * (goal - gain) / frames)
    return np.float32(FULL_SCALE * gain) + step * np.arange(frames, dtype=np.float32)
