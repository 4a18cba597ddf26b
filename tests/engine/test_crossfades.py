"""`crossfade`, and a fixed latency through one."""

import numpy as np
import pytest

from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from tests.engine.test_engine import play
from tests.support.signals import RATE, click_db, corpus_of, db, peak_hz, rms, tone, write


@pytest.fixture
def settings():
    return Settings()


@pytest.fixture
def three(tmp_path, settings):
    """Corpora of one long tone each, and an input that has all three."""
    pitches_hz = (300, 700, 1500)
    corpora = [
        corpus_of(write(tmp_path / f"{hz}.wav", tone(hz, 20)), settings) for hz in pitches_hz
    ]
    return corpora, sum(tone(hz, 4, level=0.1) for hz in pitches_hz)


def test_a_change_in_the_middle_of_a_long_fade_neither_clicks_nor_waits(three, settings):
    (first, *others), sound = three
    engine, settings, decks = Engine(first, settings), settings.changed({"polyphony": 1}), []

    def swap(start):
        engine.tend()
        decks.append(len(engine.handover.kept))
        if start in (40 * 512, 120 * 512, 125 * 512):
            engine.cue(
                engine.build(others[start > 60_000], settings),
                crossfade_s=1 if start > 63_000 else 10,
            )

    out = play(engine, sound, before_block=swap)[:, 0]
    assert peak_hz(out[round(2.8 * RATE) : round(3.8 * RATE)]) == pytest.approx(1500, rel=0.02)
    assert click_db(out) < -60 and max(decks) <= 4 and decks[-1] == 1


def test_in_a_long_fade_each_preset_keeps_its_level_and_a_fader_acts_on_both(three, settings):
    (first, second, _), sound = three
    engine, quiet = Engine(first, settings), settings.changed({"output_gain": -30.0})

    def swap(start):
        if start == 86 * 512:
            engine.cue(engine.build(second, quiet), crossfade_s=6)
        if start == 258 * 512:
            engine.deck.settings = quiet.changed({"output_gain": -50.0})

    out = play(engine, sound, before_block=swap)[:, 0]
    before, *levels = (db(rms(out[round(s * RATE) :][:4000])) for s in (0.8, 1.1, 2.8, 3.2))
    assert np.array(levels) - before == pytest.approx([0, -0.5, -21], abs=1)


def test_a_fader_raised_in_a_long_fade_goes_no_higher_than_it_says(three, settings):
    (first, second, _), sound = three
    engine = Engine(first, settings)

    def swap(start):
        if start == 86 * 512:
            engine.cue(
                engine.build(second, settings.changed({"output_gain": -30.0})), crossfade_s=20
            )
        if start == 130 * 512:
            engine.deck.settings = settings

    out = play(engine, sound, before_block=swap)[:, 0]
    assert db(rms(out[2 * RATE :])) == pytest.approx(db(rms(out[RATE // 2 : RATE])), abs=2)


def test_no_crossfade_is_still_no_click(three, settings):
    (first, second, _), sound = three
    engine = Engine(first, settings)
    out = [play(engine, sound[:RATE])]
    engine.cue(engine.build(second, settings), crossfade_s=0)
    out.append(play(engine, sound[RATE:]))
    assert click_db(np.concatenate(out)[:, 0]) < -50
    assert peak_hz(out[1][RATE // 10 : RATE // 5, 0]) == pytest.approx(700, rel=0.02)


@pytest.mark.parametrize("panics", [False, True])
def test_tails_ring_on_through_a_fade_unless_there_is_a_panic(three, settings, panics):
    (first, second, _), sound = three
    engine = Engine(first, settings := settings.changed({"release": 20_000.0}))
    before = play(engine, np.pad(sound[:RATE], (0, 8192)))
    engine.cue(engine.build(second, settings), crossfade_s=5)
    play(engine, np.zeros(512))
    engine.deck.settings = settings.changed({"panic": int(panics)})
    engine.deck.settings = settings
    after = play(engine, np.zeros(RATE))
    assert (rms(after[-8192:]) > 0.3 * rms(before[-4096:])) != panics


@pytest.mark.parametrize("one_shot", [0, 1])
def test_a_fixed_latency_holds_for_the_dry_sound_and_the_grid(scale_file, settings, one_shot):
    clicks = np.zeros(3 * RATE, np.float32)
    clicks[np.array([RATE // 2, 2 * RATE]) - 2000 * one_shot] = 0.5
    settings = settings.changed(
        {"one_shot": one_shot, "quantise": one_shot, "mix": float(one_shot)}
    )
    corpus, starts = corpus_of(scale_file, settings), []
    engine = Engine(corpus, settings)
    engine.fix_latency(4410)
    engine.beats.frame = engine.beats.input_shift = 4410

    def swap(start):
        if start == 100 * 512:
            engine.cue(engine.build(corpus, settings.changed({"latency": "low"})))

    out = play(engine, clicks, before_block=swap)[:, 0]
    for at in (RATE // 2, 2 * RATE):
        starts.append(np.flatnonzero(np.abs(out[at:]) > 1e-7)[0])
    assert engine.latency == 4410 and starts[0] == pytest.approx(starts[1], abs=2)
    assert starts[0] == pytest.approx(4410, abs=200 * one_shot)
