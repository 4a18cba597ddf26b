"""`pan_follow`: gives a layer the input's balance between left and right, at the same power."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import GLIDE_S, Glide, glide, is_at_rest
from concat_server.engine.dsp.input_ring import HEARD_LEFT, recall
from concat_server.engine.dsp.vectors import dot, mean_square
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import (
    Doubles,
    Doubles2D,
    Floats,
    Floats2D,
    Struct,
    aligned,
)
from concat_server.engine.timing import Timing

_INPUT_S = 0.015  # Each of two poles.
_WET_S = 0.3  # Longer than most grains, so that they keep their own places around the input's.
_SMOOTH_S = 0.004
_EVEN_ENOUGH = 0.5  # With one side weaker than this, it is fed from the other, not just raised.


class PanFollower(Struct):
    controls: Controls
    timing: Timing
    feed: Feed
    amount: Glide
    delay: int  # Of the input that is measured.
    sound: Floats
    heard: Annotated[Doubles2D, 2, 2]  # (pole, side) of power.
    made: Annotated[Doubles, 3]  # The layer's power on each side, and the sides' product.
    matrices: Annotated[Doubles2D, 3, 4]  # Two poles, and the second as it was a cell ago.

    def __init__(self, controls: Controls, timing: Timing, feed: Feed) -> None:
        self.controls, self.timing, self.feed = controls, timing, feed
        self.sound = aligned(timing.cell)
        self.amount = Glide(controls.pan_follow, 1 / timing.cell_s, 2 * GLIDE_S)
        self.delay = max(timing.latency - round(2 * _INPUT_S * timing.rate), 0)
        self.matrices[:] = np.eye(2).ravel()


@kernel
def follow_pan(pan: PanFollower, bus: Floats2D) -> None:
    controls, timing, heard = pan.controls, pan.timing, pan.heard
    if controls.pan_follow == 0 and is_at_rest(pan.amount, 0.0):
        return
    # Powers are smoothed, not their ratio, so the place holds through a rest.
    speed = 1 - math.exp(-timing.cell_s / _INPUT_S)
    for side in range(
        0 if controls.freeze and heard[1, 0] + heard[1, 1] > controls.gate_power else 2
    ):
        recall(pan.feed.samples[HEARD_LEFT + side], timing.now - pan.delay - timing.cell, pan.sound)
        heard[0, side] += (mean_square(pan.sound) + 1e-20 - heard[0, side]) * speed
        heard[1, side] += (heard[0, side] - heard[1, side]) * speed
    _aim(pan, bus, glide(pan.amount, controls.pan_follow))
    after, before = pan.matrices[1], pan.matrices[2]
    for i in range(timing.cell):
        left, right, way = bus[0, i], bus[1, i], i / timing.cell
        for side in range(2):
            a, b = before[2 * side], before[2 * side + 1]
            bus[side, i] = (a + way * (after[2 * side] - a)) * left + (
                b + way * (after[2 * side + 1] - b)
            ) * right


@kernel
def _aim(pan: PanFollower, bus: Floats2D, amount: float) -> None:
    made, heard, matrices, cell_s = pan.made, pan.heard[1], pan.matrices, pan.timing.cell_s
    for which in range(3):
        made[which] += (
            (dot(bus[which & 1], bus[min(which, 1)]) + 1e-20 - made[which]) * cell_s / _WET_S
        )
    own = math.atan2(math.sqrt(made[1]), math.sqrt(made[0]))
    angle = own + amount * (math.atan2(math.sqrt(heard[1]), math.sqrt(heard[0])) - own)
    evenness = math.sqrt(min(made[0], made[1]) / max(made[0], made[1]))
    feed, speed = amount * max(1 - evenness / _EVEN_ENOUGH, 0.0), 1 - math.exp(-cell_s / _SMOOTH_S)
    matrices[2] = matrices[1]
    for at in range(4):
        side = at >> 1  # The other side is fed to it with the polarity that adds.
        power = made[side] + feed * (2 * abs(made[2]) + feed * made[1 - side])
        gain = math.sqrt((made[0] + made[1]) / power) * (
            math.sin(angle) if side else math.cos(angle)
        )
        goal = gain if at & 1 == side else gain * math.copysign(feed, made[2])
        matrices[0, at] += (goal - matrices[0, at]) * speed
        matrices[1, at] += (matrices[0, at] - matrices[1, at]) * speed
