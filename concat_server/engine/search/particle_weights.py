"""Particle weights: the softmax, the effective number of particles, and resampling."""

import math

from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.structs import Doubles, SmallInts


@kernel
def normalise(log_weights: Doubles, weights: Doubles) -> float:
    """Fills `weights`, summing to one, and returns n_eff. In logs, no input is too loud."""
    best = -math.inf
    for value in log_weights:
        best = max(best, value)
    mass = squares = 0.0
    for i in range(len(weights)):
        log_weights[i] -= best
        weights[i] = math.exp(max(log_weights[i], -300.0))
        mass += weights[i]
        squares += weights[i] ** 2
    for i in range(len(weights)):
        weights[i] /= mass
    return mass * mass / squares


@kernel
def draw_parents(weights: Doubles, offset: float, parents: SmallInts) -> None:
    """Stochastic universal sampling: evenly spaced pointers, the first at `offset` of a space."""
    parent, reach = 0, weights[0]
    for child in range(len(parents)):
        while reach <= (child + offset) / len(parents) and parent < len(weights) - 1:
            parent += 1
            reach += weights[parent]
        parents[child] = parent


@kernel
def largest(values: Doubles, heap: SmallInts) -> None:
    """Fills `heap` with the indices of the largest values, in no order; ties go to the first."""
    heap[:] = -1
    floor = -math.inf
    for index in range(len(values)):
        if values[index] <= floor:
            continue
        at = 0
        while 2 * at + 1 < len(heap):
            child = 2 * at + 1
            if child + 1 < len(heap) and _ranks_below(
                values, int(heap[child + 1]), int(heap[child])
            ):
                child += 1
            if not _ranks_below(values, int(heap[child]), index):
                break
            heap[at], at = heap[child], child
        heap[at] = index
        if heap[0] >= 0:
            floor = values[heap[0]]


@inline
def _ranks_below(values: Doubles, one: int, other: int) -> bool:
    if one < 0 or other < 0:
        return one < other
    return values[one] < values[other] or (values[one] == values[other] and one > other)
