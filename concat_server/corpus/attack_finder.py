"""Finds the attacks in a corpus, and describes them as `listening/hits.py` does the input's."""

import numpy as np

from concat_server.engine.corpus.tables import WHOLE_SHARE
from concat_server.engine.dsp.attacks import (
    APART_S,
    ATTACK_BANDS,
    HELD_STRETCHES,
    LEAKAGE,
    RISING_STRETCHES,
    colour_bands,
    heard_frames,
    stretch_frames,
)
from concat_server.engine.dsp.features import Analysis

ATTACK_FLOOR = 0.02
_LEAD_S, _CUT_S = 0.05, 0.002
PITCH_S, _IN_TUNE_CENTS = 0.6, 60
_CONTEXT = HELD_STRETCHES + RISING_STRETCHES


class AttackFinder:
    """An attack is a leap by `rise` times, in the whole sound or in its treble.

    What it finds does not depend on how the sound is cut up.
    """

    def __init__(self, rate: int, rise: float, at: int = 0) -> None:
        self.stretch = stretch_frames(rate)
        self._rise, self._apart = rise, round(APART_S * rate)
        self._at, self._last = at, at - self._apart
        self._rest = np.zeros(2, np.float32)
        self._peaks = np.zeros((2, _CONTEXT), np.float32)

    def feed(self, sound: np.ndarray, floor: float) -> list[int]:
        """The sample numbers of the stretches in which attacks begin. Each must pass `floor`."""
        sound = np.concatenate((self._rest, sound))
        length = (len(sound) - 2) // self.stretch * self.stretch
        self._rest, at = sound[length:], self._at
        if not length:
            return []
        both = np.empty((2, length), np.float32)
        both[0], slope = sound[2 : length + 2], sound[1 : length + 2] - sound[: length + 1]
        np.subtract(slope[1:], slope[:-1], out=both[1])
        fresh = np.abs(both, out=both).reshape(2, -1, self.stretch).max(axis=2)
        held = peaks = np.concatenate((self._peaks, fresh), axis=1)
        self._peaks, self._at = peaks[:, -_CONTEXT:], at + length
        if fresh.max() <= floor:
            return []
        reach = 1
        while step := min(reach, HELD_STRETCHES - reach):
            held, reach = np.maximum(held[:, step:], held[:, :-step]), reach + step
        held = held[:, : fresh.shape[1]]
        found = []
        is_rising = fresh > self._rise * held + (floor + LEAKAGE * held[0])
        for number in np.flatnonzero(is_rising[0] | is_rising[1]).tolist():
            if (start := at + number * self.stretch) >= self._last + self._apart:
                found.append(start)
                self._last = start
        return found


def describe_attack(
    attack: np.void, sound: np.ndarray, start: int, stretch: int, analysis: Analysis
) -> None:
    """`sound` is the mid signal from sample `start`, a stretch before the attack was found.

    A rustle ahead of the blow is passed over, or the blow would come late.
    """
    rate, sizes = analysis.rate, np.abs(sound)
    lead = sizes[: round(_LEAD_S * rate)]
    skipped = max(int((lead > 0.1 * lead.max()).argmax()) - stretch, 0)
    attack["start"], attack["peak"] = start + skipped, sizes.max()
    if start + skipped < 0:  # The cut of a file that is trimmed so closely has a colour of its own.
        rise = np.minimum(np.arange(len(sound) + start) / (_CUT_S * rate), 1)
        sound, skipped = sound[-start:] * np.sin(np.pi / 2 * rise) ** 2, 0
    for quickly in (False, True):
        frames = heard_frames(rate, analysis.window, quickly=quickly)
        heard = sound[skipped + stretch // 2 :][:frames]
        attack["colours"][int(quickly)] = colour_of(np.pad(heard, (0, frames - len(heard))), rate)


def describe_pitch(attack: np.void, windows: np.ndarray, analysis: Analysis) -> None:
    """The note that most of its start has, as a mean through any vibrato."""
    frames = min(attack["end"] - attack["start"] - 4 * analysis.hop, PITCH_S * analysis.rate)
    own = windows[attack["window"] :][: max(int(frames / analysis.hop), 1)]
    cents, weights = own["note"].astype(float), own["rms"] + 1e-9
    is_near = np.abs(cents[:, None] - cents) < _IN_TUNE_CENTS
    agreeing = weights * is_near[(is_near @ weights).argmax()]
    attack["pitch"] = np.average(cents, weights=agreeing) / 100
    clear = agreeing @ (1 - np.minimum(own["noise"] / WHOLE_SHARE, 1))
    attack["noise"] = 1 - clear / weights.sum()


def colour_of(sound: np.ndarray, rate: int) -> np.ndarray:
    """Of unit length, so a dot product says how alike two are."""
    taper, edges = colour_bands(len(sound), rate)
    spectrum, colour = np.abs(np.fft.rfft(sound * taper)), np.zeros(ATTACK_BANDS, np.float32)
    colour[: len(edges) - 1] = np.add.reduceat(spectrum * spectrum, edges)[:-1] ** 0.5
    return np.sqrt(colour / (colour.sum() + 1e-20))
