"""A corpus that is always the input's last seconds, in memory that never grows.

It is one take, written round and round in batches of a fifth of a second. Both of its ends repeat
the other end of the ring, so a grain runs through the turn unbroken. A batch is written once the
next has been heard and described once the next is written, and grains start a batch before that.
So it is under a second behind, and cannot echo the present.
"""

import math

import numpy as np

from concat_server.engine.corpus.chart import (
    ATTACK,
    ATTACK_FLOOR,
    ATTACK_RISE,
    PITCHES,
    Chart,
    describe_attack,
    in_groups,
    pitch_combs,
    ranked,
    treble_of,
)
from concat_server.engine.corpus.search_index import (
    BANDS,
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    LEAVES,
    OUTLOOK,
    Index,
    as_sketches,
    band_matrix,
)
from concat_server.engine.corpus.tables import (
    FULL_SCALE,
    TAKE,
    WINDOW,
    Corpus,
    Rolling,
    frozen,
    to_bfloat,
)
from concat_server.engine.corpus.territory import Territory, cells_of, laid_out
from concat_server.engine.dsp.attacks import AttackFinder
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.parameters import AXES

_BATCH_S, _STEPS = 0.2, 3
_REACH_HOPS = 8  # That a voice may read on either side of its window.
_REPEATED_S = 5.0  # Of the ring's start, after its end: longer than any grain.
_PEAK, _MOST_GAIN, _RECOVERY = 0.9, 100.0, 1.1  # It is levelled, as a file is normalised.
_QUIETEST = 10 ** (-45 / 20)  # Of the loudest window.
_FRESH_S, _FRESH_DRIFT = 1.5, 0.15  # What has only just been played is passed over, if it can be.
_MOST_ATTACKS_A_SECOND = 10
_BRIGHTNESS, _NOISINESS, _PITCH, _LOUDNESS, _TIME = range(len(AXES))


