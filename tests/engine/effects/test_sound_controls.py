"""`match_eq`, `grain_pitch`, `pan_follow` and `spread`, with each search and latency."""

import numpy as np
import pytest
import scipy.signal

from benchmarks import measures, probes
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.offline.render import render
from tests.engine.search.test_guided import saw
from tests.engine.test_engine import play
from tests.support.signals import (
    RATE,
    band,
    click_db,
    corpus_of,
    db,
    noise,
    peak_hz,
    rms,
    tone,
    write,
)

CONTROLS = ("match_eq", "grain_pitch", "pan_follow", "spread")
WAYS = {"guided": {}, "low": {"latency": "low"}, "paper": {"search": "paper", "particles": 200}}


@pytest.fixture(params=WAYS, scope="module")
def settings(request):
    return Settings().changed(WAYS[request.param])


@pytest.fixture(scope="module")
def hiss(tmp_path_factory):
    return corpus_of(write(tmp_path_factory.mktemp("hiss") / "a.wav", noise(20)), Settings())


def heard(sound, corpus, settings, **changes):
    return render(sound.reshape(len(sound), -1), corpus, settings.changed(changes)).sound


def test_match_eq_brings_the_colour_nearer_as_it_is_turned(hiss, settings):
    dull = band(noise(3, seed=1), 200, 900) + 0.2 * band(noise(3, seed=2), 3000, 5000)
    outs = [heard(dull, hiss, settings, match_eq=amount)[:, 0] for amount in (0.0, 0.5, 1.0)]
    errors_db = [measures.colour_db(dull, out) for out in outs]
    assert errors_db[0] > 1.3 * errors_db[1] > 1.3**2 * errors_db[2]
    assert errors_db[2] < 4
    assert db(rms(outs[2]) / rms(outs[0])) == pytest.approx(0, abs=3)


def test_match_eq_lets_no_input_through(hiss, settings):
    """A filter of the input, of any shape or delay, would be coherent with it."""
    sound = band(noise(6, seed=1), 200, 4000)
    out = heard(sound, hiss, settings, match_eq=1.0)[:, 0]
    assert scipy.signal.coherence(sound, out, nperseg=4096)[1].mean() < 0.02
    assert scipy.signal.coherence(sound, out + 0.3 * sound, nperseg=4096)[1].mean() > 0.02


