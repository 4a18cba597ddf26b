"""A corpus that is always the input's last seconds, in memory that never grows.

It is one take, written round and round in batches of a fifth of a second. Both of its ends repeat
the other end of the ring, so a grain runs through the turn unbroken. A batch is written once the
next has been heard and described once the next is written, and grains start a batch before that.
So it is under a second behind, and cannot echo the present.
"""

import math
import mmap
import sys

import numpy as np

from concat_server.engine.corpus.chart import PITCHES, Chart, group_size, pitch_combs, treble_of
from concat_server.engine.corpus.rolling_attacks import RollingAttacks, Span
from concat_server.engine.corpus.rolling_batches import (
    BRIGHTNESS,
    DRIFT,
    LOUDNESS,
    NOISINESS,
    PITCH,
    measure_colours,
    read_mid,
    sketch_windows,
    store_windows,
    write_batch,
)
from concat_server.engine.corpus.rolling_survey import RANK_STEPS, find_loud, lay_out, place_on_axis
from concat_server.engine.corpus.search_index import (
    BANDS,
    FIRST_LEAF,
    LEAVES,
    OUTLOOK,
    Index,
    band_edges_hz,
)
from concat_server.engine.corpus.tables import FULL_SCALE, TAKE, WINDOW, Corpus, Rolling, frozen
from concat_server.engine.corpus.territory import SIDE, Territory
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.fft import rfft
from concat_server.engine.dsp.input_history import InputHistory

_BATCH_S, _STEPS = 0.2, 3
_REACH_HOPS = 8  # That a voice may read on either side of its window.
_REPEATED_S = 5.0  # Of the ring's start, after its end: longer than any grain.
_FRESH_S, _FRESH_DRIFT = 1.5, 0.15  # What has only just been played is passed over, if it can be.
_NONE_MUTED = np.zeros(1, bool)


def _new_bank(samples: int) -> np.ndarray:
    """Mapped, because NumPy would hold Python's lock for the milliseconds that freeing it takes."""
    access = mmap.ACCESS_DEFAULT if sys.platform == "win32" else mmap.ACCESS_COPY  # Private.
    try:
        bank = np.frombuffer(mmap.mmap(-1, 2 * samples, access=access), np.int16)
    except OSError as error:
        raise MemoryError from error
    np.copyto(bank, 0)  # Or the audio thread would have to fault its pages in.
    return bank


