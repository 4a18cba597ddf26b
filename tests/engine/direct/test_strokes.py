"""Every stroke fires, once, in time and at its own level."""

import numpy as np
import pytest

from benchmarks import taught
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render
from tests.support.signals import RATE, band, corpus_of, delay_of, laid, noise, sine, struck, write

LATENCIES = ["normal", "low"]


def stroke(drum, seed):
    dice, stick = np.random.default_rng(seed), struck(noise(2, seed=seed), 0.004)
    if drum == "ride":
        body = struck(band(noise(2, seed=seed + 50), 300, 14_000), 1.0)
    else:
        body = struck(sum(sine(hz * dice.uniform(1, 1.01), 2) for hz in (82, 131, 177)), 0.6)
    return 0.2 * (body + {"ride": 0.9, "tom": 0.01}[drum] * stick) * np.linspace(1, 0, 2 * RATE)


@pytest.fixture(scope="module")
def gong(tmp_path_factory):
    """It peaks late, so that a shot's peak shows the level that it came to."""
    sound = sine(700, 0.4) * np.hanning(round(0.4 * RATE)) + struck(sine(3000, 0.4), 0.01) / 4
    return write(tmp_path_factory.mktemp("gong") / "gong.wav", laid(0.5, (0.05, sound)))


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("drum", ["ride", "tom"])
def test_strokes_on_what_is_still_ringing_all_fire_and_its_ring_does_not(drum, latency):
    hits = [stroke(drum, seed) for seed in range(8)]
    assert taught.strokes(hits, 0.25, Settings(latency=latency)) == (1, 0)


@pytest.mark.parametrize(
    ("step_s", "levels"), [(0.06, [1, 0.7] * 4), (0.12, [1, 0.2, 0.2, 0.2] * 2)]
)
def test_so_do_a_snare_s_rolls_and_ghost_notes(step_s, levels):
    def snare(seed):
        return struck(noise(0.5, seed=seed), 0.03) + struck(sine(190, 0.5), 0.07)

    hits = [0.3 * level * snare(seed) for seed, level in enumerate(levels)]
    assert taught.strokes(hits, step_s, Settings()) == (1, 0)


@pytest.mark.parametrize("latency", LATENCIES)
def test_a_sample_that_is_trimmed_to_its_click_keeps_it(tmp_path, latency):
    kick = struck(sine(60, 0.5), 0.1) / 2 + 0.4 * struck(sine(4000, 0.5), 0.0007)
    settings, tap = (
        Settings(one_shot=1, latency=latency),
        laid(1, (0.2, struck(noise(0.01), 0.004))),
    )
    trimmed, roomy = (
        render(
            tap / 2,
            corpus_of(write(tmp_path / f"{n}.wav", np.pad(kick, (n, 0))), settings),
            settings,
        ).sound[:, 0]
        for n in (0, 4096)
    )
    lag = delay_of(trimmed, roomy)
    assert abs(lag) < 64 and np.abs(np.roll(roomy, lag) - trimmed)[: RATE // 2].max() < 0.01


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("rise_s", [0.002, 0.03, 0.09])
def test_the_level_is_that_of_the_stroke_s_real_peak(gong, latency, rise_s):
    swell = np.interp(np.arange(RATE // 2) / RATE, [0, rise_s, rise_s + 0.1], [0.2, 1, 0])
    settings, hit = Settings(one_shot=1, latency=latency), 0.6 * swell * sine(300, 0.5)
    heard = render(laid(1, (0.2, hit)), corpus_of(gong, settings), settings).sound
    assert np.abs(heard).max() == pytest.approx(0.6, rel=0.08)


@pytest.mark.parametrize("latency", LATENCIES)
def test_a_tick_of_the_lips_does_not_take_the_place_of_the_blow(gong, latency):
    tick, blow = 0.01 * struck(noise(0.02), 0.002), 0.6 * struck(noise(0.2), 0.03)
    settings = Settings(one_shot=1, latency=latency)
    alone, heard = (
        render(laid(1, (0.2, blow), *before), corpus_of(gong, settings), settings).sound
        for before in ([], [(0.17, tick)])
    )
    assert np.abs(heard - alone).max() < 0.02


def test_a_soft_stroke_on_a_loud_ring_is_answered_softly(gong):
    ring, tap = 0.5 * struck(sine(90, 2), 3), 0.06 * struck(noise(0.1), 0.01)
    settings = Settings(one_shot=1)
    heard = render(laid(1.5, (0.1, ring), (0.8, tap)), corpus_of(gong, settings), settings).sound
    assert 0.03 < np.abs(heard[round(0.8 * RATE) :]).max() < 0.2


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("late_s", [-0.2, -0.05, 0, 0.04, 0.15])
def test_a_quantised_hit_sounds_on_the_beat_that_it_was_played_for(gong, latency, late_s):
    settings, tap = Settings(one_shot=1, quantise=1, latency=latency), struck(noise(0.01), 0.004)
    heard = render(laid(2, (1 + late_s, tap / 2)), corpus_of(gong, settings), settings).sound[:, 0]
    sounded_s = np.flatnonzero(heard)[0] / RATE
    if late_s > 0.1:
        assert sounded_s == pytest.approx(1.5, abs=0.002)
    else:
        assert 0.999 < sounded_s < 1.009 + max(late_s, 0)
