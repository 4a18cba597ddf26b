"""Holds the heard grain length at `grain_length`, by setting the cost of replacing a grain.

A fixed chance of jumping cannot: how long grains then last depends on the input and the corpus.
Here the new grains' share of the level is counted against what is due, and the cost rises with the
excess. Grains thus still change where the input does, and the mean comes out right.
"""

import math

from concat_server.engine.dsp.vectors import sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, root, splat, total
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.search.guided.input_pitch import InputPitch
from concat_server.engine.search.guided.search_knobs import SearchKnobs

_USUAL_HOPS = 8.0
_USUAL_COST = 0.15  # About right for grains of that length, on most material.
_POWER = 1.2
# Slack lets the grains change where the input does. Steady input would take all the slack there
# is before its grains ended, so past `_SLACK` nats of credit the cost falls `_TAUT` times as fast.
_STIFFNESS, _SLACK, _TAUT = 0.12, -0.5, 7.0
_FIRST_COST = 0.02  # Until something has sounded, so that every voice starts at any grain length.
# A jump while it is loud spends more of what is due. With `latency=low`, whose grains are chosen
# late, quiet sounds such as hi-hats get theirs in time only if jumps are cheaper still for them.
_LOUD_DEARER, _LATE_LOUD_DEARER = 0.4, 0.85
# A jump gains more where the input is full, is rising or has just changed.
_FULL_CHEAPER, _RISING_CHEAPER, _CHANGE_CHEAPER = 0.25, 0.5, 2.5
_NEW_NOTE_CHEAPER = 1.0  # With `latency=low`, whose target is slow to leave the last note.
_USUAL_CHANGE, _MOST_CHANGE, _MOST_RISE = 0.05, 0.2, 3.0
_DEAREST = 2.0
_MOST, _LEAST = 2.5, -6.0  # The cost's range about its usual value, in nats.
_BOUNTY_FROM = -1.0  # Below this the cost turns into a reward: even a perfect grain must end.


class GrainPacer(Struct):
    knobs: SearchKnobs
    replacement_cost: float  # Of every grain at once, in units of misfit.
    excess_replacements: float  # How many times that has been done beyond what was due.
    usual_level: float
    usual_mass: float  # The sum of the input's spectrum.
    previous: Floats  # What was heard in the last hop.

    def __init__(self, knobs: SearchKnobs, width: int) -> None:
        self.knobs, self.previous = knobs, aligned(width)
        pace_grains(self, 0.0, 0.0)


@kernel
def pace_grains(pacer: GrainPacer, level: float, new_level: float) -> None:
    """Books a hop whose voices' levels sum to `level`, and sets the cost for the next."""
    knobs, length = pacer.knobs, pacer.knobs.grain_hops / _USUAL_HOPS
    stiffness = _STIFFNESS * max(length, 1.0) ** 1.3
    if level > 0:
        new_level *= pacer.usual_level > 0  # The very first grains replace nothing.
        pacer.usual_level += (level - pacer.usual_level) * max(1 / knobs.hops, 0.02)
        pacer.excess_replacements += (new_level - level / knobs.grain_hops) / pacer.usual_level
    strain = stiffness * pacer.excess_replacements
    strain = min(max(strain, _SLACK + (_LEAST - _SLACK) / _TAUT), _MOST)
    pacer.excess_replacements = strain / stiffness
    strain += (_TAUT - 1) * min(strain - _SLACK, 0.0)
    cost = _USUAL_COST * length**_POWER * math.exp(strain)
    if level > 0:
        dearer = _LATE_LOUD_DEARER if knobs.timing.is_low_latency else _LOUD_DEARER
        cost *= (level / pacer.usual_level) ** dearer
    cost = min(cost, _DEAREST if pacer.usual_level else _FIRST_COST)
    pacer.replacement_cost = cost - 0.03 * min(strain - _BOUNTY_FROM, 0.0) ** 2


@kernel
def time_jumps(pacer: GrainPacer, heard: Floats, pitch: InputPitch) -> None:
    """Adjusts this hop's cost by the input's spectrum, so that jumps are spent where they count."""
    mass, mass_before, likeness = sum_of(heard) + 1e-20, sum_of(pacer.previous) + 1e-20, splat(0)
    for at in range(0, len(heard), LANES):
        likeness += root(load(heard, at) * load(pacer.previous, at))
    pacer.previous[:] = heard
    pacer.usual_mass += (mass - pacer.usual_mass) * max(1 / (pacer.knobs.hops + 1), 0.02)
    change = min(1 - (total(likeness) + 1e-20) / math.sqrt(mass * mass_before), _MOST_CHANGE)
    rise = min(max(mass / mass_before, 1 / _MOST_RISE), _MOST_RISE)
    if pacer.replacement_cost > 0:
        gain = (mass / pacer.usual_mass) ** _FULL_CHEAPER * rise**_RISING_CHEAPER
        gain *= math.exp(_CHANGE_CHEAPER * (change - _USUAL_CHANGE))
        if pacer.knobs.timing.is_low_latency:
            gain *= 1 + _NEW_NOTE_CHEAPER * pitch.tone * (1 - pitch.steadiness)
        pacer.replacement_cost = min(pacer.replacement_cost / gain, _DEAREST)
