"""The engine as a whole, with each search."""

import gc
import math
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.rolling import Rolling
from concat_server.engine.dsp.limiter import CEILING, Limiter, limit
from concat_server.engine.dsp.resampler import MARGIN, Resampler, resample
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, LayerSettings, Settings
from concat_server.offline.render import render
from tests.support.signals import (
    RATE,
    click_db,
    corpus_of,
    db,
    noise,
    peak_hz,
    rms,
    sine,
    tone,
    write,
)


@pytest.fixture(params=PARAMETERS["search"].choices, scope="module")
def settings(request):
    return Settings(search=request.param)


def play(engine, sound, block=512, before_block=None):
    sound = as_stereo(sound.reshape(len(sound), -1))
    out = np.zeros_like(sound)
    for start in range(0, len(sound), block):
        if before_block:
            before_block(start)
        engine.process(sound[start : start + block], out[start : start + block])
    return out


@pytest.mark.parametrize("rate", [8000, 22_050, 44_100, 48_000, 96_000, 192_000])
def test_follows_pitch_at_any_rate(scale_file, settings, rate):
    result = render(tone(440, rate=rate)[:, None], corpus_of(scale_file, settings, rate), settings)
    assert peak_hz(result.sound[:, 0], rate) == pytest.approx(440, rel=0.02)


@pytest.mark.parametrize("features", PARAMETERS["features"].choices)
@pytest.mark.parametrize("window", [1024, 2048, 8192])
def test_follows_pitch_with_any_features(scale_file, settings, features, window):
    settings = settings.changed({"features": features, "window": window})
    result = render(tone(587, 2)[:, None], corpus_of(scale_file, settings), settings)
    assert peak_hz(result.sound[:, 0]) == pytest.approx(587, rel=0.02)


@pytest.mark.parametrize("block", [1, 37, 128, 1000, 5000])
@pytest.mark.parametrize("latency", ["normal", "low"])
@pytest.mark.parametrize("is_busy", [False, True])
def test_block_size_does_not_change_a_sample(scale_file, settings, block, latency, is_busy):
    busy = dict(match_eq=0.5, pan_follow=0.5, spread=0.5, drone=0.3, quantise=0.25, transpose=3.0)
    settings = settings.changed({"latency": latency, "mix": 0.9, **(busy if is_busy else {})})
    corpus, sound = corpus_of(scale_file, settings), tone(440, 0.9)
    layers = [corpus, Rolling("live", 2, corpus.analysis)][: 1 + is_busy]
    expected = play(Engine(layers, settings), sound)
    assert rms(expected) > 0.05
    assert (play(Engine(layers, settings), sound, block) == expected).all()


@pytest.mark.parametrize("shape", [(9, 1), (9, 3), (8, 2)])
def test_a_block_of_the_wrong_shape_is_refused(scale_file, shape):
    engine = Engine(corpus_of(scale_file, Settings()), Settings())
    with pytest.raises(ValueError, match="two columns"):
        engine.process(np.zeros((9, 2), np.float32), np.zeros(shape, np.float32))


@pytest.mark.parametrize("shift", [-24, -7, 0.9, 12, 24])
def test_pitch_shift_chooses_other_grains(scale_file, settings, shift):
    settings = settings.changed({"pitch_shift": shift})
    sound = tone(440 * 2 ** (-shift / 12), 1.5)[:, None]
    result = render(sound, corpus_of(scale_file, settings), settings)
    assert peak_hz(result.sound[:, 0]) == pytest.approx(440, rel=0.02)


def test_shifted_copies_reach_notes_that_the_file_lacks(tmp_path, settings):
    corpus = corpus_of(write(tmp_path / "a.wav", tone(440, 2)), settings, pitch_shifts=(-5, 7))
    result = render(tone(659)[:, None], corpus, settings)
    assert peak_hz(result.sound[:, 0]) == pytest.approx(659, rel=0.01)


