"""Compares waveforms at many lags, sixteen to a vector."""

import numpy as np

from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, aligned, load, splat, store, total

LAGS = 4 * LANES  # `correlate` takes this many at a time.


@inner
def correlate(pattern: np.ndarray, sound: np.ndarray, products: np.ndarray) -> None:
    """products[lag] = Σ pattern[i] × sound[lag + i], for a multiple of `LAGS` lags."""
    for lag in range(0, len(products), LAGS):
        a = b = c = d = splat(0)
        for i in range(len(pattern)):
            sample = splat(pattern[i])
            a += sample * load(sound, lag + i)
            b += sample * load(sound, lag + i + LANES)
            c += sample * load(sound, lag + i + 2 * LANES)
            d += sample * load(sound, lag + i + 3 * LANES)
        store(products, lag, a)
        store(products, lag + LANES, b)
        store(products, lag + 2 * LANES, c)
        store(products, lag + 3 * LANES, d)


def thinning_taps(stride: int) -> np.ndarray:
    """A triangle, two strides wide, padded to whole vectors."""
    taps = aligned(-(-2 * stride // LANES) * LANES)
    taps[: 2 * stride] = stride - np.abs(np.arange(2 * stride) + 1 - stride)
    return taps


@inner
def thin_out(sound: np.ndarray, stride: float, taps: np.ndarray, slow: np.ndarray) -> None:
    """Fills `slow` with `sound` at a lower rate. It reads `len(taps)` beyond the last stride."""
    for i in range(len(slow)):
        start, running = int(i * stride), splat(0)
        for tap in range(0, len(taps), LANES):
            running += load(sound, start + tap) * load(taps, tap)
        slow[i] = total(running)


@inner
def dot(one: np.ndarray, other: np.ndarray) -> float:
    product = np.float32(0)
    for i in range(len(one)):
        product += one[i] * other[i]
    return float(product)
