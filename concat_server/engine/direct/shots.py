"""Stretches of a corpus that start at an exact sample and play to their end."""

import numpy as np

from concat_server.engine.corpus.playing import play_sound
from concat_server.engine.corpus.tables import Corpus, CorpusView
from concat_server.engine.corpus.territory import Territory
from concat_server.engine.dsp.resampler import MARGIN, MAX_SPEED, sinc_table
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import aligned
from concat_server.engine.parameters import MAX_VOICES

_SLOTS = 3 * MAX_VOICES  # Beside those that sound, some fade out and some wait for their turn.
_TURN_S = 0.01
_NEVER = -(2**62)

SHOT = np.dtype(
    [
        ("take", np.int64),
        ("origin", np.float64),  # Samples into the take.
        ("speed", np.float64),
        ("start", np.int64),  # Sample numbers.
        ("end", np.int64),
        ("rise", np.float64),  # Samples.
        ("fall", np.float64),
        ("sides", np.float64, 2),
        ("gain", np.float64),
        ("goal", np.float64),  # The gain turns to this,
        ("turns_at", np.int64),  # from this sample number on.
    ],
    align=True,
)


class Shots:
    """Kept in `table`, where a slot is free once its end has passed."""

    def __init__(self, corpus: Corpus) -> None:
        self.table = np.zeros(_SLOTS, SHOT)
        self._played_to = 0
        self.until = _NEVER  # The sample number at which the last one ends.
        self.is_fresh = False  # Set when one is fired into silence, so that no fader need glide.
        self.table["start"] = self.table["end"] = _NEVER
        self._corpus, analysis = corpus, corpus.analysis
        self._turn = round(_TURN_S * analysis.rate)
        self._piece = aligned(analysis.hop)
        self._room = aligned(MAX_SPEED * analysis.hop + 2 * MARGIN)
        self._sides, self._sincs = 1 if analysis.stereo == "mono" else 2, sinc_table()

    def fire(
        self, take: int, origin: int, speed: float, start: int, frames: int, *, rise: float,
        fall: float, sides: tuple[float, float], gain: float,
    ) -> int:  # fmt: skip
        """Returns its slot."""
        slot, end = int(self.table["end"].argmin()), start + frames
        self.table[slot] = take, origin, speed, start, end, rise, fall, sides, gain, gain, start
        self.is_fresh |= self._played_to >= self.until
        self.until = max(self.until, end)
        return slot

    def turn(self, slot: int, goal: float, at: int) -> None:
        """Glides a shot to another gain. At 0 it ends."""
        shot = self.table[slot]
        if shot["goal"]:
            way = _smooth((at - shot["turns_at"]) / self._turn)
            shot["gain"] += (shot["goal"] - shot["gain"]) * way
            shot["gain"] = goal if at <= shot["start"] else shot["gain"]
            shot["goal"], shot["turns_at"] = goal, at

    def shorten(self, origin: int, end: int, now: int) -> None:
        """Those that began at sample `origin` of their take stop at its sample `end`."""
        table = self.table
        for slot in np.flatnonzero((table["origin"] == origin) & (table["end"] > now)).tolist():
            shot = table[slot]
            wanted = shot["start"] + int((end - origin) / shot["speed"])
            shot["end"] = min(shot["end"], max(wanted, now + int(shot["fall"]) + 1))

    def sounding(self, at: int) -> list[tuple[float, int, int, int]]:
        """Each one's RMS, slot, window and place in the corpus, the quietest first."""
        table, view, found = self.table, self._corpus.view, []
        for slot in np.flatnonzero((table["end"] > at) & (table["goal"] != 0)).tolist():
            take, origin, speed, start, *_, goal, _ = table[slot].item()
            first, windows = view.takes[take].item()[:2]
            place = int(origin + max(at - start, 0) * speed)
            window = first + min(place // view.hop + 1, windows - 1)
            level = goal * float(view.windows[window]["rms"])
            found.append((level, slot, window, first * view.hop + place))
        return sorted(found)

    def heed(self, territory: Territory | None, now: int) -> None:
        """Ends those of files that have been muted."""
        for _, slot, _, _ in self.sounding(now) if now < self.until else ():
            if not territory or territory.muted_takes[self.table[slot]["take"]]:
                self.turn(slot, 0.0, now)

    def report(self, now: int, gain: float, grains: np.ndarray) -> None:
        """Puts each in place of the quietest of `grains`, if it is louder."""
        for level, slot, window, position in self.sounding(now):
            quietest = int(grains["level"].argmin())
            if self.table[slot]["start"] <= now and level * gain > grains[quietest]["level"]:
                grains[quietest] = window, position, gain * self.table[slot]["goal"], gain * level

    def play(self, now: int, count: int, sound: np.ndarray) -> None:
        """Fills `sound[:, :count]`, of a hop at most."""
        self._played_to = now + count
        _play(
            self.table, self._corpus.view, self._sincs, self._room, self._piece, self._sides,
            self._turn, now, count, sound,
        )  # fmt: skip


@inner
def _smooth(share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    return share * share * (3 - 2 * share)


@kernel
def _play(
    shots: np.ndarray,
    corpus: CorpusView,
    sincs: np.ndarray,
    room: np.ndarray,
    piece: np.ndarray,
    sides: int,
    turn: int,
    now: int,
    count: int,
    sound: np.ndarray,
) -> None:
    for i in range(count):
        sound[0, i] = sound[1, i] = 0
    for shot in shots:
        start, end, speed = shot["start"], shot["end"], shot["speed"]
        if shot["goal"] == 0 and shot["turns_at"] + turn <= now:
            shot["end"] = min(end, now)
        first, last = max(start, now), min(shot["end"], now + count)
        rising, falling, turned = 1 / shot["rise"], 1 / shot["fall"], first - shot["turns_at"]
        gain, change = shot["gain"], shot["goal"] - shot["gain"]
        for side in range(2 if first < last else 0):
            if side < min(sides, corpus.takes[shot["take"]]["channels"]):
                cursor = shot["origin"] + (first - start) * speed
                play_sound(
                    corpus, shot["take"], side, cursor, speed, speed, sincs, room,
                    piece[: last - first],
                )  # fmt: skip
            out, size = sound[side, first - now :], shot["sides"][side]
            for i in range(last - first):
                edge = min((first + i - start) * rising, (end - first - i) * falling)
                level = gain + change * _smooth((turned + i) / turn)
                out[i] += size * level * _smooth(edge) * piece[i]
