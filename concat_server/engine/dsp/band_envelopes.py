"""Envelopes in sixteen broad bands, one to a lane. They are only measured; no sound is filtered."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store

CENTRES_HZ = np.geomspace(80, 7500, LANES)
_Q = 1.0  # Broad bands answer quickly.


@kernel
def design(filters: np.ndarray, rate: float) -> None:
    """Fills `filters` (3, lanes) with band-pass coefficients."""
    for band in range(LANES):
        angle = 2 * math.pi * min(CENTRES_HZ[band] / rate, 0.45)
        damping = math.sin(angle) / (2 * _Q)
        filters[0, band] = damping / (1 + damping)
        filters[1, band] = 2 * math.cos(angle) / (1 + damping)
        filters[2, band] = (damping - 1) / (1 + damping)


@inner
def measure(
    filters: np.ndarray, memory: np.ndarray, left: np.ndarray, right: np.ndarray, power: np.ndarray
) -> None:
    """Runs the mid signal through each filter twice, and fills `power` (cells, lanes)."""
    b, a1, a2 = load(filters, 0), load(filters, LANES), load(filters, 2 * LANES)
    x1, y1, z1 = load(memory, 0), load(memory, LANES), load(memory, 2 * LANES)
    x2, y2, z2 = load(memory, 3 * LANES), load(memory, 4 * LANES), load(memory, 5 * LANES)
    cell, above_denormal = len(left) // len(power), splat(1e-15)
    for number in range(len(power)):
        energy = splat(0)
        for i in range(number * cell, (number + 1) * cell):
            x = splat(np.float32(0.5) * (left[np.uintp(i)] + right[np.uintp(i)]))
            y = a1 * y1 + (b * (x - x2) + (a2 * y2 + above_denormal))
            z = a1 * z1 + (b * (y - y2) + (a2 * z2 + above_denormal))
            x1, x2, y1, y2, z1, z2 = x, x1, y, y1, z, z1
            energy += z * z
        store(power, number * LANES, energy * splat(1 / cell))
    for row, value in enumerate((x1, y1, z1, x2, y2, z2)):
        store(memory, row * LANES, value)
