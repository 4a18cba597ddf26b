"""Seeded random numbers for kernels (SplitMix64). A NumPy Generator costs too much to pass in."""

import numpy as np

from concat_server.engine.kernels.jit import inner


def new_rng(seed: int | tuple[int, ...]) -> np.ndarray:
    """The state that `chance` and `pick` advance."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inner
def scramble(number: int) -> np.uint64:
    """A 64-bit hash."""
    bits = np.uint64(number)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def chance(rng: np.ndarray) -> float:
    """Uniform in [0, 1)."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(np.int64(scramble(rng[0]) >> np.uint64(11))) * 2.0**-53


@inner
def pick(rng: np.ndarray, count: int) -> int:
    """Uniform in range(count)."""
    return int(chance(rng) * count)