@pytest.mark.parametrize(
    ("stereo", "right_hz", "expected"),
    [("linked", 0, [330, 330]), ("mono", 0, [330, 330]), ("independent", 659, [330, 659])],
)
def test_stereo_modes_hear_each_side(scale_file, settings, stereo, right_hz, expected):
    settings = settings.changed({"stereo": stereo})
    sound = np.stack([tone(330), tone(right_hz)], axis=1)
    out = play(Engine(corpus_of(scale_file, settings), settings), sound)
    assert [peak_hz(side) for side in out.T] == pytest.approx(expected, rel=0.02)


def test_linked_stereo_keeps_the_corpus_image(tmp_path, settings):
    panned = write(tmp_path / "a.wav", np.stack([tone(440, 2), 0.25 * tone(440, 2)], axis=1))
    out = play(Engine(corpus_of(panned, settings), settings), tone(440, level=0.1))
    assert rms(out[:, 1]) / rms(out[:, 0]) == pytest.approx(0.25, rel=0.01)


def test_dry_is_the_input_delayed_by_the_latency(scale_file, settings):
    settings = settings.changed({"mix": 0.0})
    engine, sound = Engine(corpus_of(scale_file, settings), settings), noise(0.5)
    out = play(engine, sound)[:, 0]
    assert out[engine.latency :] == pytest.approx(sound[: -engine.latency], abs=1e-7)


