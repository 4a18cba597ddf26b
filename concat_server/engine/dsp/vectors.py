"""Arithmetic on runs of floats: sums, products, and correlation at many lags."""

import math

import numpy as np

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store, total
from concat_server.engine.kernels.structs import Floats, aligned

LAGS = 4 * LANES  # `correlate` takes this many at a time.
HANN_POWER = 0.375  # What a Hann window leaves of a sound's.


@kernel
def correlate(pattern: Floats, sound: Floats, products: Floats) -> None:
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


@kernel
def thin_out(sound: Floats, stride: float, taps: Floats, slow: Floats) -> None:
    """Fills `slow` with `sound` at a lower rate. It reads `len(taps)` beyond the last stride."""
    for i in range(len(slow)):
        start, running = int(i * stride), splat(0)
        for tap in range(0, len(taps), LANES):
            running += load(sound, start + tap) * load(taps, tap)
        slow[i] = total(running)


@kernel
def dot(one: Floats, other: Floats) -> float:
    """Over the length of `one`."""
    product = np.float32(0)
    for i in range(len(one)):
        product += one[i] * other[i]
    return float(product)


@kernel
def mean_square(sound: Floats) -> float:
    return dot(sound, sound) / len(sound)


@kernel
def sum_of(values: Floats) -> float:
    running = np.float32(0)
    for value in values:
        running += value
    return float(running)


@kernel
def peak_of(sound: Floats) -> float:
    peak = np.float32(0)
    for sample in sound:
        peak = max(peak, abs(sample))
    return float(peak)


@kernel
def scale(values: Floats, gain: float) -> None:
    for i in range(len(values)):
        values[i] *= np.float32(gain)


@kernel
def add_scaled(mix: Floats, gain: float, sound: Floats) -> None:
    for i in range(len(mix)):
        mix[i] += np.float32(gain) * sound[i]


@kernel
def multiply(one: Floats, other: Floats, product: Floats) -> None:
    for i in range(len(product)):
        product[i] = one[i] * other[i]


@kernel
def ramp(value: float, at_zero: float, at_one: float) -> float:
    return min(max((value - at_zero) / (at_one - at_zero), 0.0), 1.0)


@kernel
def cents_of(ratio: float) -> float:
    return 1200 / math.log(2) * math.log(ratio)
