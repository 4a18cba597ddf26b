"""Measures power in sixteen bands, one to a lane. No sound is filtered."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned

_PAST = 4
_ABOVE_DENORMAL = 1e-17


class BandFilters(Struct):
    cycles: Annotated[Floats, LANES]  # Of each centre, in a sample.
    qs: Annotated[Floats, LANES]
    coefficients: Floats2D
    edges: Floats  # Sound that has been through the zeros, which all bands share.

    def __init__(self, cycles: np.ndarray, q: np.ndarray | float, most_frames: int) -> None:
        self.cycles, self.qs = cycles, q  # type: ignore[assignment]
        self.coefficients, self.edges = aligned(3, LANES), aligned(most_frames + _PAST)
        tune_bands(self, 1.0)


class BandMemory(Struct):
    """What the filters carry over, for one sound."""

    poles: Annotated[Floats2D, 4, LANES]
    past: Annotated[Floats, _PAST]


@kernel
def tune_bands(filters: BandFilters, ratio: float) -> None:
    """To so many times their centres."""
    for band in range(LANES):
        angle = 2 * math.pi * min(filters.cycles[band] * ratio, 0.45)
        damping = math.sin(angle) / (2 * filters.qs[band])
        filters.coefficients[0, band] = (damping / (1 + damping)) ** 2
        filters.coefficients[1, band] = 2 * math.cos(angle) / (1 + damping)
        filters.coefficients[2, band] = (damping - 1) / (1 + damping)


@kernel
def measure_bands(
    filters: BandFilters, memory: BandMemory, left: Floats, right: Floats, power: Floats2D
) -> None:
    """Runs the mid signal through each band twice, and fills `power` (cells, lanes)."""
    edges, poles, coefficients = filters.edges, memory.poles, filters.coefficients
    edges[:_PAST] = memory.past
    for i in range(len(left)):
        edges[_PAST + i] = np.float32(0.5) * (left[i] + right[i])
    memory.past[:] = edges[len(left) :]
    for at in range(0, len(left), LANES):
        middle = load(edges, at + 2)
        rise, fall = load(edges, at + 4) - middle, middle - load(edges, at)
        store(edges, at, rise - fall + splat(_ABOVE_DENORMAL))
    b, a1, a2 = load(coefficients, 0), load(coefficients, LANES), load(coefficients, 2 * LANES)
    y1, y2, z1, z2 = load(poles[0], 0), load(poles[1], 0), load(poles[2], 0), load(poles[3], 0)
    cell = len(left) // len(power)
    for number in range(len(power)):
        energy = splat(0)
        for i in range(number * cell, (number + 1) * cell):
            y1, y2 = a1 * y1 + (a2 * y2 + splat(edges[i])), y1
            z1, z2 = a1 * z1 + (a2 * z2 + y1), z1
            energy += z1 * z1
        store(power, number * LANES, energy * b * b * splat(1 / cell))
    store(poles[0], 0, y1)
    store(poles[1], 0, y2)
    store(poles[2], 0, z1)
    store(poles[3], 0, z2)
