"""Holds the heard grain length at `grain_length`, by setting the toll for a jump.

A fixed chance of jumping cannot: how long grains then last depends on the input and the corpus.
Here the new grains' share of the level is counted against what is due, and the toll rises with the
debt. Grains thus still change where the input does, and the mean comes out right.
"""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner, kernel

_USUAL_HOPS = 8.0
_USUAL_TOLL = 0.13  # About right for grains of that length, on most material.
_POWER = 1.2
# Slack lets the grains change where the input does. Steady input would take all the slack there
# is before its grains ended, so past `_SLACK` nats of credit the toll falls `_TAUT` times as fast.
_STIFFNESS, _SLACK, _TAUT = 0.12, -0.5, 7.0
_FIRST_TOLL = 0.02  # Until something has sounded, so that every voice starts at any grain length.
# A jump while it is loud spends more of what is due. With `latency=low`, whose grains are chosen
# late, quiet sounds such as hi-hats get theirs in time only if jumps are cheaper still for them.
_LOUD_DEARER = (0.4, 0.85)
# A jump gains more where the input is full, is rising or has just changed.
_FULL_CHEAPER, _RISING_CHEAPER, _CHANGE_CHEAPER = 0.25, 0.5, 2.5
_NEW_NOTE_CHEAPER = 1.0  # With `latency=low`, whose target is slow to leave the last note.
_USUAL_CHANGE, _MOST_CHANGE, _MOST_RISE = 0.05, 0.2, 3.0
_DEAREST = 2.0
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
    strain = min(max(stiffness * state["debt"], _SLACK + (_LEAST - _SLACK) / _TAUT), _MOST)
    state["debt"] = strain / stiffness
    strain += (_TAUT - 1) * min(strain - _SLACK, 0.0)
    state["toll"] = _USUAL_TOLL * length**_POWER * math.exp(strain)
    if level > 0:
        state["toll"] *= (level / state["usual_level"]) ** _LOUD_DEARER[state["at_once"]]
    state["toll"] = min(state["toll"], _DEAREST if state["usual_level"] else _FIRST_TOLL)
    state["toll"] -= 0.03 * min(strain - _BOUNTY_FROM, 0.0) ** 2


@inner
def time_jumps(state: np.void, heard: np.ndarray, previous: np.ndarray) -> None:
    """Adjusts this hop's toll by the input's spectrum, so that jumps are spent where they count."""
    mass = mass_before = likeness = np.float32(1e-20)
    for at in range(len(heard)):
        mass, mass_before = mass + heard[at], mass_before + previous[at]
        likeness += math.sqrt(heard[at] * previous[at])
    state["usual_mass"] += (mass - state["usual_mass"]) * max(1 / (state["hops"] + 1), 0.02)
    change = (
        min(1 - float(likeness) / math.sqrt(float(mass) * mass_before), _MOST_CHANGE)
        - _USUAL_CHANGE
    )
    rise = min(max(float(mass / mass_before), 1 / _MOST_RISE), _MOST_RISE)
    if state["toll"] > 0:
        gain = (mass / state["usual_mass"]) ** _FULL_CHEAPER * rise**_RISING_CHEAPER
        gain *= 1 + _NEW_NOTE_CHEAPER * state["at_once"] * state["tone"] * (1 - state["steadiness"])
        state["toll"] = min(state["toll"] / gain / math.exp(_CHANGE_CHEAPER * change), _DEAREST)