def test_match_eq_leaves_a_noise_floor_down(tmp_path, settings):
    corpus = corpus_of(write(tmp_path / "a.wav", tone(300, 9) + noise(9, level=3e-4)), settings)
    sound = noise(2, seed=1)
    plain, matched = (heard(sound, corpus, settings, match_eq=m)[RATE // 2 :] for m in (0.0, 1.0))
    assert rms(matched) > 0.02
    # A full match would raise the hiss by some 40 dB, to the tone's level.
    assert db(rms(band(matched, 3000, 15_000)) / rms(band(plain, 3000, 15_000))) < 10


@pytest.mark.parametrize("name", CONTROLS)
def test_none_moves_the_latency(hiss, settings, name):
    burst, starts = np.pad(noise(0.2, seed=1), RATE // 2), []
    for value in (0.0, 12.0 if name == "grain_pitch" else 1.0):
        engine = Engine(hiss, settings.changed({name: value}))
        out = np.abs(play(engine, burst)).max(axis=1)
        starts.append((engine.latency, np.argmax(out > 0.25 * out.max())))
    assert starts[0][0] == starts[1][0]
    assert starts[1][1] == pytest.approx(starts[0][1], abs=0.005 * RATE)


@pytest.mark.parametrize("semitones", [-24, -7, -0.3, 5, 12, 24])
def test_grain_pitch_is_within_ten_cents(tmp_path, settings, semitones):
    corpus = corpus_of(write(tmp_path / "a.wav", saw(330, 20)), settings)
    out = heard(saw(330, 2), corpus, settings, grain_pitch=float(semitones))[:, 0]
    track = measures.pitch_track(out)[20:-20] - 69 - 12 * np.log2(330 / 440)
    assert np.percentile(np.abs(track - semitones), 90) < 0.1


def test_grain_pitch_moves_the_same_choice_of_grains(scale_file, settings):
    out = heard(tone(440, 2), corpus_of(scale_file, settings), settings, grain_pitch=7.0)
    assert peak_hz(out[:, 0]) == pytest.approx(659.3, rel=0.005)


def test_grain_pitch_does_not_alias(tmp_path, settings):
    """An octave up, 15 kHz would fold to 14.1 kHz."""
    corpus = corpus_of(write(tmp_path / "a.wav", tone(1000, 9) + tone(15_000, 9)), settings)
    out = heard(tone(1000, 2), corpus, settings, grain_pitch=12.0)[RATE // 2 : -RATE // 4]
    assert db(rms(band(out, 12_000, 16_000)[2000:]) / rms(out)) < -66


@pytest.mark.parametrize(("amount", "least", "most"), [(0, 0, 0), (0.5, 0.4, 0.7), (1, 0.9, 1.05)])
def test_pan_follow_goes_where_the_input_is(hiss, settings, amount, least, most):
    moving = probes.left_then_right(noise(4, seed=1))
    out = heard(moving, hiss, settings, pan_follow=float(amount))
    assert least <= measures.swing(out) / measures.swing(moving) <= most
    assert db(rms(out) / rms(heard(moving, hiss, settings))) == pytest.approx(0, abs=0.5)


def test_pan_follow_moves_a_corpus_that_is_all_on_the_other_side(tmp_path, settings):
    corpus = corpus_of(write(tmp_path / "a.wav", np.outer(noise(9), [1, 0])), settings)
    left, right = heard(np.outer(noise(2, seed=1), [0, 1]), corpus, settings, pan_follow=1.0).T
    assert rms(right) > 10 * rms(left[RATE // 4 :]) and rms(right) > 0.01


def test_spread_widens_a_mono_corpus_at_the_same_loudness(hiss, settings):
    outs = [heard(noise(8, seed=1), hiss, settings, spread=s) for s in (0.0, 0.5, 1.0)]
    likeness = [np.corrcoef(out.T)[0, 1] for out in outs]
    assert likeness[0] > 0.9999 > likeness[1] > 0.8 > likeness[2]
    assert db(rms(outs[2]) / rms(outs[0])) == pytest.approx(0, abs=1)
    assert db(rms(outs[2][:, 0]) / rms(outs[2][:, 1])) == pytest.approx(0, abs=2)


@pytest.mark.parametrize("name", CONTROLS)
@pytest.mark.parametrize("period_s", [0.11, 2.0])
def test_a_sweep_in_midi_steps_does_not_click(scale_file, settings, name, period_s):
    engine = Engine(corpus_of(scale_file, settings), settings)

    def turn(start):
        position = round(127 * abs(start / RATE / period_s % 2 - 1)) / 127
        engine.deck.settings = settings.changed({name: PARAMETERS[name].from_norm(position)})

    out = play(engine, np.outer(tone(440, 4, level=0.3), [1, 0.3]), before_block=turn)
    assert rms(out) > 0.02
    assert click_db(out) < -66


@pytest.mark.parametrize("name", ["match_eq", "pan_follow", "spread"])
def test_turned_back_to_zero_it_leaves_no_trace(hiss, settings, name):
    sound, outs = np.outer(band(noise(3, seed=1), 200, 900), [1, 0.3]), []
    for amount in (0.0, 1.0):
        engine = Engine(hiss, settings.changed({name: amount}))
        turned = play(engine, sound[:RATE])
        engine.deck.settings = settings
        outs.append((turned, play(engine, sound[RATE:])[RATE:]))
    assert rms(outs[1][0] - outs[0][0]) > 0.2 * rms(outs[0][0])
    if name == "spread":  # Which the loudness trim hears, so only the image comes back exactly.
        assert (outs[1][1][:, 0] == outs[1][1][:, 1]).all()
    else:
        assert outs[1][1] == pytest.approx(outs[0][1], abs=1e-6)
