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
from concat_server.engine.kernels.simd import LANES, load, log, maximum, root, splat, store, total
from concat_server.engine.kernels.structs import (
    Doubles,
    Floats,
    Floats2D,
    SmallInts,
    Struct,
    aligned,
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
from concat_server.engine.search.guided.note_cover import NoteCover, cover_notes, worth_to_notes
from concat_server.engine.search.guided.prices import price
from concat_server.engine.search.guided.proposals import Proposer, propose
from concat_server.engine.search.guided.search_target import SearchTarget, update_target
from concat_server.engine.search.kl_fit import KlFit, divergence, solve
from concat_server.engine.search.particle_weights import draw_parents, largest, normalise

_SHARPNESS = 5.0  # Low, because a varied swarm is a store of grains for what comes next.
_ROUNDS = 4  # At most, or one for each voice but one. Two are always run.
_CARRIED = 24  # Grains that stay candidates from hop to hop.
_SHORTLIST = 5
_TOLERANCE = 0.004
_FLAT_COST = 0.4  # Or a grain could slip in quietly for nothing, and then swell.
_NEEDED = 3.0  # How much more seldom the only grain on a note is picked to jump.
_SILENCE = 10.0  # Dearer than the worst grain at the highest replacement cost.


class Particle(Struct):
    cost: float
    misfit: float
    members: Annotated[SmallInts, MAX_VOICES]  # Entries of the candidates.
    shares: Annotated[Floats, MAX_VOICES]  # Of the target's sum.


class Swarm(Struct):
    candidates: Candidates
    target: SearchTarget
    proposer: Proposer
    cover: NoteCover
    rng: Rng
    fit: KlFit
    particles: Annotated[np.ndarray, Particle, 1]
    in_use: int
    leader: Particle  # The one that is played.
    spare: Annotated[np.ndarray, Particle, 1]
    log_weights: Doubles
    weights: Doubles
    parents: SmallInts
    spectra: Floats2D
    scores: Annotated[Doubles, CAPACITY]  # By entry.
    renumbering: Annotated[SmallInts, CAPACITY]
    shortlist: Annotated[SmallInts, _SHORTLIST]

    def __init__(self, candidates: Candidates, hz: np.ndarray, particles: int, rng: Rng) -> None:
        width, self.candidates, self.rng = len(candidates.floor), candidates, rng
        self.target, self.proposer = SearchTarget(candidates, rng), Proposer(candidates, hz, rng)
        self.cover = NoteCover(candidates=candidates)
        self.fit, self.spectra, self.leader = KlFit(width), aligned(3, width), Particle()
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
        for number in range(in_use):
            voice = _leave_out(swarm, swarm.particles[number])
            if number == 0:
                first = candidates.filled
                propose(swarm.proposer, swarm.spectra[1], False)
                price(candidates, first)
            if _jump(swarm, swarm.particles[number], voice):
                _weigh(swarm, swarm.particles[number])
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


@kernel
def _leave_out(swarm: Swarm, particle: Particle) -> int:
    """Picks a voice to jump: more often a weak one.

    Fills `swarm.spectra` with the other voices' mix, what that lacks, and the root of that.
    """
    candidates, target, members = swarm.candidates, swarm.target.spectrum, particle.members
    shares = particle.shares
    jumper, least, width, voices = 0, math.inf, len(target), candidates.knobs.voices
    for voice in range(voices):
        worth, entry = shares[voice] + 0.1, candidates.entries[members[voice]]
        if candidates.harmony.strictness and entry.notes:
            cover_notes(swarm.cover, members, voice)
            worth += _NEEDED * worth_to_notes(swarm.cover, entry)
        worth *= chance(swarm.rng) * (members[voice] != EMPTY)
        if worth < least:
            jumper, least = voice, worth
    for at in range(0, width, LANES):
        others, wanted = splat(0), load(target, at)
        for voice in range(voices):
            if voice != jumper:
                others += splat(shares[voice]) * load(candidates.rows, members[voice] * width + at)
        lacking = maximum(wanted - others, splat(0.02) * wanted)
        store(swarm.spectra, at, others)
        store(swarm.spectra, width + at, lacking)
        store(swarm.spectra, 2 * width + at, root(lacking))
    return jumper


@kernel
def _jump(swarm: Swarm, particle: Particle, jumper: int) -> bool:
    """Moves the voice to the most promising other candidate, if there is one."""
    candidates, target, members = swarm.candidates, swarm.target.spectrum, particle.members
    shares = particle.shares
    voices = candidates.knobs.voices
    scores, width = swarm.scores[: candidates.filled], len(target)
    is_strict = candidates.harmony.strictness > 0
    if is_strict:
        cover_notes(swarm.cover, members, jumper)
    for number in range(len(scores)):
        entry = candidates.entries[number]
        a = b = splat(0)
        for at in range(0, width, 2 * LANES):
            a += load(swarm.spectra, 2 * width + at) * load(candidates.roots, number * width + at)
            at += LANES
            b += load(swarm.spectra, 2 * width + at) * load(candidates.roots, number * width + at)
        faults = entry.flaw + entry.discord + min(entry.replacement_cost, 0.0)
        scores[number] = total(a + b) * (1 + 0.1 * chance(swarm.rng) - 0.4 * faults)
        if is_strict and entry.notes:
            scores[number] += worth_to_notes(swarm.cover, entry)
    held = 1e-9
    scores[EMPTY] = -math.inf
    for voice in range(voices):
        scores[members[voice]] = -math.inf
        held += shares[voice] * (voice != jumper and members[voice] != EMPTY)
    largest(scores, swarm.shortlist)
    best, chosen, chosen_share = -math.inf, -1, 0.0
    for number in swarm.shortlist:
        if number >= 0:
            entry = candidates.entries[number]
            promise, share = _try_with(swarm.spectra[0], held, candidates.rows[number], target)
            promise -= share * (entry.flaw + entry.replacement_cost + entry.discord)
            promise += worth_to_notes(swarm.cover, entry) if is_strict else 0.0
            if promise > best:
                best, chosen, chosen_share = promise, number, share
    if chosen >= 0:
        for voice in range(voices):
            shares[voice] *= (1 - chosen_share) / held * (members[voice] != EMPTY)
        members[jumper], shares[jumper] = chosen, chosen_share
    return chosen >= 0


@kernel
def _try_with(others: Floats, held: float, row: Floats, target: Floats) -> tuple[float, float]:
    """The target's log likelihood with `row` added to `others`, and the share that `row` earns."""
    share, tiny = min(max(1 - held, 0.0) + 0.1, 1.0), splat(1e-12)
    keep, give, running = splat((1 - share) / held), splat(share), splat(0)
    for at in range(0, len(target), LANES):
        added = give * load(row, at)
        running += load(target, at) * added / (keep * load(others, at) + added + tiny)
    share = min(total(running), 1.0)
    keep, give, running = splat((1 - share) / held), splat(share), splat(0)
    for at in range(0, len(target), LANES):
        running += load(target, at) * log(keep * load(others, at) + give * load(row, at) + tiny)
    return float(total(running)), share
