"""Undoes what cables and converters do to the input: a DC offset, and one side inverted.

A high-pass filter would ring on after every note and hold the gate open. So the offset is
estimated and subtracted, and the estimate moves only as far as the recent input is nothing else.
"""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner

_STEP_S, _STEPS = 0.011, 4  # Together longer than the flat top of a square wave at 20 Hz.
_POLARITY_S = 0.25
_INVERTED_BELOW, _UPRIGHT_ABOVE = -0.4, -0.1  # Correlation of left and right.
_POLARITY = 2  # Its place after the two sides' offsets.
_RAMPS = 2  # The first of three rows that go from `before` to `after`.

CONDITIONER = np.dtype(
    [
        ("step", np.int64),
        ("due", np.int64),  # The sample number at which the estimates are next made.
        ("memory", np.float64),
        ("before", np.float32, 3),  # Offsets and polarity, as this step begins and as it ends.
        ("after", np.float32, 3),
        ("product", np.float64),
        ("power", np.float64),
    ],
    align=True,
)


def new_conditioner(rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Its state and its rows. The first two are a ring of recent input that the caller fills."""
    state, step = np.zeros(1, CONDITIONER), 2 ** round(math.log2(_STEP_S * rate))
    state["step"], state["due"], state["memory"] = step, 1, math.exp(-step / rate / _POLARITY_S)
    state["before"] = state["after"] = 0, 0, 1
    return state, np.zeros((_RAMPS + 3, _STEPS * step), np.float32)


@inner
def condition(
    state: np.void,
    recent: np.ndarray,
    now: int,
    left: np.ndarray,
    right: np.ndarray,
    mid: np.ndarray,
) -> None:
    """Fills as many samples as `left` has, from number `now` to the end of a step at most."""
    at, way = now % recent.shape[1], now % state["step"]
    for side in range(2):
        if now == 0:  # So that an offset that is there from the start is never heard.
            recent[_RAMPS + side, 0], recent[_RAMPS + _POLARITY, 0] = recent[side, 0], 1
        raw, offset, heard = recent[side, at:], recent[_RAMPS + side, way:], right if side else left
        for i in range(len(left)):
            heard[i] = raw[i] - offset[i]
    polarity = recent[_RAMPS + _POLARITY, way:]
    for i in range(len(left)):
        mid[i] = np.float32(0.5) * (left[i] + polarity[i] * right[i])
    if now + len(left) == state["due"]:
        _estimate(state, recent, now + len(left))
        # Whole ramps, since pieces of them would be rounded differently at each block size.
        for which in range(3):
            ramp, first = recent[_RAMPS + which], state["before"][which]
            rise = np.float32((state["after"][which] - first) / state["step"])
            for i in range(state["step"]):
                ramp[i] = first + np.float32(np.int32(i)) * rise


@inner
def _estimate(state: np.void, recent: np.ndarray, now: int) -> None:
    before, after, count = state["before"], state["after"], min(now, recent.shape[1])
    is_starting = now <= recent.shape[1]
    left, right = recent[0], recent[1]
    # About the first sample, or a large offset would leave float32 nothing for the variance.
    left_origin, right_origin = left[0], right[0]
    left_sum = right_sum = left_squares = right_squares = products = np.float32(0)
    for i in range(count):
        one, other = left[i] - left_origin, right[i] - right_origin
        left_sum, left_squares = left_sum + one, left_squares + one * one
        right_sum, right_squares = right_sum + other, right_squares + other * other
        products += one * other
    means = (left_sum / count, right_sum / count)
    variances = (left_squares / count - means[0] ** 2, right_squares / count - means[1] ** 2)
    for which in range(len(after)):
        before[which] = after[which]
    for side in range(2):
        known = 0.0 if is_starting else after[side]
        error = recent[side, 0] + means[side] - known
        share = error**2 / (error**2 + max(variances[side], 0.0) + 1e-40)
        offset = known + error * share * share
        after[side] = offset if abs(offset) > 1e-10 else 0.0
    state["product"] = state["memory"] * state["product"] + products / count - means[0] * means[1]
    state["power"] = state["memory"] * state["power"] + (variances[0] + variances[1]) / 2 + 1e-20
    if not _INVERTED_BELOW < state["product"] / state["power"] < _UPRIGHT_ABOVE:
        after[_POLARITY] = -1 if state["product"] < _INVERTED_BELOW * state["power"] else 1
    for which in range(len(after) if now < state["step"] else 0):
        before[which] = after[which]
    state["due"] = now + min(now, state["step"])