class RollingCorpus(Corpus):
    """The input's window n, centred on its sample n × hop, has place n % size in the ring."""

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
        bank = np.full(slots * (sides * hop + extractor.width), 0, np.int16)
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
        self._attacks = np.zeros(math.ceil(_MOST_ATTACKS_A_SECOND * layer.seconds), ATTACK)
        super().__init__(
            analysis, files=[layer.name], banks=[bank.view(np.uint8)], takes=takes,
            windows=self._windows, index=index, chart=Chart(np.zeros(0), self._attacks[:0]),
        )  # fmt: skip
        self._places = (np.arange(slots) - self._lead) % size
        self._leaves = (np.arange(size) * min(LEAVES, size) // size).astype(np.int32)
        self._traits = np.zeros((len(AXES) + 1, size), np.float32)  # The last row is the drift.
        ages_s = np.arange(self._kept)[::-1] * self._hop_s
        self._freshness = (_FRESH_DRIFT * np.exp(-ages_s / _FRESH_S)).astype(np.float32)
        self._bands, self._combs = band_matrix(extractor.hz, extractor.bins), pitch_combs(analysis)
        self._hz = extractor.hz.astype(np.float32)
        self._rise = np.linspace(0, 1, batch * hop, endpoint=False, dtype=np.float32)
        self._fall = np.maximum(1 - self._rise * batch, 0)
        self._mid = np.zeros(
            extractor.span + 2 * batch * hop, np.float32
        )  # Up to the last written.
        self._frames = np.lib.stride_tricks.sliding_window_view(self._mid, extractor.span)
        self._frames = self._frames[hop::hop][:batch]
        self._gains = [_MOST_GAIN] * 3  # At the ends of the last two batches.
        self._onsets = np.full(len(self._attacks), -np.inf)  # As sample numbers of the input.
        self._attack_count = 0
        self._next = max(history.now // hop // batch * batch - self._kept - 2 * batch, 0)
        self._first = self._next
        self._finder = AttackFinder(analysis.rate, ATTACK_RISE)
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
                self._describe(self._next - self._batch, math.sqrt(self._gains[0] * self._gains[1]))
            else:
                self._next += self._batch
                return True
            if self._batch > _STEPS:
                break
        return False

    def _is_due(self, now: int) -> bool:
        return (self._next + 2 * self._batch) * self.analysis.hop <= now

    def find_attacks(self) -> bool:
        """In one more batch, if any is left. Only `one_shot` needs them, so they may be behind."""
        hop, described = self.analysis.hop, self._next - self._batch
        if self._searched < (oldest := max(described - self._kept, self._first)):
            self._searched = oldest
            self._finder = AttackFinder(self.analysis.rate, ATTACK_RISE, oldest * hop)
        if self._searched >= described:
            return False
        self._search_batch(self._searched)
        self._searched += self._batch
        return True

    def survey(self, gate_db: float) -> Territory | None:
        """What may be played now. None while it has heard nothing above the gate."""
        kept, described = self._kept, self._next - self._batch
        places = np.arange(described - kept, described) % self._size
        traits = self._traits.take(places, axis=1)
        levels = traits[_LOUDNESS]
        is_loud = levels > max(10 ** (gate_db / 20), _QUIETEST * float(levels.max()))
        loud = np.flatnonzero(is_loud)
        members = places[loud[: loud.searchsorted(kept - self._batch - 1)]]
        ring, numbers = np.zeros(self._size, OUTLOOK), np.arange(kept)
        # A sound that runs up to the newest window goes on as fast as it is played.
        ends = np.minimum.accumulate(np.where(is_loud, 2 * kept, numbers)[::-1])[::-1]
        ring["life"][places], ring["drift"][places] = ends - numbers, traits[-1] + self._freshness
        for side, axis in enumerate(self._axes):
            values = loud if axis == _TIME else traits[axis, loud]
            ring["cell"][places[loud], side] = cells_of(ranked(values))
        whole = np.dtype((np.void, OUTLOOK.itemsize))  # Field by field would take far longer.
        ring.view(whole).take(self._places, out=self._outlook.view(whole), mode="clip")
        self._outlook["life"][-self._lead :] = 0
        if not len(members):
            return None
        index = self.index._replace(members=(members + self._lead).astype(np.int32))
        windows = self._onsets / self.analysis.hop
        is_ripe = (windows >= described - kept) & (windows < described - self._batch)
        is_ripe &= self._outlook["life"][self._attacks["window"]] > 0
        return laid_out(
            index,
            self._leaves[members],
            self._attacks.compress(is_ripe),
            np.zeros(1, bool),
            has_tree=False,
        )

    def playable_frames(self, window: int, speed: float) -> float:
        """A fast grain would run into the present, and a slow one be overwritten."""
        behind = (self._next - 1 - int(self._places[window])) % self._size
        hops = (len(self._places) - window - 2) / speed
        if speed > 1:
            hops = min(hops, (behind - self._batch) / (speed - 1))
        elif speed < 1:
            hops = min(hops, (self._size - behind - 3 * self._batch) / (1 - speed))
        return max(hops, 1) * self.analysis.hop

    def seconds_into(self, slots_s: np.ndarray) -> np.ndarray:
        """From times in the take to times since its oldest sound."""
        oldest = self._lead + self._next - self._batch - self._kept
        return (slots_s - oldest * self._hop_s) % (self._size * self._hop_s)

    def _slots(self, window: int) -> range:
        """Where the batch that begins at `window` goes."""
        return range((self._lead + window) % self._size, len(self._places), self._size)

    def _write(self, window: int) -> None:
        hop, frames, gain = self.analysis.hop, len(self._rise), self._gains[2]
        heard = self._history.read(window * hop, 2 * frames)
        peak = max(float(heard.max()), -float(heard.min()), _PEAK / _MOST_GAIN)
        goal = min(_PEAK / peak, gain * _RECOVERY)
        gain = goal if window == self._first else gain
        self._gains = [self._gains[1], gain, goal]
        heard = heard if len(self._audio) == 2 else heard.mean(axis=0, keepdims=True)
        sound = heard[:, :frames] * (FULL_SCALE * gain + FULL_SCALE * (goal - gain) * self._rise)
        # It ends in a fade, in case a fast grain reads this far.
        beyond = heard[:, frames:] * (FULL_SCALE * goal * self._fall)
        for first, piece in ((window, sound), (window + self._batch, beyond)):
            for slot in self._slots(first):
                self._audio[:, slot * hop : slot * hop + frames] = piece
        self._mid[:-frames] = self._mid[frames:]
        np.multiply(sound[0] + sound[-1], 0.5 / FULL_SCALE, out=self._mid[-frames:])

    def _describe(self, window: int, gain: float) -> None:
        extractor, batch, place = self._extractor, self._batch, window % self._size
        rows = np.zeros((batch, extractor.width), np.float32)
        extractor.describe(self._frames, rows)
        spectra, heard = rows[:, : extractor.bins], self._frames[:, -self.analysis.window :]
        totals = spectra.sum(axis=1)
        levels = np.sqrt(np.einsum("ij,ij->i", heard, heard) / heard.shape[1])
        for slot in self._slots(window):
            self._spectra[slot : slot + batch] = to_bfloat(rows)
            some = self._windows[slot : slot + batch]
            some["total"], some["rms"] = totals, levels
        sketches = as_sketches(spectra @ self._bands)
        nodes = FIRST_LEAF + self._leaves[place : place + batch]
        self._centres[nodes] = to_bfloat(sketches)
        for _ in range(DEPTH - 1):  # Enough of a tree for `transpose` to try its speeds on.
            self._centres[(nodes - 1) // BRANCHES] = self._centres[nodes]
            nodes = (nodes - 1) // BRANCHES
        # As for a file, but librosa has no place on this thread.
        traits = self._traits[:, place : place + batch]
        treble, treble_hz = treble_of(self._frames, self.analysis)
        moments = spectra @ self._hz + treble @ treble_hz
        traits[_BRIGHTNESS] = moments / (totals + treble.sum(axis=1) + 1e-20)
        groups, shares = in_groups(spectra + 1e-10)
        flatness = np.exp(np.log(groups).mean(axis=2)) / groups.mean(axis=2)
        traits[_NOISINESS] = (flatness * shares).sum(axis=1)
        if _PITCH in self._axes:
            traits[_PITCH] = PITCHES[(np.sqrt(spectra) @ self._combs).argmax(axis=1)]
        traits[_LOUDNESS] = levels / gain
        later = sketches[np.minimum(np.arange(batch) + 2, batch - 1)]
        traits[-1] = 1 - np.einsum("wb,wb->w", sketches, later)

    def _search_batch(self, window: int) -> None:
        hop, frames, cell = self.analysis.hop, len(self._rise), self._finder.cell
        at, first = (self._lead + window % self._size) * hop, window * hop - cell
        sides = self._audio[:, at - cell : at + 2 * frames]
        sound = np.add(sides[0], sides[-1], dtype=np.float32) * np.float32(0.5 / FULL_SCALE)
        for onset in self._finder.feed(sound[cell : cell + frames], ATTACK_FLOOR):
            last = (self._attack_count - 1) % len(self._attacks)
            if self._attack_count:
                gap = onset - cell - int(self._onsets[last])
                self._attacks[last]["end"] = self._attacks[last]["start"] + gap
            number = self._attack_count % len(self._attacks)
            attack, turned = (
                self._attacks[number],
                (window // self._size * self._size - self._lead) * hop,
            )
            describe_attack(
                attack, sound[onset - cell - first :], onset - cell - turned, cell, self.analysis
            )
            attack["window"], attack["end"] = attack["start"] // hop + 1, self._audio.shape[1]
            self._onsets[number], self._attack_count = (
                attack["start"] + turned,
                self._attack_count + 1,
            )


def of_noise(analysis: Analysis) -> Corpus:
    """A second of noise that stands still, for trying the engine with no corpus at hand."""
    history = InputHistory(analysis.rate, 2.0)
    history.write(np.random.default_rng(0).normal(0, 0.1, (2, 2 * analysis.rate)))
    corpus = RollingCorpus(Rolling("noise", 1.0, analysis), history, (0, 1))
    territory = corpus.survey(-100.0)
    assert territory
    starts = np.minimum(np.arange(LEAVES + 1), 1) * len(territory.by_cell)  # All in the first leaf.
    centres = corpus.index.centres.copy()
    centres[FIRST_LEAF + 1 :] = 0
    corpus.index = Index(*map(frozen, (centres, starts.astype(np.int32), *territory.playable[2:])))
    corpus.chart = Chart(
        np.zeros((len(AXES), len(territory.playable.outlook)), np.uint16), territory.attacks
    )
    return corpus
