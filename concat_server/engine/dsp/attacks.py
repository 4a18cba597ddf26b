"""What counts as an attack, and how one is described, in the input and in a corpus alike."""

import functools
import math

import numpy as np

ATTACK_BANDS = 96
HIT_RISE = 1.7  # The leap that makes an attack of the input.
# A stretch is compared with the loudest of earlier ones, which span a cycle of the lowest bass.
# The last few are left out, so that an attack need not be over in one stretch.
HELD_STRETCHES, RISING_STRETCHES = 24, 6
LEAKAGE = 0.01  # Treble this far under the whole sound is no attack of its own.
APART_S = 0.05
EXAMPLE_LEAD_S = 0.09  # Before a taught hit, this much shows what was ringing.
PEAK_S = 0.15  # An attack's level is looked for this far into it.
_STRETCH_S, _QUICK_S, _FULL_S = 0.0013, 0.005, 0.04
_TOP_HZ = 16_000


def stretch_frames(rate: float) -> int:
    return int(2 ** round(math.log2(_STRETCH_S * rate)))


def heard_frames(rate: int, window: int, *, quickly: bool) -> int:
    """How much of an attack is heard before it is answered."""
    return min(2 ** round(math.log2((_QUICK_S if quickly else _FULL_S) * rate)), window)


@functools.cache
def colour_bands(frames: int, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """A taper, and edges in bins. A short sound gets few bands, since each bin is mostly chance."""
    taper = np.cos(np.linspace(0, np.pi / 2, frames)) ** 2
    taper[: frames // 32] *= np.linspace(0, 1, frames // 32)
    top = min(_TOP_HZ * frames // rate, frames // 2)
    count = min(round(frames / rate / _FULL_S * ATTACK_BANDS), ATTACK_BANDS)
    edges = np.unique(np.geomspace(1, top + 1, max(count, 2)).round().astype(np.int64) - 1)
    return taper.astype(np.float32), edges
