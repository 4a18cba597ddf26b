"""`pan_follow`: gives the grains the input's balance between left and right, at the same power."""

import math

import numpy as np

from concat_server.engine.dsp.correlation import dot
from concat_server.engine.dsp.input_ring import GLIDE_S, HEARD_LEFT, glide, is_at_rest
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.parameters import Settings

_CELL = 64
_INPUT_S = 0.015  # Each of two poles.
_WET_S = 0.3  # Longer than most grains, so that they keep their own places around the input's.
_SMOOTH_S = 0.004
_EVEN_ENOUGH = 0.5  # With one side weaker than this, it is fed from the other, not just raised.

_STATE = np.dtype(
    [
        ("amount", np.float64, 2),
        ("cell_s", np.float64),
        ("delay", np.int64),  # Of the input that is measured.
        ("heard", np.float64, (2, 2)),  # (pole, side) of power.
        ("made", np.float64, 3),  # The grains' power on each side, and the sides' product.
        ("matrices", np.float64, (3, 2, 2)),  # Two poles, and the second as it was a cell ago.
    ],
    align=True,
)


class PanFollower:
    def __init__(self, rate: int, ring: np.ndarray, latency: int, amount: float) -> None:
        self._ring, self._wet = ring, np.zeros((2, _CELL), np.float32)
        self._state = np.zeros(1, _STATE)
        self._state["amount"], self._state["cell_s"] = amount, _CELL / rate
        self._state["delay"] = max(latency - round(2 * _INPUT_S * rate), 0) // _CELL * _CELL
        self._state["matrices"] = np.eye(2)
        self._is_on = amount > 0

    def process(self, now: int, wet: np.ndarray, frames: int, settings: Settings) -> None:
        """Pans `wet[:, :frames]`, which plays from sample number `now`."""
        if self._is_on or settings.pan_follow:
            self._is_on = _process(
                self._state, self._ring, self._wet, now, wet, frames, float(settings.pan_follow),
                bool(settings.freeze), 10 ** (settings.gate / 10),
            )  # fmt: skip


@kernel
def _process(
    states: np.ndarray,
    ring: np.ndarray,
    kept: np.ndarray,
    now: int,
    wet: np.ndarray,
    frames: int,
    goal: float,
    freeze: bool,
    gate_power: float,
) -> bool:
    """Returns False once it has been turned off and has come to rest."""
    state = states[0]
    after, before = state["matrices"][1], state["matrices"][2]
    done = 0
    while done < frames:
        at = (now + done) % _CELL
        count = min(frames - done, _CELL - at)
        for side in range(2):
            copy, sound = kept[side, at:], wet[side, done:]
            for i in range(count):
                copy[i] = sound[i]
        left, right = kept[0, at:], kept[1, at:]
        for side in range(2):
            out, a, b = wet[side, done:], before[side, 0], before[side, 1]
            a_rise, b_rise = after[side, 0] - a, after[side, 1] - b
            for i in range(count):
                way = (at + i) / _CELL
                out[i] = (a + way * a_rise) * left[i] + (b + way * b_rise) * right[i]
        done += count
        if at + count < _CELL:
            break
        if goal == 0 and is_at_rest(state["amount"], 0.0):
            return False
        if not (freeze and state["heard"][1, 0] + state["heard"][1, 1] > gate_power):
            _listen(state, ring, now + done - state["delay"])
        _aim(state, kept, glide(state["amount"], goal, 1 - math.exp(-state["cell_s"] / GLIDE_S)))
    return True


@inner
def _listen(state: np.void, ring: np.ndarray, end: int) -> None:
    """Powers are smoothed, not their ratio, so the place holds through a rest."""
    heard, speed = state["heard"], 1 - math.exp(-state["cell_s"] / _INPUT_S)
    for side in range(2):
        power = (
            mean_square(ring[HEARD_LEFT + side, (end - _CELL) % ring.shape[1] :][:_CELL]) + 1e-20
        )
        heard[0, side] += (power - heard[0, side]) * speed
        heard[1, side] += (heard[0, side] - heard[1, side]) * speed


@inner
def _aim(state: np.void, kept: np.ndarray, amount: float) -> None:
    made, heard, matrices = state["made"], state["heard"][1], state["matrices"]
    for which in range(3):
        product = dot(kept[which % 2], kept[min(which, 1)]) + 1e-20
        made[which] += (product - made[which]) * state["cell_s"] / _WET_S
    own = math.atan2(math.sqrt(made[1]), math.sqrt(made[0]))
    angle = own + amount * (math.atan2(math.sqrt(heard[1]), math.sqrt(heard[0])) - own)
    evenness = math.sqrt(min(made[0], made[1]) / max(made[0], made[1]))
    feed, speed = (
        amount * max(1 - evenness / _EVEN_ENOUGH, 0.0),
        1 - math.exp(-state["cell_s"] / _SMOOTH_S),
    )
    for side in range(2):
        # The other side is fed with the polarity that adds.
        power = made[side] + feed * (2 * abs(made[2]) + feed * made[1 - side])
        wanted = (made[0] + made[1]) * (math.sin(angle) if side else math.cos(angle)) ** 2
        gain = math.sqrt(wanted / power)
        for source in range(2):
            goal = gain if source == side else gain * math.copysign(feed, made[2])
            matrices[2, side, source] = matrices[1, side, source]
            matrices[0, side, source] += (goal - matrices[0, side, source]) * speed
            matrices[1, side, source] += (
                matrices[0, side, source] - matrices[1, side, source]
            ) * speed
