"""One-shots and the grid."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from concat_server import Concatenator
from concat_server.corpus.attack_finder import AttackFinder
from concat_server.engine.beats import Beats, Grid, line_in
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render
from tests.support.signals import (
    RATE,
    band,
    click_db,
    corpus_of,
    delay_of,
    laid,
    noise,
    note_changes,
    peak_hz,
    rms,
    sine,
    struck,
    tone,
    write,
)

LATENCIES = ["normal", "low"]


GONG = struck(sine(400, 1.5) + sine(403, 1.5) + 0.3 * noise(1.5, level=1), 0.5)
KICK, HAT = struck(sine(60, 0.4), 0.1), struck(band(noise(0.2), 7000, 15_000), 0.03)
TAP = struck(noise(0.01, seed=5), 0.004)


@pytest.fixture(scope="module")
def gong(tmp_path_factory):
    return write(tmp_path_factory.mktemp("gong") / "gong.wav", np.append(np.zeros(9000), GONG))


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    """Both drums in one file, as in a loop."""
    return write(tmp_path_factory.mktemp("kit") / "loop.wav", laid(1, (0, KICK), (0.5, HAT)))


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("level", [0.5, 0.02])
def test_a_tap_fires_the_whole_sound_from_its_start_at_the_tap_s_level(gong, latency, level):
    settings = Settings(one_shot=1, latency=latency)
    sound = render(laid(2.2, (0.5, level * TAP)), corpus_of(gong, settings), settings).sound[:, 0]
    start = delay_of(sound, GONG)
    assert -0.001 <= start / RATE - 0.5 <= (0.008 if latency == "low" else 0.002)
    assert not sound[: start - RATE // 500].any()
    middle = slice(RATE // 20, round(1.45 * RATE))
    assert rms(sound[start:][middle] - level * GONG[middle]) < 0.1 * level * rms(GONG[middle])


@pytest.mark.parametrize("latency", LATENCIES)
def test_each_hit_of_a_beat_fires_once_and_its_like(kit, latency):
    dice, settings = np.random.default_rng(3), Settings(one_shot=1, latency=latency, polyphony=16)
    own = struck(sine(75, 0.4), 0.08), 0.15 * struck(band(noise(0.2, seed=9), 5000, 12_000), 0.02)
    drums = dice.integers(2, size=24)
    times_s = 0.2 + 0.2 * np.arange(24) + dice.uniform(0, 0.02, 24)
    heard = laid(
        5.5, *((t, dice.uniform(0.3, 0.6) * own[d]) for t, d in zip(times_s, drums, strict=True))
    )
    result = render(heard + noise(5.5, level=1e-4)[:, None], corpus_of(kit, settings), settings)
    starts = {}
    for hop, row in enumerate(result.grains):
        for position in row["position"][row["level"] > 0]:
            starts.setdefault(hop * result.hop - position, position)
    assert [int(position > RATE // 4) for position in starts.values()] == [*drums]


def test_a_held_note_fires_once_and_switching_on_fires_nothing(gong):
    instrument = Concatenator(gong, rate=RATE)
    hum = (0.3 * scipy.signal.sawtooth(2 * np.pi * 41 * np.arange(3 * RATE) / RATE)).astype("f")
    instrument.process(hum[:RATE])
    instrument.set(one_shot=1)
    assert np.abs(instrument.process(hum[RATE:])[RATE // 4 :]).max() < 1e-4
    assert len(AttackFinder(RATE, 1.7).feed(hum, 0.001)) == 1


def test_polyphony_chokes_and_a_mute_ends_a_ringing_shot_without_a_click(tmp_path):
    bell = write(tmp_path / "bell.wav", tone(500, 3))
    instrument = Concatenator(bell, rate=RATE, one_shot=1, polyphony=1)
    sound = instrument.process(laid(1, (0.1, 0.6 * TAP), (0.4, 0.1 * TAP)))[:, 0]
    assert np.abs(sound[-9000:]).max() == pytest.approx(0.1, rel=0.1)
    instrument.mute("bell")
    after = instrument.process(np.zeros(RATE // 2))[:, 0]
    assert not after[RATE // 14 :].any() and click_db(np.append(sound[-9000:], after)) < -70


def test_the_map_chooses_among_the_attacks(kit):
    settings = Settings(one_shot=1, map_pull=1, map_x=1, map_y=1, map_radius=0)
    sound = render(laid(0.6, (0.1, 0.5 * KICK)), corpus_of(kit, settings), settings).sound
    assert peak_hz(sound) > 6000


@given(cuts=st.lists(st.integers(0, RATE), max_size=8))
def test_attacks_are_found_alike_however_the_sound_is_cut(cuts):
    sound, finder = (
        laid(1, (0.1, KICK), (0.3, 0.1 * HAT), (0.7, TAP))[:, 0],
        AttackFinder(RATE, 1.7),
    )
    found = [at for piece in np.split(sound, sorted(cuts)) for at in finder.feed(piece, 0.001)]
    assert np.array(found) / RATE == pytest.approx([0.1, 0.3, 0.7], abs=0.002)


@pytest.mark.parametrize(
    "more", [{"one_shot": 1, "latency": "low"}, {"drone": 1, "quantise": 0.25}]
)
def test_the_blocks_do_not_matter(kit, more):
    heard = laid(1, (0.1, 0.5 * KICK), (0.6, 0.2 * HAT))
    whole, cut = (Concatenator(kit, rate=RATE, **more) for _ in range(2))
    pieces = np.concatenate([cut.process(piece) for piece in np.array_split(heard, 311)])
    assert pieces.any() and np.array_equal(whole.process(heard), pieces)


@pytest.mark.parametrize("latency", LATENCIES)
def test_quantised_grains_start_on_the_grid_to_the_sample(tmp_path, latency):
    pitches_hz, beat = (300, 500, 800, 1300, 2100), RATE * 60 / 133 / 2
    for hz in pitches_hz:
        write(tmp_path / f"{hz}.wav", tone(hz, 3))
    settings = Settings(
        quantise=0.5, tempo=133, polyphony=1, grain_length=60, fit=0.2, latency=latency
    )
    sound = render(noise(12)[:, None], corpus_of(tmp_path, settings), settings).sound[:, 0]
    errors = note_changes(sound, pitches_hz) / beat
    errors_ms = 1000 * (errors - errors.round()) * beat / RATE
    assert len(errors_ms) > 24 and (np.abs(errors_ms) < 2).mean() >= 0.95, errors_ms


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize("hush_s", [0, 0.3])
def test_a_quantised_grain_from_the_start_of_a_sound_is_heard_on_the_line(
    tmp_path, latency, hush_s
):
    for hz in (300, 500, 800, 1300, 2100):
        write(tmp_path / f"{hz}.wav", laid(hush_s + 0.25, (hush_s, 0.5 * sine(hz, 0.25))))
    settings = Settings(
        quantise=0.25, tempo=133, polyphony=1, grain_length=60, fit=0.2, latency=latency
    )
    sound = render(noise(15)[:, None], corpus_of(tmp_path, settings), settings).sound[:, 0]
    lines = np.arange(RATE * 15 / 133, len(sound) - RATE, RATE * 15 / 133).round().astype(int)
    after = sound[lines[:, None] + np.arange(RATE // 500, RATE // 250)]
    assert np.abs(after).max(axis=1).min() > 0.01


def test_one_shots_and_the_drone_wait_for_the_grid(gong):
    for values, heard in (({"one_shot": 1}, laid(1, (0.1, TAP))), ({"drone": 1}, laid(1))):
        settings = Settings(quantise=1, tempo=100, grain_length=100, **values)
        sound = render(heard, corpus_of(gong, settings), settings).sound[:, 0]
        assert np.flatnonzero(sound[RATE // 5 :])[0] + RATE // 5 - 0.6 * RATE in (0, 1)


@given(tempo=st.floats(20, 300), grid=st.floats(0.125, 4), seed=st.integers(0, 99))
def test_a_clock_that_trembles_gives_each_line_once(tempo, grid, seed):
    beats, dice, lines = Beats(rate=RATE, tempo=tempo), np.random.default_rng(seed), []
    lines_of, step = Grid(beats), grid * 60 * RATE / tempo
    for now in range(0, 400 * 1024, 1024):
        beats.frame = dice.uniform(-100, 100)
        if (line := line_in(lines_of, grid, now, 1024)) >= 0:
            lines.append(now + line)
    assert np.array(lines) == pytest.approx(step * np.arange(len(lines)), abs=101)
    assert len(lines) >= (400 * 1024 - 101) // step


@pytest.mark.parametrize("way", [{"one_shot": 1}, {"drone": 1, "grain_length": 4000}])
def test_pitch_and_spread_move_what_is_already_ringing(tmp_path, way):
    bell = write(tmp_path / "bell.wav", tone(500, 9))
    instrument = Concatenator(bell, rate=RATE, polyphony=1, map_radius=1, **way)
    before = instrument.process(laid(0.5, (0.1, 0.6 * TAP)))[-9000:]
    instrument.set(grain_pitch=7, spread=1)
    after = instrument.process(np.zeros(RATE // 2))
    assert np.array_equal(*before.T) and abs(rms(after[:, 0]) / rms(after[:, 1]) - 1) > 0.05
    assert peak_hz(after[-9000:].sum(axis=1)) == pytest.approx(749, abs=3)
    assert click_db(np.concatenate([before, after])) < -70


@pytest.mark.parametrize("latency", LATENCIES)
def test_match_eq_acts_on_one_shots(tmp_path, latency):
    hiss, settings = write(tmp_path / "a.wav", noise(2)), Settings(one_shot=1, latency=latency)
    dull = laid(1, (0.1, band(noise(0.8, seed=1, level=0.5), 200, 900)))
    plain, matched = (
        render(dull, corpus_of(hiss, settings), settings.changed({"match_eq": amount})).sound
        for amount in (0.0, 1.0)
    )
    body = slice(RATE // 8, RATE * 4 // 5)
    shares = [rms(band(sound[body], 200, 900)) / rms(sound[body]) for sound in (plain, matched)]
    assert shares[0] < 0.2 and shares[1] > 0.8
