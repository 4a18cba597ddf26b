"""Holds the heard grain length at `grain_length`, by setting the toll for a jump.

A fixed chance of jumping cannot: how long grains then last depends on the input and the corpus.
Here the new grains' share of the level is counted against what is due, and the toll rises with the
debt. Grains thus still change where the input does, and the mean comes out right.
"""

import math

import numpy as np

from concat_server.engine.kernels.jit import kernel

_USUAL_HOPS = 8.0
_USUAL_TOLL = 0.13  # About right for grains of that length, on most material.
_POWER = 1.2
_STIFFNESS = 0.3
_LOUD_DEARER = 0.2  # A jump while it is loud spends more of what is due.
_DEAREST = 2.0  # Beyond this, silence could come cheaper than a new grain.
_MOST, _LEAST = 2.5, -6.0  # The toll's range about its usual value, in nats.
_BOUNTY_FROM = -1.0  # Below this the toll turns into a reward: even a perfect grain must end.


@kernel
def pace_grains(state: np.void, level: float, new_level: float) -> None:
    """Books a hop whose voices' levels sum to `level`, and sets the toll for the next."""
    hops, length = state["grain_hops"], state["grain_hops"] / _USUAL_HOPS
    stiffness = _STIFFNESS * max(length, 1.0) ** 1.3
    if level > 0:
        state["usual_level"] += (level - state["usual_level"]) * max(1 / state["hops"], 0.02)
        state["debt"] += (new_level - level / hops) / state["usual_level"]
    strain = min(max(stiffness * state["debt"], _LEAST), _MOST)
    state["debt"] = strain / stiffness
    state["toll"] = _USUAL_TOLL * length**_POWER * math.exp(strain)
    if level > 0:
        state["toll"] *= (level / state["usual_level"]) ** _LOUD_DEARER
    state["toll"] = min(state["toll"], _DEAREST)
    state["toll"] -= 0.03 * min(strain - _BOUNTY_FROM, 0.0) ** 2
