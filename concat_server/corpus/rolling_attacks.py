"""A rolling layer's attacks, for `one_shot`. Times are sample numbers of the input."""

import math

import numpy as np

from concat_server.corpus.attack_finder import (
    ATTACK_FLOOR,
    PITCH_S,
    AttackFinder,
    describe_attack,
    describe_pitch,
)
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.dsp.attacks import HIT_RISE
from concat_server.engine.dsp.features import Analysis

_MOST_A_SECOND = 10
_LONGEST_RING_S = 20.0


class RollingAttacks:
    """Sound with no attack in `longest_gap` samples is given one, so that a hit has an answer."""

    def __init__(self, analysis: Analysis, seconds: float, longest_gap: int) -> None:
        self._analysis, self._longest_gap = analysis, longest_gap
        self._longest_ring = round(_LONGEST_RING_S * analysis.rate)
        self.table = np.zeros(math.ceil(_MOST_A_SECOND * seconds), Attack.dtype)
        self._onsets = np.full(len(self.table), -np.inf)
        self._pitched_at = self._onsets.copy()  # How far the sound was known by then.
        self._newest, self._peak = 0, 0.0
        self.restart(0)

    def restart(self, at: int) -> None:
        """After a gap in what was searched."""
        # As laxly as for the input, or a shot would play through what fires another.
        self._finder, self._is_open = AttackFinder(self._analysis.rate, HIT_RISE, at), False
        self.lead = 2 * self._finder.stretch

    def search(
        self, sound: np.ndarray, at: int, frames: int, origin: int, *, is_audible: bool
    ) -> None:
        """Looks through `frames` from `at`.

        `sound` begins `lead` earlier and goes on for longer. The segment begins at `origin`.
        """
        stretch, first = self._finder.stretch, at - self.lead
        sizes, measured, searched = np.abs(sound), self.lead, self.lead + frames
        onsets = self._finder.feed(sound[measured:searched], ATTACK_FLOOR)
        is_overdue = at + frames - self._onsets[self._newest] > self._longest_gap
        if not onsets and is_overdue and is_audible and sizes[:searched].max() > ATTACK_FLOOR:
            onsets = [at]
        for start in (onset - stretch for onset in onsets):
            if self._is_open:
                peak = sizes[measured : start - first].max(initial=self._peak)
                self.table[self._newest]["peak"] = peak
                self._end_newest(start)
            self._newest, self._is_open = (self._newest + 1) % len(self.table), True
            attack, measured, self._peak = self.table[self._newest], start - first, ATTACK_FLOOR
            describe_attack(attack, sound[measured:], start - origin, stretch, self._analysis)
            attack["window"] = attack["start"] // self._analysis.hop + 1
            self._onsets[self._newest] = attack["start"] + origin
        if self._is_open:
            self._peak = sizes[measured:searched].max(initial=self._peak)
            # What follows may prove to be another blow. Until then, too quiet is the safer guess.
            self.table[self._newest]["peak"] = sizes[searched:].max(initial=self._peak)

    def offer(
        self, since: int, until: int, now: int, lives: np.ndarray, windows: np.ndarray
    ) -> np.ndarray:
        """Those between two times whose windows have a life. None rings on beyond `now`."""
        if self._is_open:
            self._end_newest(now)
        rate, hop = self._analysis.rate, self._analysis.hop
        is_ripe = (self._onsets >= since) & (self._onsets < until)
        is_offered = is_ripe & (lives[self.table["window"]] > 0)
        for number in np.flatnonzero(
            is_offered & (self._pitched_at < self._onsets + PITCH_S * rate)
        ):
            known = windows[
                : self.table[number]["window"] + int(until - self._onsets[number]) // hop + 1
            ]
            describe_pitch(self.table[number], known, self._analysis)
            self._pitched_at[number] = until
        self.table["strength"] = self.table["peak"]
        return self.table.compress(is_offered)

    def _end_newest(self, end: int) -> None:
        attack, frames = self.table[self._newest], end - int(self._onsets[self._newest])
        attack["end"] = attack["start"] + min(max(frames, 0), self._longest_ring)
