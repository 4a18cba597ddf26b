"""The paper's kernels against the oracle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.engine.corpus.tables import from_bfloat
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.kernels.structs import aligned
from concat_server.engine.parameters import Settings
from concat_server.engine.search.kl_fit import KlFit, divergence, pose, solve
from concat_server.engine.search.paper import particle_filter as paper
from concat_server.engine.search.paper.paper_search import WEIGHT_TOLERANCE
from concat_server.engine.search.particle_weights import draw_parents, largest, normalise
from concat_server.offline.render import render
from tests.support import oracle
from tests.support.signals import RATE, corpus_of, noise, peak_hz, scale, tone, write

PAPER = Settings(search="paper", stereo="mono")
BINS = 371
seeds = st.integers(0, 2**32)


class Known:
    """A corpus of one file, loud and quiet, with its contents in float64."""

    def __init__(self, folder):
        sound = scale()[: 6 * RATE] + noise(6, level=0.01)
        sound[4 * RATE :] *= 1e-3
        self.corpus = corpus_of(write(folder / "known.wav", sound), PAPER)
        self.view, segment, bank = (
            self.corpus.view,
            self.corpus.view.segments[0],
            self.corpus.banks[0],
        )
        rows = bank[segment["spectra"] - bank.ctypes.data :][: 2 * 384 * segment["windows"]]
        self.spectra = from_bfloat(rows.view(np.uint16)).reshape(-1, 384)[:, :BINS].astype(float)
        samples = bank[segment["audio"] - bank.ctypes.data :][: 2 * segment["frames"]]
        self.sound = samples.view(np.int16) / 32767
        self.alphas = np.where(self.view.windows["rms"] < 10 ** (-50 / 20), 0.1, 0)

    def target(self, random):
        row = aligned(384)
        row[:BINS] = self.spectra[random.integers(150, size=3)].sum(0) + random.random(BINS)
        return row

    def loss(self, windows, target, iterations=10, shares=None):
        problem = self.spectra[windows], target[:BINS].astype(float), self.alphas[windows]
        start = None
        if shares is not None:
            start = (shares + paper.HEAD_START) * target.sum() / problem[0].sum(axis=1)
        gains = oracle.fit_gains(*problem, iterations, start)
        return gains, oracle.divergence(*problem, gains)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    return Known(tmp_path_factory.mktemp("known"))


def test_spectra_are_hann_magnitudes_of_bins_1_to_371(known):
    frame = known.sound[9 * 1024 : 11 * 1024] * np.hanning(2049)[:-1]
    assert known.spectra[10] == pytest.approx(np.abs(np.fft.rfft(frame))[1:372], 0.005, 0.002)
    assert 0 < np.count_nonzero(known.alphas) < len(known.alphas)


@given(seeds, st.integers(1, 16), st.integers(1, 20))
def test_fit_matches_the_equations(known, seed, voices, iterations):
    random, fit = np.random.default_rng(seed), KlFit(384)
    windows = random.integers(len(known.spectra), size=voices).astype(np.int32)
    target = known.target(random)
    pose(fit, known.view, windows)
    solve(fit, voices, target, iterations, 0.0)
    gains, loss = known.loss(windows, target, iterations)
    assert fit.gains[:voices] == pytest.approx(gains, rel=1e-3, abs=1e-9)
    assert divergence(fit, voices, target) == pytest.approx(loss, rel=1e-4)


def test_whole_hops_match_the_equations(known):
    random, resampled = np.random.default_rng(1), 0
    cloud, earlier = paper.Cloud(known.view, 100, Rng(1)), []
    is_last = known.view.windows["left"] == 0
    for _ in range(30):
        target, before = known.target(random), np.exp(cloud.log_weights)
        twin, fit = paper.Cloud(known.view, 100, Rng(0)), cloud.fit
        twin.states[:], twin.shares[:], twin.rng.state = cloud.states, cloud.shares, cloud.rng.state
        paper.propagate(twin, 4, 0.9)
        paper.step(cloud, target, 4, 0.9, 2 / BINS, 10, 0.0, 3)
        paper.fit_elected(cloud, target, 10)
        count = cloud.elected
        states, chosen = twin.states[:, :4], cloud.chosen[0, :count].tolist()
        starts = {}  # Particles that are alike are fitted as the first of them.
        for state, shares in zip(states, twin.shares[:, :4], strict=True):
            starts.setdefault(tuple(state), shares)
        losses = np.array([known.loss(s, target, 10, starts[tuple(s)])[1] for s in states])
        assert cloud.losses == pytest.approx(losses, rel=1e-4)
        weights = oracle.reweigh(before, cloud.losses / BINS, 2)
        assert cloud.weights == pytest.approx(weights, rel=1e-6, abs=1e-100)
        votes = oracle.tally(states, cloud.weights, earlier, 3, is_last)
        won = sorted(votes[window] for window in chosen)
        assert won == pytest.approx(sorted(votes.values())[-4:])
        assert fit.gains[:count] == pytest.approx(known.loss(chosen, target)[0], 1e-3, 1e-9)
        if oracle.effective_particles(weights) < 10:
            resampled += 1
            assert not cloud.log_weights.any()
            states = states[cloud.parents]
        assert (cloud.states[:, :4] == states).all()
        earlier.insert(0, chosen)
    assert 0 < resampled < 30


def test_ending_fits_early_barely_moves_the_weights(known):
    cloud, sharpness = paper.Cloud(known.view, 500, Rng(2)), 10 / BINS
    target = known.target(np.random.default_rng(2))
    paper.weigh(cloud, 5, target, 10, 0.0)
    exact, cloud.shares[:] = cloud.losses.copy(), paper.NEW_SHARE
    paper.weigh(cloud, 5, target, 10, WEIGHT_TOLERANCE / sharpness)
    errors = sharpness * np.abs(cloud.losses - exact)
    assert 0 < errors.mean() < 0.1  # In nats, so a weight is off by a tenth.
    assert errors.max() < 0.05 * sharpness * exact.std()


@pytest.mark.parametrize("stay", [0.0, 0.5, 0.95, 1.0])
def test_transition_model(known, stay):
    cloud = paper.Cloud(known.view, 5000, Rng(3))
    cloud.states[:] = 7
    paper.propagate(cloud, 8, stay)
    moved = cloud.states[:, :8]
    assert np.mean(moved == 8) == pytest.approx(stay, abs=0.01)
    if stay == 0:
        assert set(moved.flat) == set(range(len(known.spectra))) - {8}


@given(seeds, st.integers(1, 200))
def test_resampling_and_ranking(seed, count):
    random = np.random.default_rng(seed)
    weights, offset = random.dirichlet(np.full(count, 0.3)), random.random()
    parents, top = np.zeros(count, np.int32), np.zeros(count // 3 + 1, np.int32)
    draw_parents(weights, offset, parents)
    assert (parents == oracle.universal_sample(weights, offset)).all()
    tied = weights.round(2)
    largest(tied, top)
    assert set(top) == set(np.argsort(-tied, kind="stable")[: len(top)])


def test_weights_survive_losses_that_would_underflow():
    weights = np.zeros(3)
    effective = normalise(np.array([-1e6, -1e6 - np.log(3), -2e6]), weights)
    assert weights == pytest.approx([0.75, 0.25, 0])
    assert effective == pytest.approx(1.6)


def test_output_is_the_overlap_add_of_the_reported_grains(known):
    result = render(tone(330, level=0.1)[:, None], known.corpus, PAPER)
    grains = result.grains
    expected = oracle.overlap_add(known.sound, grains["position"] // 1024, grains["gain"], 1024)
    assert np.abs(expected).max() > 0.02
    assert result.sound[:, 0] == pytest.approx(expected[:RATE], abs=1e-5)


def test_follows_loud_input_at_high_temperature(scale_file):
    settings = PAPER.changed({"temperature": 500.0})
    melody = np.concatenate([tone(262, level=1), tone(659, level=1)])[:, None]
    sound = render(melody, corpus_of(scale_file, settings), settings).sound
    assert [peak_hz(half) for half in np.split(sound, 2)] == pytest.approx([262, 659], rel=0.02)


def test_a_grain_ends_with_its_file(tmp_path):
    for number in range(20):
        write(tmp_path / f"{number}.wav", noise(0.1, seed=number))
    corpus = corpus_of(tmp_path, PAPER)
    view = corpus.view
    cloud, last = paper.Cloud(view, 1000, Rng(0)), view.segments["windows"][0] - 1
    cloud.states[:] = last
    paper.propagate(cloud, 5, 1.0)
    assert np.mean(cloud.states[:, :5] == last + 1) < 2 / len(view.windows)