class RollingCorpus(Corpus):
    """The input's window n, centred on its sample n × hop, is in slot lead + n of each lap."""

    def __init__(self, layer: Rolling, history: InputHistory, axes: tuple[int, int]) -> None:
        analysis, hop = layer.analysis, layer.analysis.hop
        self._history, self._axes, self._hop_s = history, axes, hop / analysis.rate
        self._extractor = extractor = FeatureExtractor(analysis)
        batch = self._batch = max(int(_BATCH_S / self._hop_s), 1)

        def in_batches(windows: float) -> int:
            return math.ceil(windows / batch) * batch

        self._kept, self._lead = in_batches(layer.seconds / self._hop_s), in_batches(_REACH_HOPS)
        size = self._size = self._kept + 3 * batch + self._lead
        slots = self._lead + size + min(in_batches(_REPEATED_S / self._hop_s), size)
        sides = 1 if analysis.stereo == "mono" else 2
        bank = _new_bank(slots * (sides * hop + extractor.width))
        self._audio = bank[: slots * sides * hop].reshape(sides, -1)
        self._spectra = bank[self._audio.size :].view(np.uint16).reshape(slots, -1)
        takes = np.array(
            [(0, slots, slots * hop, sides, 0, 0, 2 * self._audio.size, 0, 0, 1, 1)], TAKE
        )
        self._windows, self._outlook = np.zeros(slots, WINDOW), np.zeros(slots, OUTLOOK)
        self._windows["left"] = np.arange(slots)[::-1]
        self._centres = np.full((FIRST_LEAF + LEAVES, BANDS), 0, np.uint16)
        index = Index(
            self._centres, np.zeros(LEAVES + 1, np.int32), np.zeros(0, np.int32), self._outlook
        )
        self._attacks = RollingAttacks(analysis, layer.seconds, (self._kept - 2 * batch) * hop)
        super().__init__(
            analysis, files=[layer.name], banks=[bank.view(np.uint8)], takes=takes,
            windows=self._windows, index=index, chart=Chart(np.zeros(0), self._attacks.table[:0]),
        )  # fmt: skip
        self._leaves = (np.arange(size) * min(LEAVES, size) // size).astype(np.int32)
        self._traits = np.full((DRIFT + 1, size), 0, np.float32)
        self._ranked = [self._traits[axis].view(np.int32) for axis in axes]
        ages_s = np.arange(self._kept)[::-1] * self._hop_s
        self._freshness = (_FRESH_DRIFT * np.exp(-ages_s / _FRESH_S)).astype(np.float32)
        self._loud, self._counts = (
            np.zeros(self._kept, np.uint32),
            np.zeros(RANK_STEPS + 1, np.int32),
        )
        self._hz, self._combs = extractor.hz.astype(np.float32), pitch_combs(analysis)
        self._bands = np.searchsorted(band_edges_hz(extractor.hz), extractor.hz).astype(np.uint8)
        self._mid = np.zeros(extractor.span + (batch - 1) * hop, np.float32)
        self._frames = np.lib.stride_tricks.sliding_window_view(self._mid, extractor.span)[::hop]
        self._rows = np.zeros((batch, extractor.width), np.float32)
        self._sketches = np.zeros((batch, BANDS), np.float32)
        self._room = np.zeros(extractor.width, np.float32)
        self._gains = [0.0] * 3  # At the ends of the last three batches.
        self._next = max(history.now // hop // batch * batch - self._kept - 2 * batch, 0)
        self._first = self._next
        self._searched = 0  # The window up to which attacks have been looked for.
        self._step = 0
        while self._step or self._is_due(history.now):
            self.roll(history.now)

    @property
    def seconds(self) -> float:
        return self._kept * self._hop_s

    def roll(self, now: int) -> bool:
        """Call it every hop, with the input's sample number. Says when to `survey` again.

        The work on a batch is shared among hops, so that none of them is long.
        """
        while self._step or self._is_due(now):
            step, self._step = self._step, (self._step + 1) % _STEPS
            if step == 0:
                self._write(self._next)
            elif step == 1:
                self._describe(self._next - self._batch)
            else:
                self._next += self._batch
                return True
            if self._batch > _STEPS:
                break
        return False

    def _is_due(self, now: int) -> bool:
        return (self._next + 2 * self._batch) * self.analysis.hop <= now

    @property
    def has_unsearched(self) -> bool:
        """Only `one_shot` needs attacks, so the search for them may be behind."""
        return max(self._searched, self._first) < self._next - self._batch

    def find_attacks(self, gate_db: float) -> Span | None:
        """In one more batch. Gives an earlier attack whose end has only now been found."""
        hop, attacks = self.analysis.hop, self._attacks
        if self._searched < (oldest := max(self._next - self._batch - self._kept, self._first)):
            self._searched = oldest
            attacks.restart(oldest * hop)
        window, frames = self._searched, self._batch * hop
        self._searched += self._batch
        at = (self._lead + window % self._size) * hop
        sides = self._audio[:, at - attacks.lead : at + 2 * frames]
        sound = np.add(sides[0], sides[-1], dtype=np.float32) * np.float32(0.5 / FULL_SCALE)
        is_audible = self._traits[LOUDNESS, self._slot(window)] > 10 ** (gate_db / 20)
        return attacks.search(sound, window * hop, frames, window * hop - at, is_audible=is_audible)

    def survey(self, gate_db: float) -> Territory | None:
        """What may be played now. None while it has heard nothing above the gate."""
        kept, described, outlook = self._kept, self._next - self._batch, self._outlook
        count, ripe = find_loud(
            self._traits, self._slot(described - kept), 10 ** (gate_db / 20), self._freshness,
            kept - self._batch - 1, outlook, self._loud,
        )  # fmt: skip
        loud, members = self._loud[kept - count :], np.empty(ripe, np.int32)
        for side, bits in enumerate(self._ranked):
            place_on_axis(bits, loud, side, outlook, self._counts)
        starts, by_cell = np.zeros(SIDE * SIDE + 2, np.int32), np.empty((ripe, 2), np.int32)
        lay_out(loud, self._leaves, self._lead, outlook, members, starts, by_cell)
        if not ripe:
            return None
        attacks = self.chart.attacks
        if self._searched > described - kept:
            hop, ripe_to = self.analysis.hop, described - self._batch
            # The newest rings for as long as it has in the input. Any longer would be an echo.
            now = self._history.now if self._searched >= ripe_to else self._searched * hop
            attacks = self._attacks.offer(
                (described - kept) * hop, ripe_to * hop, now, outlook["life"]
            )
        index = Index(self.index.centres, self.index.starts, frozen(members), self.index.outlook)
        return Territory(index, starts[:-1], by_cell, attacks, _NONE_MUTED, has_tree=False)

    def playable_frames(self, window: int, speed: float) -> float:
        """A fast grain would run into the present, and a slow one be overwritten."""
        behind = (self._lead + self._next - 1 - window) % self._size
        hops = (len(self._windows) - window - 2) / speed
        if speed > 1:
            hops = min(hops, (behind - self._batch) / (speed - 1))
        elif speed < 1:
            hops = min(hops, (self._size - behind - 3 * self._batch) / (1 - speed))
        return max(hops, 1) * self.analysis.hop

    def seconds_into(self, slots_s: np.ndarray) -> np.ndarray:
        """From times in the take to times since its oldest sound."""
        oldest = self._lead + self._next - self._batch - self._kept
        return (slots_s - oldest * self._hop_s) % (self._size * self._hop_s)

    def _slot(self, window: int) -> int:
        """In the first lap."""
        return (self._lead + window) % self._size

    def _write(self, window: int) -> None:
        hop, gain = self.analysis.hop, self._gains[2]
        left, right = self._history.read(window * hop, 2 * self._batch * hop)
        goal = write_batch(
            left, right, gain, self._audio, self._slot(window) * hop, self._size * hop, hop,
            self._room,
        )  # fmt: skip
        self._gains = [self._gains[1] or goal, gain or goal, goal]

    def _describe(self, window: int) -> None:
        hop, rows, traits, slot = self.analysis.hop, self._rows, self._traits, self._slot(window)
        batch = slice(slot, slot + self._batch)
        read_mid(self._audio, (self._lead + window % self._size + self._batch) * hop, self._mid)
        self._extractor.describe(self._frames, rows)
        for again in range(slot, len(self._windows), self._size):
            store_windows(rows, self._mid, hop, again, self._spectra, self._windows)
        sketch_windows(
            rows, self._bands, self._leaves[batch], self._centres, self._sketches,
            traits[DRIFT, batch],
        )  # fmt: skip
        gain = math.sqrt(self._gains[0] * self._gains[1])
        traits[LOUDNESS, batch] = self._windows["rms"][batch] / gain
        if BRIGHTNESS in self._axes or NOISINESS in self._axes:
            treble, treble_hz = treble_of(self._frames, self.analysis, rfft)
            group = group_size(len(self._hz))
            measure_colours(rows, self._hz, treble, treble_hz, group, self._room, traits, slot)
        if PITCH in self._axes:
            scores = np.sqrt(rows[:, : len(self._hz)]) @ self._combs
            traits[PITCH, batch] = PITCHES[scores.argmax(axis=1)]
