"""The Concatenator's particle filter, as Tralie and Cantil published it."""

import math

import numpy as np

from concat_server.engine.corpus.reading import expect_spectrum
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.vectors import sum_of
from concat_server.engine.kernels.intrinsics import address_of, prefetch
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance, pick, scramble
from concat_server.engine.kernels.structs import (
    Doubles,
    Floats,
    Floats2D,
    Ints,
    SmallInts,
    SmallInts2D,
    Struct,
)
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.kl_fit import KlFit, divergence, pose, solve
from concat_server.engine.search.particle_weights import draw_parents, largest, normalise

BOOST = 10.0  # A window counts this much more in the vote if it follows one that was chosen...
BOOST_HOPS = 10  # ...within this many hops.
NEW_SHARE = 0.1  # Of the target: where the fit of a voice that has jumped starts from.
HEAD_START = 0.02  # Added to every share, since a gain near zero is slow to grow.
_EMPTY_TOTAL = 1e-3
RESAMPLE_BELOW = 0.1  # Of the number of particles.


class Cloud(Struct):
    """The particles, and room for the work on them."""

    corpus: CorpusView
    fit: KlFit
    rng: Rng
    in_use: int
    states: SmallInts2D  # (particles, voices) corpus windows
    shares: Floats2D  # Likewise: each one's part of the last target's sum
    log_weights: Doubles
    weights: Doubles
    losses: Doubles
    chosen: SmallInts2D  # (hops ago, voices) windows that won the vote, or -1
    elected: int  # How many did in the last hop. Their gains are in `fit`.
    spare: SmallInts2D
    spare_shares: Floats2D
    parents: SmallInts
    keys: Ints  # A hash table: first of states, then of windows in the vote.
    values: Doubles

    def __init__(self, corpus: CorpusView, particles: int, rng: Rng) -> None:
        self.corpus, self.fit, self.rng, self.in_use = corpus, KlFit(corpus.width), rng, particles
        self.states, self.spare = np.zeros((2, particles, MAX_VOICES), np.int32)
        self.shares, self.spare_shares = np.full((2, particles, MAX_VOICES), NEW_SHARE, np.float32)
        self.log_weights, self.weights, self.losses = np.zeros((3, particles))
        self.chosen = np.full((MAX_REPEAT_GAP, MAX_VOICES), -1, np.int32)
        self.parents, slots = np.zeros(particles, np.int32), 4 << particles.bit_length()
        self.keys, self.values = np.zeros(slots, np.int64), np.zeros(slots)
        scatter(self, 0)


@kernel
def resize(cloud: Cloud, particles: int) -> None:
    """Any that return to use do so with the least weight."""
    least = 0.0
    for value in cloud.log_weights[: cloud.in_use if particles > cloud.in_use else 0]:
        least = min(least, value)
    cloud.log_weights[cloud.in_use : particles] = least
    cloud.in_use = particles


@kernel
def scatter(cloud: Cloud, first_voice: int) -> None:
    """Sends every voice from `first_voice` up to a random window."""
    for state in cloud.states:
        for voice in range(first_voice, MAX_VOICES):
            state[voice] = pick(cloud.rng, len(cloud.corpus.windows))
    if first_voice == 0:
        cloud.log_weights[:] = 0


@kernel
def propagate(cloud: Cloud, voices: int, stay: float) -> None:
    """Each voice steps on with probability `stay`; otherwise, or at its segment's end, it jumps."""
    corpus, count = cloud.corpus, len(cloud.corpus.windows)
    for particle in range(cloud.in_use):
        state = cloud.states[particle]
        for voice in range(voices):
            window = state[voice]
            if corpus.windows[window].left == 0:
                state[voice] = pick(cloud.rng, count)
            elif chance(cloud.rng) < stay:
                state[voice] = window + 1
                continue
            else:
                other = pick(cloud.rng, count - 1)
                state[voice] = other + (other > window)
            cloud.shares[particle, voice] = NEW_SHARE
            prefetch(address_of(corpus.windows[state[voice]]))


