"""Undoes what cables and converters do to the input: a DC offset, and one side inverted.

A high-pass filter would ring on after every note and hold the gate open. So the offset is
estimated and subtracted, and the estimate moves only as far as the recent input is nothing else.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.vectors import dot, mean_square, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned

_STEP_S, _STEPS = 0.011, 4  # Together longer than the flat top of a square wave at 20 Hz.
_POLARITY_S = 0.25
_INVERTED_BELOW, _UPRIGHT_ABOVE = -0.4, -0.1  # Correlation of left and right.
_POLARITY = 2  # Its place after the two sides' offsets.


class Conditioner(Struct):
    recent: Floats2D  # A ring of each side's input, which the caller fills.
    centred: Floats2D
    ramps: Floats2D  # Over a step, from `before` to `after`.
    before: Annotated[Floats, 3]  # Offsets and polarity, as this step begins and as it ends.
    after: Annotated[Floats, 3]
    due: int  # The sample number at which the estimates are next made.
    memory: float
    product: float
    power: float

    def __init__(self, rate: int) -> None:
        step = 2 ** round(math.log2(_STEP_S * rate))
        (self.recent, self.centred), self.ramps = aligned(2, 2, _STEPS * step), aligned(3, step)
        self.due, self.memory = 1, math.exp(-step / rate / _POLARITY_S)
        self.before[_POLARITY] = self.after[_POLARITY] = self.ramps[_POLARITY] = 1


@kernel
def condition(state: Conditioner, now: int, left: Floats, right: Floats, mid: Floats) -> None:
    """Fills as many samples as `left` has, from number `now` to the end of a step at most."""
    recent, ramps, step = state.recent, state.ramps, len(state.ramps[0])
    at, way = now & (len(recent[0]) - 1), now & (step - 1)
    if now == 0:  # So that an offset that is there from the start is never heard.
        ramps[0, 0], ramps[1, 0] = recent[0, 0], recent[1, 0]
    for side in range(2):
        heard = right if side else left
        for i in range(len(left)):
            heard[i] = recent[side, at + i] - ramps[side, way + i]
    for i in range(len(left)):
        mid[i] = np.float32(0.5) * (left[i] + ramps[_POLARITY, way + i] * right[i])
    if now + len(left) == state.due:
        _estimate(state, state.due)
        # Whole ramps, since pieces of them would be rounded differently at each block size.
        for which in range(3):
            first = state.before[which]
            rise = np.float32((state.after[which] - first) / step)
            for i in range(step):
                ramps[which, i] = first + np.float32(np.int32(i)) * rise


@kernel
def _estimate(state: Conditioner, now: int) -> None:
    recent, step = state.recent, len(state.ramps[0])
    before, after, count = state.before, state.after, min(now, len(recent[0]))
    is_starting = now <= len(recent[0])
    left, right = state.centred[0, :count], state.centred[1, :count]
    # About the first sample, or a large offset would leave float32 nothing for the variance.
    for i in range(count):
        left[i], right[i] = recent[0, i] - recent[0, 0], recent[1, i] - recent[1, 0]
    means, products = (sum_of(left) / count, sum_of(right) / count), dot(left, right)
    variances = (mean_square(left) - means[0] ** 2, mean_square(right) - means[1] ** 2)
    before[:] = after
    for side in range(2):
        known = 0.0 if is_starting else after[side]
        error = recent[side, 0] + means[side] - known
        share = error**2 / (error**2 + max(variances[side], 0.0) + 1e-40)
        offset = known + error * share * share
        after[side] = offset if abs(offset) > 1e-10 else 0.0
    state.product = state.memory * state.product + products / count - means[0] * means[1]
    state.power = state.memory * state.power + (variances[0] + variances[1]) / 2 + 1e-20
    if not _INVERTED_BELOW < state.product / state.power < _UPRIGHT_ABOVE:
        after[_POLARITY] = -1 if state.product < _INVERTED_BELOW * state.power else 1
    if now < step:
        before[:] = after
    state.due = now + min(now, step)
