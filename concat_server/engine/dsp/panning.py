"""Places a grain between left and right, at a constant power."""

import math

import numpy as np

from concat_server.engine.dsp.input_ring import HEARD_LEFT, HEARD_RIGHT, MID
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.rng import scramble

HOMES = {HEARD_LEFT: 0.0, MID: 0.5, HEARD_RIGHT: 1.0}  # Places, by the row that a search hears.


@inner
def scattered(position: int) -> float:
    """A place from 0 to 1 for the grain that starts there. It takes no number from the search."""
    return float(np.int64(scramble(position) >> np.uint64(11))) * 2.0**-53


@inner
def side_gains(home: float, place: float, spread: float) -> tuple[float, float]:
    """Left and right, for a grain that `spread` takes from its search's home toward its place."""
    if spread == 0:
        return min(2 - 2 * home, 1.0), min(2 * home, 1.0)
    angle = math.pi / 2 * (home + spread * (place - home))
    size = math.sqrt(2) if home == 0.5 else 1.0
    return size * math.cos(angle), size * math.sin(angle)


@kernel
def add_mid(sides: np.ndarray, gain: float, mid: np.ndarray) -> None:
    """Adds the mean of the first and last of `sides` to the start of `mid`."""
    left, right, half = sides[0], sides[-1], np.float32(gain / 2)
    for i in range(len(left)):
        mid[i] += half * (left[i] + right[i])
