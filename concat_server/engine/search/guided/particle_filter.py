"""The guided particle filter.

As in the paper, a particle is a set of grains, weighted by how well their best mix fits the
target. It departs in three ways. Jumps are proposed by the index, for what a particle's other
grains leave unexplained. Each hop has several rounds of resampling and jumping, as in an annealed
filter, so a whole chord can change at once. And the particle of least cost is played as it is, with
no vote; since that cost includes a toll for each grain that is not yet sounding, grains hold.

Two layers may share it. They then take turns to jump, and a particle is weighed with each layer at
the share of the power that its fader gives it.
"""

from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.rng import chance, new_rng
from concat_server.engine.kernels.simd import (
    LANES,
    aligned,
    load,
    log,
    maximum,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.candidates import (
    CAPACITY,
    EMPTY,
    FLOOR,
    Candidates,
    appraise,
    move_on,
    note_sounding,
    offer,
)
from concat_server.engine.search.guided.grounds import (
    Grounds,
    gains_to_shares,
    is_shared,
    pick_layer,
)
from concat_server.engine.search.guided.index_lookup import IndexLookup
from concat_server.engine.search.guided.proposals import propose
from concat_server.engine.search.guided.search_target import SearchTarget, update_search_target
from concat_server.engine.search.kl_fit import KlFit, divergence, new_kl_fit, solve
from concat_server.engine.search.particle_weights import draw_parents, largest, normalise

_SHARPNESS = 5.0  # Low, because a varied swarm is a store of grains for what comes next.
_ROUNDS = 4  # At most, or one for each voice but one. Two are always run.
_CARRIED = 24  # Grains that stay candidates from hop to hop.
_SHORTLIST = 5
_TOLERANCE = 0.004
_FLAT_TOLL = 0.4  # Or a grain could slip in quietly for nothing, and then swell.
_SILENCE = 10.0  # Dearer than the worst grain at the highest toll.

PARTICLE = np.dtype(
    [
        ("cost", np.float64),
        ("misfit", np.float64),
        ("members", np.int32, MAX_VOICES),  # Entries of the candidates.
        ("shares", np.float32, MAX_VOICES),  # Of the target's sum.
    ],
    align=True,
)


class Swarm(NamedTuple):
    particles: np.ndarray
    leader: np.ndarray  # One particle: the one that is played.
    rng: np.ndarray
    fit: KlFit
    spare: np.ndarray
    log_weights: np.ndarray
    weights: np.ndarray
    parents: np.ndarray
    spectra: np.ndarray
    scores: np.ndarray  # By entry.
    renumbering: np.ndarray
    shortlist: np.ndarray


def new_swarm(particles: int, width: int, seed: tuple[int, ...]) -> Swarm:
    return Swarm(
        particles=np.zeros(particles, PARTICLE),
        leader=np.zeros(1, PARTICLE),
        rng=new_rng(seed),
        fit=new_kl_fit(width),
        spare=np.zeros(particles, PARTICLE),
        log_weights=np.zeros(particles),
        weights=np.zeros(particles),
        parents=np.zeros(particles, np.int32),
        spectra=aligned(3, width),
        scores=np.zeros(CAPACITY),
        renumbering=np.zeros(CAPACITY, np.int32),
        shortlist=np.zeros(_SHORTLIST, np.int32),
    )


def resized(whole: Swarm, in_use: int, particles: int) -> Swarm:
    """A view of the first `particles`. Any that return to use do so as copies of the leader."""
    whole.particles[in_use:] = whole.leader[0]
    by_particle = ("particles", "spare", "log_weights", "weights", "parents")
    return whole._replace(**{name: getattr(whole, name)[:particles] for name in by_particle})


@kernel
def step(
    swarm: Swarm,
    candidates: Candidates,
    lookup: IndexLookup,
    search_target: SearchTarget,
    corpus: CorpusView,
    grounds: Grounds,
    heard: np.ndarray,
    coasting: bool,
) -> float:
    """One hop. Leaves the grains to play in `swarm.leader`, and returns their misfit."""
    particles, leader = swarm.particles, swarm.leader
    state, target = candidates.state[0], search_target.target
    update_search_target(search_target, heard, state, corpus, grounds, swarm.rng)
    _advance(swarm, candidates, corpus, grounds)
    _take_stock(candidates, search_target, corpus, grounds)
    leader[0]["cost"] = np.inf
    # Round 0 weighs the particles as they are. It shares the loop with the rounds of jumps, since
    # each place that calls a function compiles another copy of it.
    rounds = max(_ROUNDS, state["voices"] - 1) + state["more_rounds"]
    for round_number in range(1 if coasting else 1 + rounds):
        cost_before, jumps = leader[0]["cost"], round_number > 0
        layer = pick_layer(state, swarm.rng)
        if jumps:
            _resample(swarm)
        if is_shared(state) and 1 <= round_number <= 2:  # These two always run.
            layer = (state["hops"] + round_number) % 2
        for number in range(1 if coasting else len(particles)):
            particle = particles[number]
            voice = _leave_out(swarm, candidates, target, particle, layer) if jumps else 0
            if number == 0 and not coasting:
                wanted = swarm.spectra[1] if jumps else target
                propose(candidates, lookup, corpus, grounds, layer, swarm.rng, wanted, not jumps)
            if not jumps or _jump(swarm, candidates, target, particle, voice, layer):
                _weigh(swarm, candidates, target, number)
        if round_number > 1 and leader[0]["cost"] == cost_before:
            break
    for voice in range(MAX_VOICES):
        note_sounding(candidates, voice, leader[0]["members"][voice], leader[0]["shares"][voice])
    state["hops"] += 1
    return float(leader[0]["misfit"])


@inner
def _take_stock(
    candidates: Candidates, search_target: SearchTarget, corpus: CorpusView, grounds: Grounds
) -> None:
    """Prices the grains that go on, and those that the search is wandering after."""
    state = candidates.state[0]
    for ghost in search_target.ghosts[: state["voices"] if state["wander"] > 0 else 0]:
        offer(candidates, corpus, ghost, 1.0)
    appraise(candidates, corpus, grounds, EMPTY + 1)


@inner
def _advance(swarm: Swarm, candidates: Candidates, corpus: CorpusView, grounds: Grounds) -> None:
    """Every grain steps on a hop, and those that no particle holds are dropped."""
    entries, renumbering = candidates.entries, swarm.renumbering
    voices = candidates.state[0]["voices"]
    swarm.particles[0] = swarm.leader[0]
    renumbering[:] = EMPTY
    kept = 0
    for particle in swarm.particles:
        members, shares = particle["members"], particle["shares"]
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
    for number in range(count, candidates.filled[0]):
        if renumbering[number] != EMPTY:
            entries[count] = entries[number]
            renumbering[number] = count if move_on(candidates, corpus, grounds, count) else EMPTY
            count += renumbering[number] != EMPTY
    candidates.filled[0] = count
    for particle in swarm.particles:
        for voice in range(MAX_VOICES):
            particle["members"][voice] = renumbering[particle["members"][voice]]


@inner
def _weigh(swarm: Swarm, candidates: Candidates, target: np.ndarray, number: int) -> None:
    """Fits a particle and prices it. It becomes the leader if it costs the least so far."""
    fit, particle = swarm.fit, swarm.particles[number]
    state, width = candidates.state[0], len(target)
    voices, members, shares = state["voices"], particle["members"], particle["shares"]
    for voice in range(voices):
        for at in range(0, width, LANES):
            store(fit.rows, voice * width + at, load(candidates.rows, members[voice] * width + at))
        fit.totals[voice], fit.gains[voice] = 1 + FLOOR, shares[voice] + 0.01
    solve(fit, voices, target, state["iterations"], _TOLERANCE)
    absent = _share_out(fit, candidates, members) if is_shared(state) else 0
    particle["misfit"] = divergence(fit, voices, target)
    cost = particle["misfit"] + _SILENCE * absent
    levels, powers, toll, discord = 1e-30, 1e-60, 0.0, 0.0
    for voice in range(voices):
        entry, shares[voice] = candidates.entries[members[voice]], fit.gains[voice]
        level = shares[voice] * entry["loudness"]
        levels, toll = levels + level, toll + level * entry["toll"]
        powers, discord = powers + level**2, discord + level**2 * entry["discord"]
        cost += shares[voice] * entry["flaw"] + _FLAT_TOLL / voices * entry["toll"]
    particle["cost"] = cost + toll / levels + discord / powers + _SILENCE * (levels < 1e-20)
    if particle["cost"] < swarm.leader[0]["cost"]:
        swarm.leader[0] = swarm.particles[number]


@inner
def _share_out(fit: KlFit, candidates: Candidates, members: np.ndarray) -> int:
    """Gives each layer its share of the fit's power. Returns how many have no grain in it."""
    state, first, second, before, after = candidates.state[0], 0.0, 0.0, 0.0, 1e-30
    for voice in range(state["voices"]):
        entry = candidates.entries[members[voice]]
        power = (fit.gains[voice] * entry["loudness"]) ** 2
        first, second = first + power * (1 - entry["layer"]), second + power * entry["layer"]
    if not (first and second):
        return int(first == 0) + int(second == 0)
    factors = gains_to_shares(state, first, second)
    for voice in range(state["voices"]):
        if members[voice] != EMPTY:
            before += fit.gains[voice]
            fit.gains[voice] *= factors[candidates.entries[members[voice]]["layer"]]
            after += fit.gains[voice]
    for voice in range(state["voices"]):
        fit.gains[voice] *= before / after
    return 0


@inner
def _resample(swarm: Swarm) -> None:
    particles = swarm.particles
    for number in range(len(particles)):
        swarm.log_weights[number] = -_SHARPNESS * particles[number]["cost"]
        swarm.spare[number] = particles[number]
    normalise(swarm.log_weights, swarm.weights)
    draw_parents(swarm.weights, chance(swarm.rng), swarm.parents)
    for number in range(len(particles)):
        particles[number] = swarm.spare[swarm.parents[number]]
    particles[0] = swarm.leader[0]


@inner
def _leave_out(
    swarm: Swarm, candidates: Candidates, target: np.ndarray, particle: np.void, layer: int
) -> int:
    """Picks a voice to jump into that layer: more often a weak one, and never the other's last.

    Fills `swarm.spectra` with the other voices' mix, what that lacks, and the root of that.
    """
    voices, members = candidates.state[0]["voices"], particle["members"]
    shares = particle["shares"]
    jumper, least, width, others_last = 0, np.inf, len(target), -1
    for voice in range(voices if is_shared(candidates.state[0]) else 0):
        if members[voice] != EMPTY and candidates.entries[members[voice]]["layer"] != layer:
            others_last = voice if others_last == -1 else voices
    for voice in range(voices):
        worth = (shares[voice] + 0.1) * chance(swarm.rng) * (members[voice] != EMPTY)
        if worth < least and voice != others_last:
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


@inner
def _jump(
    swarm: Swarm,
    candidates: Candidates,
    target: np.ndarray,
    particle: np.void,
    jumper: int,
    layer: int,
) -> bool:
    """Moves the voice to the most promising other candidate of that layer, if there is one."""
    voices, members = candidates.state[0]["voices"], particle["members"]
    shares = particle["shares"]
    scores, width = swarm.scores[: candidates.filled[0]], len(target)
    for number in range(len(scores)):
        entry, scores[number] = candidates.entries[number], -np.inf
        if entry["layer"] != layer:
            continue
        a = b = splat(0)
        for at in range(0, width, 2 * LANES):
            a += load(swarm.spectra, 2 * width + at) * load(candidates.roots, number * width + at)
            at += LANES
            b += load(swarm.spectra, 2 * width + at) * load(candidates.roots, number * width + at)
        faults = entry["flaw"] + entry["discord"] + min(entry["toll"], 0.0)
        scores[number] = total(a + b) * (1 + 0.1 * chance(swarm.rng) - 0.4 * faults)
    held = 1e-9
    scores[EMPTY] = -np.inf
    for voice in range(voices):
        scores[members[voice]] = -np.inf
        held += shares[voice] * (voice != jumper and members[voice] != EMPTY)
    largest(scores, swarm.shortlist)
    best, chosen, chosen_share = -np.inf, -1, 0.0
    for number in swarm.shortlist:
        if number >= 0:
            entry = candidates.entries[number]
            merit, share = _try_with(swarm.spectra[0], held, candidates.rows[number], target)
            merit -= share * (entry["flaw"] + entry["toll"] + entry["discord"])
            if merit > best:
                best, chosen, chosen_share = merit, number, share
    if chosen >= 0:
        for voice in range(voices):
            shares[voice] *= (1 - chosen_share) / held * (members[voice] != EMPTY)
        members[jumper], shares[jumper] = chosen, chosen_share
    return chosen >= 0


@inner
def _try_with(
    others: np.ndarray, held: float, row: np.ndarray, target: np.ndarray
) -> tuple[float, float]:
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
