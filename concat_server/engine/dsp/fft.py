"""SciPy's real FFT, without the checks and dispatch that take longer than a short transform."""

from collections.abc import Callable

import numpy as np
import scipy.fft


def _quickest() -> Callable[[np.ndarray], np.ndarray]:
    """The way in is private, so it is taken only if it gives what the public one does."""
    trial = np.arange(32, dtype=np.float32).reshape(2, 16) ** 2
    try:
        from scipy.fft._pocketfft.pypocketfft import r2c

        def bare(frames: np.ndarray) -> np.ndarray:
            return r2c(frames, (frames.ndim - 1,), True, 0, None, 1)

        return bare if np.array_equal(bare(trial), scipy.fft.rfft(trial)) else scipy.fft.rfft
    except (ImportError, TypeError, ValueError):
        return scipy.fft.rfft


rfft = _quickest()  # Of floats, along the last axis.
