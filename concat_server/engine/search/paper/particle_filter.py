"""The Concatenator's particle filter, as Tralie and Cantil published it."""

from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import expect_spectrum, expect_window
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.rng import chance, new_rng, pick, scramble
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.kl_fit import KlFit, divergence, pose, solve
from concat_server.engine.search.particle_weights import draw_parents, largest, normalise

BOOST = 10.0  # A window counts this much more in the vote if it follows one that was chosen...
BOOST_HOPS = 10  # ...within this many hops.
NEW_SHARE = 0.1  # Of the target: where the fit of a voice that has jumped starts from.
HEAD_START = 0.02  # Added to every share, since a gain near zero is slow to grow.
_EMPTY_TOTAL = 1e-3
RESAMPLE_BELOW = 0.1  # Of the number of particles.


class Cloud(NamedTuple):
    """The particles, and room for the work on them."""

    states: np.ndarray  # (particles, voices) corpus windows
    shares: np.ndarray  # Likewise: each one's part of the last target's sum
    log_weights: np.ndarray
    weights: np.ndarray
    losses: np.ndarray
    chosen: np.ndarray  # (hops ago, voices) windows that won the vote, or -1
    rng: np.ndarray
    spare: np.ndarray
    spare_shares: np.ndarray
    parents: np.ndarray
    voters: np.ndarray
    keys: np.ndarray  # A hash table: first of states, then of windows in the vote.
    values: np.ndarray


