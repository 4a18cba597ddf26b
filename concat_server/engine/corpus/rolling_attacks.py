"""A rolling layer's attacks, for `one_shot`. Times are sample numbers of the input."""

import math

import numpy as np

from concat_server.engine.corpus.chart import ATTACK, ATTACK_FLOOR, describe_attack
from concat_server.engine.dsp.attacks import AttackFinder
from concat_server.engine.dsp.features import Analysis

# Laxer than for a file. Whatever fires a shot must count here too, or a shot would play through it.
HIT_RISE = 1.7
_MOST_A_SECOND = 10
_LONGEST_RING_S = 20.0

Span = tuple[int, int]  # An attack's start and end, in samples into the take.


class RollingAttacks:
    """Sound with no attack in `longest_gap` samples is given one, so that a hit has an answer."""

    def __init__(self, analysis: Analysis, seconds: float, longest_gap: int) -> None:
        self._analysis, self._longest_gap = analysis, longest_gap
        self._longest_ring = round(_LONGEST_RING_S * analysis.rate)
        self.table = np.zeros(math.ceil(_MOST_A_SECOND * seconds), ATTACK)
        self._onsets = np.full(len(self.table), -np.inf)
        self._newest, self._peak = 0, 0.0
        self._offered = self.table[:0]
        self.restart(0)

    def restart(self, at: int) -> None:
        """After a gap in what was searched."""
        self._finder, self._is_open = AttackFinder(self._analysis.rate, HIT_RISE, at), False
        self.lead = 2 * self._finder.cell

    def search(
        self, sound: np.ndarray, at: int, frames: int, origin: int, *, is_audible: bool
    ) -> Span | None:
        """Looks through `frames` from `at`. Gives the attack that was open, if one of them ends it.

        `sound` begins `lead` earlier and goes on for longer. The take begins at `origin`.
        """
        cell, first, ended = self._finder.cell, at - self.lead, None
        sizes, measured, searched = np.abs(sound), self.lead, self.lead + frames
        onsets = self._finder.feed(sound[measured:searched], ATTACK_FLOOR)
        is_overdue = at + frames - self._onsets[self._newest] > self._longest_gap
        if not onsets and is_overdue and is_audible and sizes[:searched].max() > ATTACK_FLOOR:
            onsets = [at]
        for start in (onset - cell for onset in onsets):
            if self._is_open:
                span = self._close(start, sizes[measured : start - first])
                ended = ended or span
            self._newest, self._is_open = (self._newest + 1) % len(self.table), True
            attack, measured, self._peak = self.table[self._newest], start - first, ATTACK_FLOOR
            describe_attack(attack, sound[measured:], start - origin, cell, self._analysis)
            attack["window"] = attack["start"] // self._analysis.hop + 1
            self._onsets[self._newest] = attack["start"] + origin
        if self._is_open:
            self._peak = sizes[measured:searched].max(initial=self._peak)
            # What follows may prove to be another blow. Until then, too quiet is the safer guess.
            self.table[self._newest]["peak"] = sizes[searched:].max(initial=self._peak)
        return ended

    def offer(self, since: int, until: int, now: int, lives: np.ndarray) -> np.ndarray:
        """Those between two times whose windows have a life. None rings on beyond `now`."""
        if self._is_open:
            self._end_newest(now)
        is_ripe = (self._onsets >= since) & (self._onsets < until)
        self._offered = self.table.compress(is_ripe & (lives[self.table["window"]] > 0))
        return self._offered

    def _close(self, end: int, sizes: np.ndarray) -> Span:
        attack = self.table[self._newest]
        attack["peak"] = sizes.max(initial=self._peak)
        self._end_newest(end)
        if len(self._offered) and (is_it := self._offered["start"] == attack["start"]).any():
            self._offered[int(is_it.argmax())] = attack
        return int(attack["start"]), int(attack["end"])

    def _end_newest(self, end: int) -> None:
        attack, frames = self.table[self._newest], end - int(self._onsets[self._newest])
        attack["end"] = attack["start"] + min(max(frames, 0), self._longest_ring)
