"""Inputs as cables bring them."""

import numpy as np
import pytest

from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from tests.engine.effects.test_sound_controls import WAYS, heard
from tests.engine.test_engine import play
from tests.support.signals import RATE, corpus_of, db, noise, peak_hz, rms, scale, tone


@pytest.fixture(params=WAYS, scope="module")
def settings(request):
    return Settings().changed(WAYS[request.param])


@pytest.fixture(scope="module")
def corpus(scale_file):
    return corpus_of(scale_file, Settings())


@pytest.mark.parametrize("offsets", [(0.01, 0.01), (-0.3, 0.002), (0, 0.9)])
def test_dc_is_silence(corpus, settings, offsets):
    assert rms(heard(np.tile(np.float32(offsets), (2 * RATE, 1)), corpus, settings)) < 1e-6


def test_dc_that_arrives_with_a_plug_is_soon_silence(corpus, settings):
    sound = np.append(np.zeros(RATE), 0.01 + noise(2, level=1e-5)).astype(np.float32)
    out = play(Engine(corpus, settings), sound)
    assert rms(out[RATE + RATE // 4 :]) < 1e-4


def test_a_note_on_dc_plays_as_without_and_the_rest_after_it_is_silent(corpus, settings):
    sound = np.pad(tone(440, level=0.02), (0, RATE))
    plain, raised = (play(Engine(corpus, settings), sound + offset) for offset in (0, 0.05))
    assert db(rms(raised) / rms(plain)) == pytest.approx(0, abs=1.5)
    assert rms(raised[RATE + RATE // 4 :]) < 1e-5


@pytest.mark.parametrize("stereo", ["linked", "mono"])
@pytest.mark.parametrize("right", [-1, -0.7])
def test_one_side_inverted_plays_like_the_plain_input(scale_file, settings, stereo, right):
    settings, tune = settings.changed({"stereo": stereo}), scale(semitones=6)
    corpus = corpus_of(scale_file, settings)
    plain, inverted = (heard(np.outer(tune, [1, r]), corpus, settings) for r in (-right, right))
    assert db(rms(inverted) / rms(plain)) == pytest.approx(0, abs=1)
    assert peak_hz(inverted[: RATE // 2, 0]) == pytest.approx(220, rel=0.02)


def test_the_dry_path_keeps_the_input_as_it_came(corpus):
    engine, sound = Engine(corpus, Settings(mix=0.0)), np.outer(noise(1), [1, -1]) + 0.01
    assert play(engine, sound)[engine.latency :] == pytest.approx(
        sound[: -engine.latency], abs=1e-7
    )


def test_clipped_samples_are_counted_ahead_of_the_input_gain(corpus):
    sound = np.outer(tone(100, level=0.99), [1, 1])
    sound[1000:1007, 0], sound[2000:2003, 1], sound[3000] = 32767 / 32768, -1, 2.5
    for gain_db in (-12.0, 12.0):
        play(engine := Engine(corpus, Settings(input_gain=gain_db)), sound)
        assert engine.inputs[0].clipped == 11