def new_cloud(corpus: CorpusView, particles: int, seed: int | tuple[int, ...]) -> Cloud:
    slots = 4 << particles.bit_length()
    cloud = Cloud(
        states=np.zeros((particles, MAX_VOICES), np.int32),
        shares=np.full((particles, MAX_VOICES), NEW_SHARE, np.float32),
        log_weights=np.zeros(particles),
        weights=np.zeros(particles),
        losses=np.zeros(particles),
        chosen=np.full((MAX_REPEAT_GAP, MAX_VOICES), -1, np.int32),
        rng=new_rng(seed),
        spare=np.zeros((particles, MAX_VOICES), np.int32),
        spare_shares=np.zeros((particles, MAX_VOICES), np.float32),
        parents=np.zeros(particles, np.int32),
        voters=np.zeros(max(particles // 10, 1), np.int32),
        keys=np.zeros(slots, np.int64),
        values=np.zeros(slots),
    )
    scatter(cloud, corpus, 0)
    return cloud


def resized(whole: Cloud, in_use: int, particles: int) -> Cloud:
    """A view of the first `particles`. Any that return to use do so with the least weight."""
    whole.log_weights[in_use:] = whole.log_weights[:in_use].min()
    by_particle = ("states", "shares", "log_weights", "weights", "losses", "parents")
    views = {name: getattr(whole, name)[:particles] for name in by_particle}
    return whole._replace(voters=whole.voters[: max(particles // 10, 1)], **views)


@kernel
def scatter(cloud: Cloud, corpus: CorpusView, first_voice: int) -> None:
    """Sends every voice from `first_voice` up to a random window."""
    for state in cloud.states:
        for voice in range(first_voice, MAX_VOICES):
            state[voice] = pick(cloud.rng, len(corpus.windows))
    if first_voice == 0:
        cloud.log_weights[:] = 0


@inner
def propagate(cloud: Cloud, corpus: CorpusView, voices: int, stay: float) -> None:
    """Each voice steps on with probability `stay`; otherwise, or at its take's end, it jumps."""
    count = len(corpus.windows)
    for particle in range(len(cloud.states)):
        state = cloud.states[particle]
        for voice in range(voices):
            window = state[voice]
            if corpus.windows[window]["left"] == 0:
                state[voice] = pick(cloud.rng, count)
            elif chance(cloud.rng) < stay:
                state[voice] = window + 1
                continue
            else:
                other = pick(cloud.rng, count - 1)
                state[voice] = other + (other > window)
            cloud.shares[particle, voice] = NEW_SHARE
            expect_window(corpus, state[voice])


@inner
def _slot(keys: np.ndarray, key: int) -> int:
    """Where the non-zero `key` is, or belongs, in an open-addressed table."""
    slot = np.int64(scramble(key)) & (len(keys) - 1)
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return int(slot)


@inner
def weigh(
    cloud: Cloud,
    corpus: CorpusView,
    fit: KlFit,
    voices: int,
    target: np.ndarray,
    iterations: int,
    tolerance: float,
) -> None:
    """Fills `cloud.losses`. Resampling leaves many particles alike, and those are fitted once.

    A fit starts from its voices' last shares of the target, and so needs few updates.
    """
    states, shares, mass = cloud.states, cloud.shares, np.float32(1e-6)
    for at in range(len(target)):
        mass += target[at]
    cloud.keys[:] = 0
    for particle in range(len(states)):
        ahead = min(particle + 2, len(states) - 1)
        for voice in range(voices):
            if states[ahead, voice] != states[ahead - 1, voice]:
                expect_spectrum(corpus, states[ahead, voice])
        key = 0
        for voice in range(voices):
            key = int(np.int64(scramble(key + states[particle, voice] + 1)))
        slot = _slot(cloud.keys, key | 1)
        if cloud.keys[slot] != 0:
            twin = int(cloud.values[slot])
            cloud.losses[particle] = cloud.losses[twin]
            for voice in range(voices):
                shares[particle, voice] = shares[twin, voice]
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


@inner
def vote(cloud: Cloud, corpus: CorpusView, voices: int, repeat_gap: int) -> int:
    """The heaviest tenth of the particles elect windows into `cloud.chosen[0]`. Says how many."""
    keys, votes, chosen = cloud.keys, cloud.values, cloud.chosen
    keys[:] = 0
    votes[:] = -np.inf
    largest(cloud.log_weights, cloud.voters)
    for particle in cloud.voters:
        for window in cloud.states[particle, :voices]:
            slot = _slot(keys, window + 1)
            keys[slot] = window + 1
            votes[slot] = max(votes[slot], 0.0) + cloud.weights[particle]
    for hops_ago in range(BOOST_HOPS):
        for window in chosen[hops_ago]:
            if window >= 0 and corpus.windows[window]["left"] > 0:
                slot = _slot(keys, window + 2)
                if keys[slot] != 0 and not _among(chosen[:hops_ago], window):
                    votes[slot] *= BOOST
    for hops_ago in range(repeat_gap):
        for window in chosen[hops_ago]:
            if window >= 0:
                votes[_slot(keys, window + 1)] = -np.inf
    for hops_ago in range(len(chosen) - 1, 0, -1):
        for voice in range(MAX_VOICES):
            chosen[hops_ago, voice] = chosen[hops_ago - 1, voice]
    winners, count = chosen[0], 0
    largest(votes, winners[:voices])
    for slot in winners[:voices]:
        if slot >= 0:
            winners[count] = keys[slot] - 1
            count += 1
    winners[count:] = -1
    return count


@inner
def _among(table: np.ndarray, window: int) -> bool:
    for other in table.flat:  # noqa: SIM110 (Numba has no generator expressions)
        if other == window:
            return True
    return False


@inner
def resample_cloud(cloud: Cloud, voices: int) -> None:
    draw_parents(cloud.weights, chance(cloud.rng), cloud.parents)
    for particle in range(len(cloud.states)):
        for voice in range(voices):
            cloud.spare[particle, voice] = cloud.states[cloud.parents[particle], voice]
            cloud.spare_shares[particle, voice] = cloud.shares[cloud.parents[particle], voice]
    for particle in range(len(cloud.states)):
        for voice in range(voices):
            cloud.states[particle, voice] = cloud.spare[particle, voice]
            cloud.shares[particle, voice] = cloud.spare_shares[particle, voice]
    cloud.log_weights[:] = 0


@kernel
def coast(
    cloud: Cloud, corpus: CorpusView, fit: KlFit, target: np.ndarray, iterations: int
) -> tuple[int, float]:
    """In place of `step` when there is no time for one: the sounding grains simply go on."""
    windows, count = cloud.chosen[0], 0
    for window in windows:
        if window >= 0 and corpus.windows[window]["left"] > 0:
            windows[count] = window + 1
            count += 1
    windows[count:] = -1
    return count, _final_fit(fit, corpus, windows[:count], target, iterations)


@inner
def _final_fit(
    fit: KlFit, corpus: CorpusView, windows: np.ndarray, target: np.ndarray, iterations: int
) -> float:
    pose(fit, corpus, windows)
    solve(fit, len(windows), target, iterations, 0.0)
    return divergence(fit, len(windows), target)


@kernel
def step(
    cloud: Cloud,
    corpus: CorpusView,
    fit: KlFit,
    target: np.ndarray,
    voices: int,
    stay: float,
    sharpness: float,
    iterations: int,
    tolerance: float,
    repeat_gap: int,
) -> tuple[int, float]:
    """One hop. Leaves windows in `cloud.chosen[0]` and their gains in `fit.gains`.

    `sharpness` is τ over the number of bins, because the paper's experiments take the mean
    divergence. Returns the number of windows and their divergence from the target.
    """
    propagate(cloud, corpus, voices, stay)
    weigh(cloud, corpus, fit, voices, target, iterations, tolerance)
    for particle in range(len(cloud.losses)):
        cloud.log_weights[particle] -= sharpness * cloud.losses[particle]
    effective = normalise(cloud.log_weights, cloud.weights)
    count = vote(cloud, corpus, voices, repeat_gap)
    if effective < RESAMPLE_BELOW * len(cloud.weights):
        resample_cloud(cloud, voices)
    return count, _final_fit(fit, corpus, cloud.chosen[0, :count], target, iterations)
