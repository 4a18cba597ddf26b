"""Moves a knob smoothly. Two poles, since one would leave a corner that ticks."""

import math

from concat_server.engine.kernels.jit import inline
from concat_server.engine.kernels.structs import Struct

GLIDE_S = 0.01


class Glide(Struct):
    value: float
    first_pole: float
    speed: float

    def __init__(self, value: float, steps_a_second: float, seconds: float = GLIDE_S) -> None:
        self.value = self.first_pole = value
        self.speed = 1 - math.exp(-2 / (seconds * steps_a_second))


@inline
def glide(knob: Glide, goal: float) -> float:
    """One step toward `goal`."""
    knob.first_pole += (goal - knob.first_pole) * knob.speed
    knob.value += (knob.first_pole - knob.value) * knob.speed
    if abs(goal - knob.value) + abs(goal - knob.first_pole) < 1e-9:
        knob.value = knob.first_pole = goal
    return knob.value


@inline
def is_at_rest(knob: Glide, goal: float) -> bool:
    return knob.value == goal and knob.first_pole == goal
