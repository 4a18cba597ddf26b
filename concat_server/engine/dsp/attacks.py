"""Finds attacks in a sound as it comes, and describes them so that two can be compared."""

import functools
import math

import numpy as np

ATTACK_BANDS = 96
_CELL_S = 0.0013
# A cell is compared with the loudest of 24 earlier ones, which span a cycle of the lowest bass. The
# last few are left out, so that an attack need not be over in one cell.
_HELD, _RISING = (1, 2, 4, 8, 8), 6
_CONTEXT = sum(_HELD) + 1 + _RISING
_LEAKAGE = 0.01  # Treble this far under the whole sound is no attack of its own.
_APART_S = 0.05
_QUICK_S, _FULL_S = 0.005, 0.04
_TOP_HZ = 16_000


class AttackFinder:
    """An attack is a leap by `rise` times, in the whole sound or in its treble.

    What it finds does not depend on how the sound is cut up.
    """

    def __init__(self, rate: int, rise: float, at: int = 0) -> None:
        self.cell = 2 ** round(math.log2(_CELL_S * rate))
        self._rise, self._apart = rise, round(_APART_S * rate)
        self._at, self._last = at, at - self._apart
        self._rest = np.zeros(2, np.float32)
        self._peaks = np.zeros((2, _CONTEXT), np.float32)

    def feed(self, sound: np.ndarray, floor: float) -> list[int]:
        """The sample numbers of the cells in which attacks begin. Each must pass `floor`."""
        sound = np.concatenate((self._rest, sound))
        length = (len(sound) - 2) // self.cell * self.cell
        self._rest, at = sound[length:], self._at
        if not length:
            return []
        both = np.empty((2, length), np.float32)
        both[0], slope = sound[2 : length + 2], sound[1 : length + 2] - sound[: length + 1]
        np.subtract(slope[1:], slope[:-1], out=both[1])
        fresh = np.abs(both, out=both).reshape(2, -1, self.cell).max(axis=2)
        held = peaks = np.concatenate((self._peaks, fresh), axis=1)
        self._peaks, self._at = peaks[:, -_CONTEXT:], at + length
        if fresh.max() <= floor:
            return []
        for step in _HELD:
            held = np.maximum(held[:, step:], held[:, :-step])
        held = held[:, : fresh.shape[1]]
        found = []
        is_rising = fresh > self._rise * held + (floor + _LEAKAGE * held[0])
        for cell in np.flatnonzero(is_rising[0] | is_rising[1]).tolist():
            if (start := at + cell * self.cell) >= self._last + self._apart:
                found.append(start)
                self._last = start
        return found


def heard_frames(rate: int, window: int, *, quickly: bool) -> int:
    """How much of an attack is heard before it is answered."""
    return min(2 ** round(math.log2((_QUICK_S if quickly else _FULL_S) * rate)), window)


def colour_of(sound: np.ndarray, rate: int, before: np.ndarray | None = None) -> np.ndarray:
    """Of unit length, so a dot product says how alike two are. What rang `before` is taken off."""
    taper, edges = _bands(len(sound), rate)
    spectrum = np.abs(np.fft.rfft(sound * taper))
    if before is not None:
        spectrum = np.maximum(spectrum - np.abs(np.fft.rfft(before * taper)), 0.1 * spectrum)
    colour = np.zeros(ATTACK_BANDS, np.float32)
    colour[: len(edges) - 1] = np.add.reduceat(spectrum * spectrum, edges)[:-1] ** 0.5
    return np.sqrt(colour / (colour.sum() + 1e-20))


@functools.cache
def _bands(frames: int, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """A short sound gets few bands, since each of its bins is mostly chance."""
    taper = np.cos(np.linspace(0, np.pi / 2, frames)) ** 2
    taper[: frames // 32] *= np.linspace(0, 1, frames // 32)
    top = min(_TOP_HZ * frames // rate, frames // 2)
    count = min(round(frames / rate / _FULL_S * ATTACK_BANDS), ATTACK_BANDS)
    edges = np.unique(np.geomspace(1, top + 1, max(count, 2)).round().astype(int) - 1)
    return taper.astype(np.float32), edges
