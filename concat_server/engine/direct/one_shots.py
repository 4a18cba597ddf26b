"""`one_shot`: hears attacks in the input, and answers each with one of the corpus's."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from concat_server.engine.beats import Beats
from concat_server.engine.corpus.rolling_attacks import HIT_RISE
from concat_server.engine.corpus.scout import Scout
from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.corpus.territory import Territory
from concat_server.engine.direct.shots import Shots
from concat_server.engine.dsp.attacks import AttackFinder, colour_of, heard_frames
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.panning import side_gains
from concat_server.engine.parameters import Settings
from concat_server.engine.search.guided.map_prior import pull_cost

_SECOND_LOOK_S = 0.025  # With `latency=low` a shot starts before its blow has peaked.
_RISE_S, _FALL_S = 0.0005, 0.03
# Costs, against a likeness of 0 to 1.
_WANDER, _STALE, _FAINT = 1.0, 0.3, 0.02


class Hit(NamedTuple):
    """A blow in the input. Times are sample numbers."""

    start: int  # When its answer is to sound.
    known_at: int
    peak: float
    colour: np.ndarray | None  # None for a second look, which only corrects the level.


class HitListener:
    def __init__(self, analysis: Analysis, channel: np.ndarray, latency: int, beats: Beats) -> None:
        self._rate, self._channel, self._latency, self._beats = (
            analysis.rate,
            channel,
            latency,
            beats,
        )
        self._frames = heard_frames(analysis.rate, analysis.window, quickly=not latency)
        self._finder, self._heard_to = AttackFinder(analysis.rate, HIT_RISE), 0
        self._looks: deque[tuple[int, int]] = deque()  # When each is due, and at which onset.
        self._start = 0

    def listen(self, now: int, count: int, settings: Settings) -> list[Hit]:
        """The hits that become known within these samples."""
        if now != self._heard_to:  # It was off, and what is sounding already is no attack.
            since = now - self._rate // 16
            self._finder = AttackFinder(self._rate, HIT_RISE, since)
            self._finder.feed(self._heard(since, now), math.inf)
            self._looks.clear()
        self._heard_to = end = now + count
        second_look = round(_SECOND_LOOK_S * self._rate)
        for onset in self._finder.feed(self._heard(now, end), 2 * 10 ** (settings.gate / 20)):
            self._looks.append((onset + self._frames, onset))
            if self._frames < second_look:
                self._looks.append((onset + second_look, onset))
        hits = []
        while self._looks and self._looks[0][0] <= end:
            hits.append(self._look(*self._looks.popleft(), settings))
        return hits

    def _look(self, due: int, onset: int, settings: Settings) -> Hit:
        peak = float(np.abs(self._heard(onset, due)).max())
        if due > onset + self._frames:
            return Hit(self._start, due, peak, None)
        self._start = max(onset + self._latency - self._finder.cell // 2, due)
        if settings.quantise:
            self._start = self._beats.next_line(settings.quantise, due)
        speed = 2 ** (settings.pitch_shift / 12)
        before = self._heard(onset - self._frames - self._finder.cell, onset - self._finder.cell)
        sound, before = (_at_speed(x, speed) for x in (self._heard(onset, due), before))
        return Hit(self._start, due, peak, colour_of(sound, self._rate, before))

    def _heard(self, start: int, end: int) -> np.ndarray:
        at = start % len(self._channel)
        if at + end - start <= len(self._channel):
            return self._channel[at : at + end - start]
        # NumPy's own wrapping subtracts a lap at a time, so it would slow down by the hour.
        return self._channel.take(np.arange(start, end) % len(self._channel))


def _at_speed(sound: np.ndarray, speed: float) -> np.ndarray:
    times = np.arange(len(sound))
    return sound if speed == 1 else np.interp(times * speed, times, sound, right=0)


class OneShots:
    """One layer's answers. Beyond `polyphony`, the quietest that is ringing gives way."""

    def __init__(
        self, corpus: Corpus, scout: Scout, seed: tuple[int, ...], *, quickly: bool
    ) -> None:
        self.shots, self._corpus, self._scout, self._quickly = Shots(corpus), corpus, scout, quickly
        self._random = np.random.default_rng(seed)
        self._recent: deque[int] = deque(maxlen=8)
        self._slot, self._unit_gain = 0, 0.0

    def answer(self, hit: Hit, territory: Territory, settings: Settings) -> None:
        shots, rate = self.shots, self._corpus.analysis.rate
        if hit.colour is None:
            if shots.table[self._slot]["start"] == hit.start:
                shots.turn(self._slot, hit.peak * self._unit_gain, hit.known_at)
            return
        if not len(territory.attacks):
            return
        attack = territory.attacks[self._choose(hit.colour, territory, settings)]
        ringing = shots.sounding(hit.start)
        for _, slot, _, _ in ringing[: max(len(ringing) + 1 - settings.polyphony, 0)]:
            shots.turn(slot, 0.0, hit.start)
        speed, take = 2 ** (settings.grain_pitch / 12), int(attack["take"])
        frames = (attack["end"] - attack["start"]) / speed
        frames = max(int(min(frames, self._corpus.playable_frames(attack["window"], speed))), 4)
        self._unit_gain = float(self._corpus.view.takes[take]["gain"] / attack["peak"])
        self._slot = shots.fire(
            take, attack["start"], speed, hit.start, frames, rise=_RISE_S * rate,
            fall=min(_FALL_S * rate, frames / 4), gain=hit.peak * self._unit_gain,
            sides=side_gains(0.5, self._random.random(), settings.spread),
        )  # fmt: skip
        self._recent.append(int(attack["window"]))

    def _choose(self, colour: np.ndarray, territory: Territory, settings: Settings) -> int:
        attacks, scout = territory.attacks, self._scout
        scores = np.einsum("ab,b->a", attacks["colours"][:, int(self._quickly)], colour)
        scores += _FAINT * np.log10(attacks["peak"])
        scores += _WANDER * (1 - settings.fit) ** 2 * self._random.random(len(attacks))
        for window in self._recent if settings.variety else ():
            scores -= _STALE * settings.variety**2 * (attacks["window"] == window)
        if settings.map_pull:
            scout.aim(territory, settings)
            cells = territory.playable.outlook["cell"][attacks["window"]]
            away = np.hypot(cells[:, 0] - scout.x, cells[:, 1] - scout.y)
            # Attacks are few, so the nearest always counts as near.
            beyond = away - max(scout.radius, away.min())
            scores -= pull_cost(settings.map_pull) * np.clip(beyond / 4, 0, 1 + away / 64) / 2
        return int(scores.argmax())
