"""The guided particle filter.

As in the paper, a particle is a set of grains, weighted by how well their best mix fits the
target. It departs in three ways. Jumps are proposed by the index, for what a particle's other
grains leave unexplained. Each hop has several rounds of resampling and jumping, as in an annealed
filter, so a whole chord can change at once. And the particle of least cost is played as it is, with
no vote; since replacing a grain that sounds is part of that cost, grains hold.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.layer_index import aim_circle
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance
from concat_server.engine.kernels.structs import (
    Doubles,
    Floats,
    SmallInts,
    Struct,
)
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.effort import share_of
from concat_server.engine.search.guided.candidates import (
    CAPACITY,
    EMPTY,
    FLOOR,
    Candidates,
    appraise,
    move_on,
    warm,
)
from concat_server.engine.search.guided.grain_length import time_jumps
from concat_server.engine.search.guided.harmony import set_strictness
from concat_server.engine.search.guided.jumps import BATCH, Jumps, compare, jump, leave_out
from concat_server.engine.search.guided.note_cover import NoteCover, cover_notes
from concat_server.engine.search.guided.particle import Particle
from concat_server.engine.search.guided.prices import price
from concat_server.engine.search.guided.proposals import Proposer, propose
from concat_server.engine.search.guided.search_target import SearchTarget, update_target
from concat_server.engine.search.kl_fit import KlFit, divergence, solve
from concat_server.engine.search.particle_weights import draw_parents, normalise

_SHARPNESS = 5.0  # Low, because a varied swarm is a store of grains for what comes next.
_ROUNDS = 4  # At most, or one for each voice but one. Two are always run.
_CARRIED = 24  # Grains that stay candidates from hop to hop.
_TOLERANCE = 0.004
_FLAT_COST = 0.4  # Or a grain could slip in quietly for nothing, and then swell.
_SILENCE = 10.0  # Dearer than the worst grain at the highest replacement cost.


class Swarm(Struct):
    candidates: Candidates
    target: SearchTarget
    proposer: Proposer
    cover: NoteCover
    jumps: Jumps
    rng: Rng
    fit: KlFit
    particles: Annotated[np.ndarray, Particle, 1]
    in_use: int
    leader: Particle  # The one that is played.
    spare: Annotated[np.ndarray, Particle, 1]
    log_weights: Doubles
    weights: Doubles
    parents: SmallInts
    renumbering: Annotated[SmallInts, CAPACITY]

    def __init__(self, candidates: Candidates, hz: np.ndarray, particles: int, rng: Rng) -> None:
        width, self.candidates, self.rng = len(candidates.floor), candidates, rng
        self.target, self.proposer = SearchTarget(candidates, rng), Proposer(candidates, hz, rng)
        self.cover = NoteCover(candidates=candidates)
        self.jumps = Jumps(candidates, self.cover, rng)
        self.fit, self.leader = KlFit(width), Particle()
        self.particles, self.spare = np.zeros((2, particles), Particle.dtype)
        self.log_weights, self.weights = np.zeros((2, particles))
        self.parents = np.zeros(particles, np.int32)


@kernel
def forget(swarm: Swarm) -> None:
    for particle in swarm.particles:
        particle.members[:] = EMPTY
    swarm.leader.members[:], swarm.target.walks.windows[:] = EMPTY, -1


@kernel
def step(swarm: Swarm, heard: Floats, coasting: bool) -> float:
    """One hop. Leaves the grains to play in `swarm.leader`, and returns their misfit."""
    candidates, knobs, leader = swarm.candidates, swarm.candidates.knobs, swarm.leader
    in_use = share_of(knobs.timing, len(swarm.particles))
    for number in range(swarm.in_use, in_use):
        swarm.particles[number] = leader
    swarm.in_use = in_use
    if knobs.controls.map_pull:
        aim_circle(candidates.index, knobs.controls)
    time_jumps(candidates.pacer, heard, candidates.pitch)
    _advance(swarm)
    update_target(swarm.target, heard, candidates)
    candidates.harmony.least_clashes[:] = 1
    appraise(candidates, EMPTY + 1)
    if not coasting:
        propose(swarm.proposer, swarm.target.spectrum, True)
    set_strictness(candidates.harmony)
    price(candidates, EMPTY + 1)
    leader.cost = math.inf
    for particle in swarm.particles[: 1 if coasting else in_use]:
        _weigh(swarm, particle)
    # With `quantise`, one hop has to do all the changing.
    rounds = max(_ROUNDS, knobs.voices - 1) + (knobs.voices if knobs.controls.quantise else 0)
    for round_number in range(0 if coasting else rounds):
        cost_before = leader.cost
        _resample(swarm)
        _jump_all(swarm)
        if round_number and leader.cost == cost_before:
            break
    for voice in range(MAX_VOICES):  # For the repeat gap, and for variety.
        window = candidates.entries[leader.members[voice]].window
        candidates.recent[knobs.hops % MAX_REPEAT_GAP, voice] = window
        if window >= 0:
            warm(candidates, window, leader.shares[voice])
    knobs.hops += 1
    return leader.misfit


@kernel
def _advance(swarm: Swarm) -> None:
    """Every grain steps on a hop, and those that no particle holds are dropped."""
    candidates, renumbering = swarm.candidates, swarm.renumbering
    particles = swarm.particles[: swarm.in_use]
    entries, voices = candidates.entries, candidates.knobs.voices
    particles[0] = swarm.leader
    renumbering[:] = EMPTY
    kept = 0
    for particle in particles:
        members, shares = particle.members, particle.shares
        for voice in range(voices, MAX_VOICES):  # Polyphony has fallen: the weakest go.
            if members[voice] != EMPTY:
                weakest = 0
                for other in range(voices):
                    weakest = other if shares[other] < shares[weakest] else weakest
                if shares[weakest] < shares[voice]:
                    members[weakest], shares[weakest] = members[voice], shares[voice]
                members[voice] = EMPTY
        for member in members:
            if kept < _CARRIED and member != EMPTY and renumbering[member] == EMPTY:
                renumbering[member], kept = member, kept + 1
    count = EMPTY + 1
    for number in range(count, candidates.filled):
        if renumbering[number] != EMPTY:
            entries[count] = entries[number]
            renumbering[number] = count if move_on(candidates, entries[count]) else EMPTY
            count += renumbering[number] != EMPTY
    candidates.filled = count
    for particle in particles:
        for voice in range(MAX_VOICES):
            particle.members[voice] = renumbering[particle.members[voice]]


@kernel
def _jump_all(swarm: Swarm) -> None:
    """New grains are proposed for what the first particle lacks, and are open to all."""
    candidates, jumps, target = swarm.candidates, swarm.jumps, swarm.target.spectrum
    for start in range(0, swarm.in_use, BATCH):
        batch = swarm.particles[start : min(start + BATCH, swarm.in_use)]
        for place in range(len(batch)):
            leave_out(jumps, place, batch[place], target)
        if start == 0:
            first = candidates.filled
            propose(swarm.proposer, jumps.lacking[0], False)
            price(candidates, first)
        compare(jumps)
        for place in range(len(batch)):
            if jump(jumps, place, batch[place], target):
                _weigh(swarm, batch[place])


@kernel
def _weigh(swarm: Swarm, particle: Particle) -> None:
    """Fits a particle and prices it. It becomes the leader if it costs the least so far."""
    fit, candidates, target = swarm.fit, swarm.candidates, swarm.target.spectrum
    voices, members, shares = candidates.knobs.voices, particle.members, particle.shares
    for voice in range(voices):
        fit.rows[voice] = candidates.rows[members[voice]]
        fit.totals[voice], fit.gains[voice] = 1 + FLOOR, shares[voice] + 0.01
    solve(fit, voices, target, candidates.knobs.controls.iterations, _TOLERANCE)
    cost = particle.misfit = divergence(fit, voices, target)
    levels, powers, replacing, discord = 1e-30, 1e-60, 0.0, 0.0
    for voice in range(voices):
        entry, shares[voice] = candidates.entries[members[voice]], fit.gains[voice]
        level = shares[voice] * entry.loudness
        levels, replacing = levels + level, replacing + level * entry.replacement_cost
        powers, discord = powers + level**2, discord + level**2 * entry.discord
        cost += shares[voice] * entry.flaw + _FLAT_COST / voices * entry.replacement_cost
    if candidates.harmony.strictness:
        cost += cover_notes(swarm.cover, members, -1)
    particle.cost = cost + replacing / levels + discord / powers + _SILENCE * (levels < 1e-20)
    # The first takes the lead whatever it costs, since the last leader's entries have moved.
    if particle.cost < swarm.leader.cost or swarm.leader.cost == math.inf:
        overwrite(swarm.leader, particle)


@kernel
def _resample(swarm: Swarm) -> None:
    particles, weights = swarm.particles[: swarm.in_use], swarm.weights[: swarm.in_use]
    swarm.spare[: swarm.in_use] = particles
    for number in range(len(particles)):
        swarm.log_weights[number] = -_SHARPNESS * particles[number].cost
    normalise(swarm.log_weights[: swarm.in_use], weights)
    draw_parents(weights, chance(swarm.rng), swarm.parents[: swarm.in_use])
    for number in range(len(particles)):
        particles[number] = swarm.spare[swarm.parents[number]]
    particles[0] = swarm.leader
