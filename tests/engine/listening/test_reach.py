"""`reach`: an input of narrow range plays the whole of a corpus."""

import numpy as np
import pytest
import scipy.stats

from benchmarks import character, measures
from benchmarks.material import GUIDED
from concat_server.offline.render import render
from tests.support.signals import (
    RATE,
    band,
    centroid_hz,
    corpus_of,
    laid,
    noise,
    peak_hz,
    rms,
    sine,
    struck,
    tone,
    write,
)

REACHING = GUIDED.changed({"reach": 1.0})
CENTRES_HZ = np.geomspace(80, 9000, 16)


def syllables(pitches_hz, seconds=0.25):
    return np.concatenate([tone(hz, seconds, level=0.3) for hz in pitches_hz])


def mumble(count, seed=0):
    """Within half an octave."""
    return syllables(np.random.default_rng(seed).uniform(200, 280, count))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    for number, hz in enumerate(CENTRES_HZ):
        sound = sine(hz, 1) if number % 2 else band(noise(1, seed=number), hz / 1.2, hz * 1.2)
        write(folder / f"{number}.wav", struck(sound, 0.5) / 2)
    return corpus_of(folder, GUIDED)


@pytest.mark.parametrize("knobs", [{}, {"latency": "low"}, {"transpose": 3.0}], ids=str)
def test_a_dull_input_plays_all_of_it_in_order(library, knobs):
    octaves, follows = character.reach(mumble(20), library, REACHING.changed(knobs), seed=0)
    assert octaves > 3 and follows > 0.7


def test_the_range_grows_with_the_knob(library):
    none, half, whole = (
        character.reach(mumble(16), library, GUIDED.changed({"reach": reach}), seed=0)[0]
        for reach in (0.0, 0.4, 1.0)
    )
    assert none < 1.5 and none < half <= whole + 0.3


def test_the_range_is_held_through_a_rest(library):
    rest = np.zeros(12 * RATE, np.float32)
    sound = np.concatenate([mumble(20), rest, syllables([275], 0.5), rest, syllables([205], 0.5)])
    heard = render(sound[:, None], library, REACHING).sound[:, 0]
    high, low = heard[17 * RATE :][: RATE // 2], heard[-RATE // 2 :]
    assert centroid_hz(high) > 2000 and centroid_hz(low) < 400
    assert not heard[6 * RATE : 16 * RATE].any()


def test_it_learns_a_new_range(library):
    sound = np.concatenate([mumble(20), syllables(np.random.default_rng(1).uniform(800, 1100, 80))])
    heard = render(sound[:, None], library, REACHING).sound[:, 0]
    octaves, follows = measures.brightness_range(sound[-5 * RATE :], heard[-5 * RATE :])
    assert octaves > 3 and follows > 0.7


def test_a_held_note_neither_pumps_nor_drifts(library):
    sound = np.concatenate([mumble(16), syllables([270], 8)])
    held = render(sound[:, None], library, REACHING).sound[5 * RATE : 11 * RATE, 0]
    levels = [rms(piece) for piece in held.reshape(24, -1)]
    assert max(levels) < 1.6 * min(levels)
    assert centroid_hz(held[-2 * RATE :]) == pytest.approx(centroid_hz(held[: 2 * RATE]), rel=0.5)


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_one_drum_fires_one_shots_from_all_over_it(library, latency):
    pitches_hz = np.random.default_rng(0).uniform(500, 750, 30)
    hits = ((0.1 + n / 4, struck(sine(hz, 0.2), 0.03) / 3) for n, hz in enumerate(pitches_hz))
    sound, spans = laid(7.7, *hits), []
    for reach in (0.0, 1.0):
        knobs = {"reach": reach, "one_shot": 1, "polyphony": 1, "latency": latency}
        heard = render(sound, library, GUIDED.changed(knobs)).sound[round(0.15 * RATE) :, 0]
        answers = [peak_hz(heard[n * RATE // 4 :][: RATE // 8]) for n in range(10, 30)]
        spans.append(np.ptp(np.log2(answers)))
    assert spans[0] < 1.5 and spans[1] > 3
    assert scipy.stats.spearmanr(pitches_hz[10:], answers)[0] > 0.7
