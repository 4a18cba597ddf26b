"""Seeded random numbers for kernels (SplitMix64)."""

import numpy as np

from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.structs import Struct


class Rng(Struct):
    state: int

    def __init__(self, seed: int | tuple[int, ...]) -> None:
        self.state = np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0]


@inline
def scramble(number: int) -> int:
    """A 64-bit hash."""
    bits = np.uint64(number)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits ^ (bits >> np.uint64(31))))


@inline
def scattered(number: int) -> float:
    """In [0, 1), and always the same for the same number."""
    return (scramble(number) >> 11 & (2**53 - 1)) * 2.0**-53


@inline
def chance(rng: Rng) -> float:
    """Uniform in [0, 1)."""
    rng.state = int(np.int64(np.uint64(rng.state) + np.uint64(0x9E3779B97F4A7C15)))
    return scattered(rng.state)


@kernel
def pick(rng: Rng, count: int) -> int:
    """Uniform in range(count)."""
    return int(chance(rng) * count)
