"""The power of a stretch of sound."""

import numpy as np

from concat_server.engine.kernels.jit import inner

HANN_POWER = 0.375


@inner
def mean_square(sound: np.ndarray) -> float:
    energy = np.float32(0)
    for i in range(len(sound)):
        energy += sound[i] * sound[i]
    return float(energy) / len(sound)


@inner
def power_under_hann(tapered: np.ndarray) -> float:
    """The mean square that a sound had before a Hann window was laid on it."""
    return mean_square(tapered) / HANN_POWER
