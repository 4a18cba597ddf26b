"""Thirty-two bell filters in series, whose gains may move all the time.

At 0 dB it changes no sample. Sixteen filters run at once, one to a lane, each a sample behind the
one before; the lanes start and stop in turn, so that nothing is delayed.
"""

import functools
from typing import NamedTuple

import numpy as np

from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    aligned,
    exponential,
    last,
    load,
    minimum,
    pushed,
    splat,
    store,
    where,
)

BANDS = 2 * LANES
_LOW_HZ, _HIGH_HZ, _KNEE_HZ = 45.0, 17_000.0, 200.0  # Even steps below the knee, ratios above.
_OVERLAP = 2.0  # A bell's width, in steps. Narrower ones would leave ripples between them.
_TYPICAL_GAIN, _RIDGE = 4.0, 0.02
_DAMPED, _MIXED = range(2)


class GraphicEq(NamedTuple):
    tangents: np.ndarray  # Of the centres, as the bilinear transform has them.
    dampings: np.ndarray  # 1 / Q
    unmixing: np.ndarray  # (band, bell): bells overlap, so each takes something of every band.
    before: np.ndarray  # (_DAMPED and _MIXED, bell), as the present ramp begins and as it ends.
    after: np.ndarray
    memory: np.ndarray  # (side, 2, bell)
    lanes: np.ndarray


def centres_hz(rate: int) -> np.ndarray:
    return np.geomspace(_LOW_HZ + _KNEE_HZ, min(_HIGH_HZ, 0.4 * rate) + _KNEE_HZ, BANDS) - _KNEE_HZ


def band_widths(rate: int) -> np.ndarray:
    """The step from each band to the next, over its centre, as a digital filter sees it."""
    tangents = np.tan(np.pi * centres_hz(rate) / rate)
    return np.asarray(np.gradient(tangents) / tangents)


def new_graphic_eq(rate: int) -> GraphicEq:
    eq = GraphicEq(
        aligned(BANDS), aligned(BANDS), aligned(BANDS, BANDS), aligned(2, BANDS), aligned(2, BANDS),
        aligned(2, 2, BANDS), aligned(LANES),
    )  # fmt: skip
    eq.tangents[:] = np.tan(np.pi * centres_hz(rate) / rate)
    eq.dampings[:], eq.unmixing[:], eq.lanes[:] = (
        _OVERLAP * band_widths(rate),
        _unmixing(rate),
        range(LANES),
    )
    eq.before[_DAMPED] = eq.after[_DAMPED] = 1 / (1 + eq.tangents * (eq.tangents + eq.dampings))
    return eq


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


@inner
def aim(eq: GraphicEq, nepers: np.ndarray) -> None:
    """Starts a ramp to these gains, which are natural logarithms, one for each band."""
    for at in range(0, BANDS, LANES):
        gain = splat(0)
        for band in range(BANDS):
            gain += splat(nepers[band]) * load(eq.unmixing, band * BANDS + at)
        height = exponential(splat(0.5) * gain)
        tangent, damping = load(eq.tangents, at), load(eq.dampings, at) / height
        for row in range(2):
            store(eq.before, row * BANDS + at, load(eq.after, row * BANDS + at))
        store(eq.after, _DAMPED * BANDS + at, splat(1) / (splat(1) + tangent * (tangent + damping)))
        store(eq.after, _MIXED * BANDS + at, damping * (height * height - splat(1)))


@inner
def equalise(eq: GraphicEq, left: np.ndarray, right: np.ndarray, done: int, ramp: int) -> None:
    """Filters both sides in place. They start `done` samples into a ramp of `ramp`."""
    count, lanes, memory = len(left), load(eq.lanes, 0), eq.memory
    for at in range(0, BANDS, LANES):
        tangent = load(eq.tangents, at)
        damped, mixed = load(eq.before, at), load(eq.before, BANDS + at)
        damped_step = (load(eq.after, at) - damped) * splat(1 / ramp)
        mixed_step = (load(eq.after, BANDS + at) - mixed) * splat(1 / ramp)
        one = (splat(0), load(memory, at), load(memory, BANDS + at))
        other = (splat(0), load(memory, 2 * BANDS + at), load(memory, 3 * BANDS + at))
        for i in range(count + LANES - 1):
            sample = splat(i) - lanes
            busy, way = minimum(sample + splat(1), splat(count) - sample), sample + splat(done)
            a, m, source = damped + way * damped_step, mixed + way * mixed_step, min(i, count - 1)
            one = _bells(left[source], one, tangent, a, m, busy)
            other = _bells(right[source], other, tangent, a, m, busy)
            if i >= LANES - 1:
                left[i - LANES + 1], right[i - LANES + 1] = last(one[0]), last(other[0])
        for row, value in enumerate((one[1], one[2], other[1], other[2])):
            store(memory, row * BANDS + at, value)


@inner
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
