"""Envelopes in sixteen broad bands, one to a lane. They are only measured; no sound is filtered."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store

CENTRES_HZ = np.geomspace(80 + 150, 11_000 + 150, LANES) - 150
PAST, MEMORY_ROWS = 4, 4
_ABOVE_DENORMAL = 1e-17


@kernel
def design(filters: np.ndarray, rate: float, q: float) -> None:
    """Fills `filters` (3, lanes) with band-passes at `CENTRES_HZ`."""
    for band in range(LANES):
        design_band(filters, band, CENTRES_HZ[band] / rate, q)


@inner
def design_band(filters: np.ndarray, band: int, cycles: float, q: float) -> None:
    """A band-pass at `cycles` a sample."""
    angle = 2 * math.pi * min(cycles, 0.45)
    damping = math.sin(angle) / (2 * q)
    filters[0, band] = (damping / (1 + damping)) ** 2
    filters[1, band] = 2 * math.cos(angle) / (1 + damping)
    filters[2, band] = (damping - 1) / (1 + damping)


@inner
def prepare(left: np.ndarray, right: np.ndarray, past: np.ndarray, edges: np.ndarray) -> None:
    """The mid signal through the zeros, which all bands share. It starts at `edges[0]`.

    `past` carries the last samples over, and `edges` needs room for them too.
    """
    for i in range(PAST):
        edges[i] = past[i]
    mid = edges[PAST:]
    for i in range(len(left)):
        mid[i] = np.float32(0.5) * (left[i] + right[i])
    for i in range(PAST):
        past[i] = edges[len(left) + i]
    for at in range(0, len(left), LANES):
        middle = load(edges, at + 2)
        rise, fall = load(edges, at + 4) - middle, middle - load(edges, at)
        store(edges, at, rise - fall + splat(_ABOVE_DENORMAL))


@inner
def measure(filters: np.ndarray, memory: np.ndarray, edges: np.ndarray, power: np.ndarray) -> None:
    """Runs prepared sound through each band's poles twice, and fills `power` (cells, lanes)."""
    b, a1, a2 = load(filters, 0), load(filters, LANES), load(filters, 2 * LANES)
    y1, y2 = load(memory, 0), load(memory, LANES)
    z1, z2 = load(memory, 2 * LANES), load(memory, 3 * LANES)
    cell = len(edges) // len(power)
    for number in range(len(power)):
        energy = splat(0)
        for i in range(number * cell, (number + 1) * cell):
            y1, y2 = a1 * y1 + (a2 * y2 + splat(edges[np.uintp(i)])), y1
            z1, z2 = a1 * z1 + (a2 * z2 + y1), z1
            energy += z1 * z1
        store(power, number * LANES, energy * b * b * splat(1 / cell))
    for row, value in enumerate((y1, y2, z1, z2)):
        store(memory, row * LANES, value)