def test_wet_is_aligned_with_the_input(scale_file, settings):
    sound = np.pad(tone(440, 0.4), RATE // 2)
    out = render(sound[:, None], corpus_of(scale_file, settings), settings).sound[:, 0]
    heard = np.flatnonzero(np.abs(out) > 0.02)
    assert (heard[0] + heard[-1]) / 2 == pytest.approx(len(sound) / 2, abs=400)


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_no_knob_clicks(scale_file, settings, latency):
    settings = settings.changed({"latency": latency})
    engine, random = Engine(corpus_of(scale_file, settings), settings), np.random.default_rng(0)
    knobs = [knob for knob in PARAMETERS.values() if not knob.rebuilds]

    def turn(start):
        knob = knobs[start // 512 % len(knobs)]
        value = knob.from_norm(random.choice([0, 1, random.random()]))
        if "gain" in knob.name:
            value = float(np.clip(value, -12, 0))
        if knob.name == "grain_pitch":  # Or with `transpose` the tone itself would pass 6 kHz.
            value = min(value, 5.0)
        engine.deck.settings = engine.deck.settings.changed({knob.name: value})

    out = play(engine, tone(440, 12, level=0.3), before_block=turn)
    assert rms(out) > 0.02
    assert click_db(out) < -66
    out[np.abs(out[:, 0]).argmax() :][:128] *= 0.99
    assert click_db(out) > -66  # The measure hears even a step of one per cent.


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_swap_is_an_equal_power_crossfade(tmp_path, settings, latency):
    settings = settings.changed({"polyphony": 1, "stay": 1.0, "latency": latency})
    # Long tones, so that no grain ends and dips during the fade.
    low, high = (
        corpus_of(write(tmp_path / f"{hz}.wav", tone(hz, 60)), settings) for hz in (300, 1500)
    )
    sound = tone(300, 2, level=0.1) + tone(1500, 2, level=0.1)
    engine, at, length = Engine(low, settings), 86 * 512, RATE // 2
    old = weakref.ref(engine.deck)

    def swap(start):
        if start == at:
            engine.cue(engine.build(high, settings), crossfade_s=0.5)

    out = play(engine, sound, before_block=swap)[:, 0]
    before, after = out[at - length : at], out[at + length : -RATE // 10]
    assert [peak_hz(before), peak_hz(after)] == pytest.approx([300, 1500], rel=0.02)
    middle = out[at + length // 2 - 2000 : at + length // 2 + 2000]
    assert db(rms(middle) / np.hypot(rms(before), rms(after))) == pytest.approx(-3, abs=0.7)
    assert click_db(out) < -66
    assert old()  # It is not the audio path that frees it.
    engine.tend()
    assert not old()


def test_shedding_particles_and_coasting_keep_the_sound_going(scale_file, settings):
    engine = Engine(corpus_of(scale_file, settings), settings)

    def struggle(start):
        engine.effort = (1.0, 0.1, 0.0, 0.6)[start // 8192 % 4]
        engine.is_coasting = start > RATE // 2 and start // 1024 % 8 < 2

    out = play(engine, tone(440, 3), before_block=struggle)[RATE // 2 : -RATE // 4, 0]
    assert engine.coasted > 20
    assert peak_hz(out) == pytest.approx(440, rel=0.02)
    assert min(map(rms, np.array_split(out, 20))) > 0.02
    assert click_db(out) < -66


def test_at_the_least_effort_voices_above_five_are_shed_too(tmp_path, settings):
    settings = settings.changed({"polyphony": 16})
    engine, voices = Engine(corpus_of(write(tmp_path / "a.wav", noise(20)), settings), settings), []
    for engine.effort in (1.0, 0.1, 1.0):
        play(engine, noise(0.5, seed=1))
        voices.append(np.count_nonzero(engine.deck.layers[0].grains[0]["level"]))
    assert voices[1] <= 5 < min(voices[0], voices[2])


def test_a_coasting_hop_continues_every_grain(tmp_path, settings):
    engine = Engine(corpus_of(write(tmp_path / "a.wav", noise(60)), settings), settings)
    play(engine, noise(1, seed=1)[: 20 * 1024])
    grains = engine.deck.layers[0].grains[0]
    engine.is_coasting = True
    play(engine, noise(1)[:1024])  # Its grains may have been chosen already.
    before = set(grains["position"][grains["level"] > 0])
    play(engine, tone(440)[:1024])
    assert before
    assert {position - 1024 for position in grains["position"][grains["gain"] > 0]} == before


def test_freeze_holds_the_target_until_released(scale_file, settings):
    engine = Engine(corpus_of(scale_file, settings), settings)
    # Not the input's level: the paper's voices cancel in part, by some 6 dB, frozen or not.
    before = play(engine, tone(330, 2)[:RATE])[RATE // 4 :]
    engine.deck.settings = settings.changed({"freeze": 1})
    for other in (tone(659), tone(0)):
        held = play(engine, other)[:, 0]
        assert peak_hz(held) == pytest.approx(330, rel=0.02)
        assert db(rms(held) / rms(before)) == pytest.approx(0, abs=3)
    engine.deck.settings = settings
    assert peak_hz(play(engine, tone(659))[:, 0]) == pytest.approx(659, rel=0.02)


@pytest.mark.parametrize("hush", [0, 9000, 9300, 9700])
def test_a_freeze_that_waits_holds_the_body_of_the_first_sound(scale_file, settings, hush):
    heard = np.append(np.zeros(hush, np.float32), tone(330, 0.6))
    free = play(Engine(corpus_of(scale_file, settings), settings), tone(330, 4))[RATE // 4 :]
    engine = Engine(corpus_of(scale_file, settings), settings.changed({"freeze": 1}))
    play(engine, heard)
    held = play(engine, tone(0, 4))[:, 0]
    assert peak_hz(held) == pytest.approx(330, rel=0.02)
    assert db(rms(held) / rms(free)) == pytest.approx(0, abs=3)


def test_reset_replaces_the_sounding_grains(tmp_path, settings):
    settings = settings.changed({"stay": 1.0})
    engine = Engine(corpus_of(write(tmp_path / "a.wav", noise(60)), settings), settings)
    grains, survivors = engine.deck.layers[0].grains[0], []
    play(engine, noise(3, seed=1)[: 100 * 1024])
    for presses in (0, 1):
        early, late, next_hop = np.split(noise(1, seed=2)[:2048], [896, 1024])
        play(engine, early)  # Grains are chosen a little before their hop.
        engine.deck.settings = settings.changed({"reset": presses})
        play(engine, late)
        before = set(grains["position"][:5] + 1024)
        play(engine, next_hop)
        survivors.append(len(before & set(grains["position"][:5])))
    assert survivors[0] >= 4
    assert survivors[1] <= 1


def test_the_last_of_several_cues_wins(scale_file, settings):
    engine = Engine(corpus := corpus_of(scale_file, settings), settings)
    decks = [engine.build(corpus, settings) for _ in range(3)]
    for deck in decks:
        engine.cue(deck)
        play(engine, tone(440, 0.02))
    play(engine, tone(440, 0.6))
    assert engine.deck is decks[2]
    engine.tend()
    assert engine.handover.kept == decks[2:]


def test_faulty_input_is_not_heard_and_leaves_no_trace(scale_file, settings):
    sound = tone(440, 2)
    sound[1000:1300] = [np.nan, np.inf, -1e30] * 100
    out = play(Engine(corpus_of(scale_file, settings), settings.changed({"mix": 0.9})), sound)
    assert np.abs(out).max() <= np.float32(CEILING)
    assert peak_hz(out[RATE:, 0]) == pytest.approx(440, rel=0.02)
    assert rms(out[RATE:]) > 0.1


def test_playing_leaves_no_garbage(scale_file, settings):
    """A deck in a cycle would hold its corpus until some later collection."""
    engine, sound = Engine(corpus_of(scale_file, settings), settings), tone(440, 3)
    play(engine, sound)
    gc.collect()
    gc.disable()
    try:
        engine.cue(engine.build(engine.deck.layers[0].corpus, settings))
        play(engine, sound)
        engine.tend()
        assert gc.collect() == 0
    finally:
        gc.enable()


@given(st.integers(0, 2**32), st.floats(0.1, 1000))
def test_limiter_holds_the_ceiling_by_gain_not_by_clipping(seed, level):
    random, limiter = np.random.default_rng(seed), Limiter(RATE, 1.0)
    sound = (level * random.uniform(0.1, 1, (4000, 2)) ** 4).astype(np.float32)
    out = np.pad(sound, ((limiter.latency, 0), (0, 0)))[: len(sound)]
    limit(limiter, 1.0, sound.T.copy(), out, 0)
    gains = out[limiter.latency :] / sound[: -limiter.latency]
    assert np.abs(out).max() <= np.float32(CEILING)
    assert gains[:, 0] == pytest.approx(gains[:, 1], rel=1e-4)
    assert np.abs(np.diff(gains[:, 0])).max() <= 1.001 / limiter.latency


@pytest.mark.parametrize("is_own", [False, True])
def test_a_level_does_not_wait_for_the_limiter_and_yet_is_not_clipped(scale_file, is_own):
    def at(gain):
        own = LayerSettings(values=(("output_gain", gain),))
        return Settings(mix=0, layers=(own,)) if is_own else Settings(mix=0, output_gain=gain)

    engine, sound = Engine(corpus_of(scale_file, at(0)), at(-20)), 0.9 * sine(440, 0.2)
    play(engine, sound)
    engine.deck.settings = at(24)
    out = play(engine, sound)[:, 0]
    came_in = np.roll(sound, engine.latency)
    heard = np.abs(came_in) > 0.1
    assert (out[heard] / came_in[heard])[:20].max() > 0.1 * 1.01
    assert np.mean(np.abs(out) >= np.float32(CEILING)) < 0.021  # A sample at each crest.


def test_the_shortest_crossfade_keeps_the_dry_sound_whole(scale_file):
    settings, sound = Settings(mix=0), 0.5 * sine(440, 0.2)
    engine = Engine(corpus := corpus_of(scale_file, settings), settings)
    play(engine, sound)
    engine.cue(engine.build(corpus, settings), crossfade_s=0)
    assert play(engine, sound)[:, 0] == pytest.approx(np.roll(sound, engine.latency), abs=1e-5)


@pytest.mark.parametrize("speed", [0.25, 0.77, 1.0, 1.5, 4.0])
def test_resampling_is_band_limited(speed):
    def resampled(hz):
        source, out = np.sin(2 * np.pi * hz * np.arange(20_000) / RATE), np.zeros(4000, np.float32)
        sincs = Resampler(0).steps[max(math.ceil(6 * math.log2(speed)), 0)]
        resample(sincs, source.astype(np.float32), float(MARGIN), speed, speed, out)
        return out

    ideal = np.sin(2 * np.pi * 2000 * (MARGIN + speed * np.arange(4000)) / RATE)
    assert db(rms(resampled(2000) - ideal)) < -70
    if speed > 1:
        assert db(rms(resampled(1.02 * RATE / 2 / speed))) < -70