@kernel
def _slot(keys: Ints, key: int) -> int:
    """Where the non-zero `key` is, or belongs, in an open-addressed table."""
    slot = scramble(key) & (len(keys) - 1)
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@kernel
def weigh(
    cloud: Cloud,
    voices: int,
    target: Floats,
    iterations: int,
    tolerance: float,
) -> None:
    """Fills `cloud.losses`. Resampling leaves many particles alike, and those are fitted once.

    A fit starts from its voices' last shares of the target, and so needs few updates.
    """
    corpus, fit, states = cloud.corpus, cloud.fit, cloud.states[: cloud.in_use]
    shares = cloud.shares
    mass = sum_of(target) + 1e-6
    cloud.keys[:] = 0
    for particle in range(len(states)):
        ahead = min(particle + 2, len(states) - 1)
        for voice in range(voices):
            if states[ahead, voice] != states[ahead - 1, voice]:
                expect_spectrum(corpus, states[ahead, voice])
        key = 0
        for voice in range(voices):
            key = scramble(key + states[particle, voice] + 1)
        slot = _slot(cloud.keys, key | 1)
        if cloud.keys[slot] != 0:
            twin = int(cloud.values[slot])
            cloud.losses[particle] = cloud.losses[twin]
            shares[particle, :voices] = shares[twin]
            continue
        cloud.keys[slot], cloud.values[slot] = key | 1, particle
        pose(fit, corpus, states[particle, :voices])
        for voice in range(voices):
            share = shares[particle, voice] + HEAD_START
            fit.gains[voice] = share * mass / max(fit.totals[voice], _EMPTY_TOTAL)
        solve(fit, voices, target, iterations, tolerance)
        cloud.losses[particle] = divergence(fit, voices, target)
        for voice in range(voices):
            shares[particle, voice] = fit.gains[voice] * fit.totals[voice] / mass


@kernel
def vote(cloud: Cloud, voices: int, repeat_gap: int) -> None:
    """The heaviest tenth of the particles elect windows into `cloud.chosen[0]`."""
    keys, votes, chosen = cloud.keys, cloud.values, cloud.chosen
    voters = cloud.parents[: max(cloud.in_use // 10, 1)]
    keys[:] = 0
    votes[:] = -math.inf
    largest(cloud.log_weights[: cloud.in_use], voters)
    for particle in voters:
        for window in cloud.states[particle, :voices]:
            slot = _slot(keys, window + 1)
            keys[slot] = window + 1
            votes[slot] = max(votes[slot], 0.0) + cloud.weights[particle]
    for hops_ago in range(BOOST_HOPS):
        for window in chosen[hops_ago]:
            if window >= 0 and cloud.corpus.windows[window].left > 0:
                slot = _slot(keys, window + 2)
                if keys[slot] != 0 and not _among(chosen[:hops_ago], window):
                    votes[slot] *= BOOST
    for hops_ago in range(repeat_gap):
        for window in chosen[hops_ago]:
            if window >= 0:
                votes[_slot(keys, window + 1)] = -math.inf
    chosen[1:] = chosen
    winners, count = chosen[0], 0
    largest(votes, winners[:voices])
    for slot in winners[:voices]:
        if slot >= 0:
            winners[count] = keys[slot] - 1
            count += 1
    winners[count:], cloud.elected = -1, count


@kernel
def _among(table: SmallInts2D, window: int) -> bool:
    count = 0
    for row in table:
        for other in row:
            count += other == window
    return count > 0


@kernel
def resample_cloud(cloud: Cloud, voices: int) -> None:
    parents = cloud.parents[: cloud.in_use]
    draw_parents(cloud.weights[: cloud.in_use], chance(cloud.rng), parents)
    cloud.spare[:], cloud.spare_shares[:], cloud.log_weights[:] = cloud.states, cloud.shares, 0
    for particle in range(len(parents)):
        cloud.states[particle, :voices] = cloud.spare[parents[particle]]
        cloud.shares[particle, :voices] = cloud.spare_shares[parents[particle]]


@kernel
def coast(cloud: Cloud) -> None:
    """In place of `step` when there is no time for one: the sounding grains simply go on."""
    windows, count = cloud.chosen[0], 0
    for window in windows:
        if window >= 0 and cloud.corpus.windows[window].left > 0:
            windows[count] = window + 1
            count += 1
    windows[count:], cloud.elected = -1, count


@kernel
def fit_elected(cloud: Cloud, target: Floats, iterations: int) -> float:
    """Returns their divergence from the target."""
    pose(cloud.fit, cloud.corpus, cloud.chosen[0, : cloud.elected])
    solve(cloud.fit, cloud.elected, target, iterations, 0.0)
    return divergence(cloud.fit, cloud.elected, target)


@kernel
def step(
    cloud: Cloud,
    target: Floats,
    voices: int,
    stay: float,
    sharpness: float,
    iterations: int,
    tolerance: float,
    repeat_gap: int,
) -> None:
    """One hop, which ends in a vote.

    `sharpness` is τ over the number of bins, because the paper's experiments take the mean
    divergence.
    """
    propagate(cloud, voices, stay)
    weigh(cloud, voices, target, iterations, tolerance)
    for particle in range(cloud.in_use):
        cloud.log_weights[particle] -= sharpness * cloud.losses[particle]
    effective = normalise(cloud.log_weights[: cloud.in_use], cloud.weights[: cloud.in_use])
    vote(cloud, voices, repeat_gap)
    if effective < RESAMPLE_BELOW * cloud.in_use:
        resample_cloud(cloud, voices)
