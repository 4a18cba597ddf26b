"""Thirty-two bell filters in series, whose gains may move all the time.

At 0 dB it changes no sample. Sixteen filters run at once, one to a lane, each a sample behind the
one before; the lanes start and stop in turn, so that nothing is delayed.
"""

import functools

import numpy as np

from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    exponential,
    lane_numbers,
    last,
    load,
    minimum,
    pushed,
    splat,
    store,
    where,
)
from concat_server.engine.kernels.structs import Floats, Floats2D, Floats3D, Struct, aligned

BANDS = 2 * LANES
_LOW_HZ, _HIGH_HZ, _KNEE_HZ = 45.0, 17_000.0, 200.0  # Even steps below the knee, ratios above.
_OVERLAP = 2.0  # A bell's width, in steps. Narrower ones would leave ripples between them.
_TYPICAL_GAIN, _RIDGE = 4.0, 0.02
_DAMPED, _MIXED = range(2)


class GraphicEq(Struct):
    tangents: Floats  # Of the centres, as the bilinear transform has them.
    dampings: Floats  # 1 / Q
    unmixing: Floats2D  # (band, bell): bells overlap, so each takes something of every band.
    before: Floats2D  # (_DAMPED and _MIXED, bell), as the present ramp begins and as it ends.
    after: Floats2D
    memory: Floats3D  # (side, 2, bell)

    def __init__(self, rate: int) -> None:
        self.tangents = tangents = np.tan(np.pi * centres_hz(rate) / rate).astype(np.float32)
        self.dampings = (_OVERLAP * band_widths(rate)).astype(np.float32)
        self.unmixing = np.ascontiguousarray(_unmixing(rate), np.float32)
        (self.before, self.after), self.memory = aligned(2, 2, BANDS), aligned(2, 2, BANDS)
        self.before[_DAMPED] = self.after[_DAMPED] = 1 / (1 + tangents * (tangents + self.dampings))


def centres_hz(rate: int) -> np.ndarray:
    return np.geomspace(_LOW_HZ + _KNEE_HZ, min(_HIGH_HZ, 0.4 * rate) + _KNEE_HZ, BANDS) - _KNEE_HZ


def band_widths(rate: int) -> np.ndarray:
    """The step from each band to the next, over its centre, as a digital filter sees it."""
    tangents = np.tan(np.pi * centres_hz(rate) / rate)
    return np.asarray(np.gradient(tangents) / tangents)


@functools.cache
def _unmixing(rate: int) -> np.ndarray:
    """The least-squares answer, at the centres and half way between them."""
    centres, places = np.tan(np.pi * centres_hz(rate) / rate), np.arange(2 * BANDS - 1) / 2
    wanted = np.array([np.interp(places, range(BANDS), band) for band in np.eye(BANDS)]).T
    ratios = (wanted @ centres)[:, None] / centres
    off, width = (ratios - 1 / ratios) ** 2, (_OVERLAP * band_widths(rate)) ** 2
    shapes = np.log((off + width * _TYPICAL_GAIN) / (off + width / _TYPICAL_GAIN))
    shapes /= 2 * np.log(_TYPICAL_GAIN)
    return np.linalg.solve(shapes.T @ shapes + _RIDGE * np.eye(BANDS), shapes.T @ wanted).T


@kernel
def aim(eq: GraphicEq, nepers: Floats) -> None:
    """Starts a ramp to these gains, which are natural logarithms, one for each band."""
    eq.before[:] = eq.after
    for at in range(0, BANDS, LANES):
        gain = splat(0)
        for band in range(BANDS):
            gain += splat(nepers[band]) * load(eq.unmixing, band * BANDS + at)
        height = exponential(splat(0.5) * gain)
        tangent, damping = load(eq.tangents, at), load(eq.dampings, at) / height
        store(eq.after, _DAMPED * BANDS + at, splat(1) / (splat(1) + tangent * (tangent + damping)))
        store(eq.after, _MIXED * BANDS + at, damping * (height * height - splat(1)))


@kernel
def equalise(eq: GraphicEq, left: Floats, right: Floats) -> None:
    """Filters both sides in place, over the whole of the ramp."""
    count, memory = len(left), eq.memory
    for at in range(0, BANDS, LANES):
        tangent = load(eq.tangents, at)
        damped, mixed = load(eq.before, at), load(eq.before, BANDS + at)
        damped_step = (load(eq.after, at) - damped) * splat(1 / count)
        mixed_step = (load(eq.after, BANDS + at) - mixed) * splat(1 / count)
        one = (splat(0), load(memory, at), load(memory, BANDS + at))
        other = (splat(0), load(memory, 2 * BANDS + at), load(memory, 3 * BANDS + at))
        for i in range(count + LANES - 1):
            sample = splat(i) - lane_numbers()
            busy, source = minimum(sample + splat(1), splat(count) - sample), min(i, count - 1)
            a, m = damped + sample * damped_step, mixed + sample * mixed_step
            one = _bells(left[source], one, tangent, a, m, busy)
            other = _bells(right[source], other, tangent, a, m, busy)
            if i >= LANES - 1:
                left[i - LANES + 1], right[i - LANES + 1] = last(one[0]), last(other[0])
        for side in range(2):
            store(memory[side, 0], at, other[1] if side else one[1])
            store(memory[side, 1], at, other[2] if side else one[2])


@inline
def _bells(
    sample: float,
    state: tuple[Lanes, Lanes, Lanes],
    tangent: Lanes,
    a: Lanes,
    m: Lanes,
    busy: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """One step of trapezoidal state-variable filters, which stay quiet while they are moved."""
    x, first, second = pushed(sample, state[0]), state[1], state[2]
    band = a * (first + tangent * (x - second))
    new_first, new_second = band + band - first, second + (tangent + tangent) * band
    return x + m * band, where(busy, new_first, first), where(busy, new_second, second)
