"""Where the corpus holds the notes, a chord is played by those notes and no others."""

import numpy as np
import pytest

from benchmarks import character, measures
from benchmarks.instruments import MIDDLE, struck, waves
from benchmarks.material import GUIDED
from concat_server.offline.render import render
from concat_server.sounds import mallets, strings
from concat_server.sounds.dsp import hertz
from tests.support.signals import RATE, peak_hz

SAWS, SQUARES = waves(MIDDLE, 1), waves(MIDDLE, 2, odd_only=True)
LATENCIES = ["normal", "low"]


@pytest.fixture(scope="module")
def squares():
    return character.sampled([SQUARES], GUIDED)


def score(instrument, voices, corpus, seed=0, **knobs):
    chords = character.progression(instrument, voices, seed, count=5)
    return character.harmony(instrument, chords, corpus, GUIDED.changed(knobs), seed)


def test_the_measure_hears_a_wrong_note_and_a_missing_one():
    chord, notes_hz = sum(SAWS[n] for n in (60, 64, 67)), [*map(hertz, (60, 64, 67))]
    assert measures.chord_played(chord, notes_hz) < (-40, 1)
    assert measures.chord_played(chord + SAWS[62] / 3, notes_hz)[0] > -18
    assert measures.chord_played(chord - SAWS[64], notes_hz)[1] == pytest.approx(2 / 3)
    assert measures.chord_played(0 * chord, notes_hz) == (pytest.approx(0, abs=1e-6), 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("latency", LATENCIES)
def test_chords_come_back_as_their_own_notes(squares, latency, seed):
    off_db, notes = score(SAWS, 4, squares, seed, latency=latency)
    assert off_db < -25 and notes >= 0.9


@pytest.mark.parametrize(("latency", "most_db"), [("normal", -22), ("low", -15)])
def test_so_does_a_line_of_struck_notes(squares, latency, most_db):
    off_db, notes = score(struck(SAWS, 0.5), 1, squares, latency=latency)
    assert off_db < most_db and notes == 1


def test_plucked_chords_are_played_on_bars_that_die_away():
    random = np.random.default_rng(0)
    guitar = {n: strings.pluck(strings.GUITAR, n, 0.8, 1.0, random) for n in MIDDLE}
    bars = {n: mallets.strike(mallets.VIBRAPHONE, n, 0.8, 2.0, random) / 2 for n in MIDDLE}
    off_db, notes = score(guitar, 3, character.sampled([bars], GUIDED))
    assert off_db < -18 and notes >= 0.9


def test_low_notes_are_told_from_their_neighbours():
    low = range(40, 56)
    corpus = character.sampled([squares := waves(low, 2, odd_only=True)], GUIDED)
    chords = [[40, 47], [41, 48], [43, 50], [42, 52], [45, 53]]
    off_db, notes = character.harmony(waves(low, 1), chords, corpus, GUIDED, 0)
    own_db, _ = character.judge(character.played(squares, chords), chords)
    assert off_db < own_db + 3 and notes == 1, "the measure blurs such notes, even the right ones"


def test_transpose_makes_the_notes_that_the_corpus_lacks():
    corpus = character.sampled([{n: SQUARES[n] for n in MIDDLE[::4]}], GUIDED)
    off_db, notes = score(SAWS, 3, corpus, transpose=2.0)
    assert off_db < -18 and notes >= 0.9
    assert score(SAWS, 3, corpus)[0] > -10


@pytest.mark.parametrize("cents", [-30, 15])
def test_transpose_tunes_a_sample_that_is_a_little_off(cents):
    corpus = character.sampled([waves(range(57, 70), 2, odd_only=True, cents=cents)], GUIDED)
    chord = character.played(SAWS, [[60, 64, 67]])[:, None]
    heard = render(chord, corpus, GUIDED.changed({"transpose": 1.0})).sound[RATE // 3 :, 0]
    spectrum = np.abs(np.fft.rfft(heard * np.hanning(len(heard)), 16 * RATE))
    for hz in map(hertz, (60, 64, 67)):
        first = round(16 * hz * 0.97)
        found_hz = (first + spectrum[first : round(16 * hz * 1.03)].argmax()) / 16
        assert abs(1200 * np.log2(found_hz / hz)) < 6


def test_each_note_is_held_by_one_grain(squares):
    chord = sum(waves(range(n, n + 1), 1.2)[n] for n in (57, 61, 64))[:, None]
    result = render(chord, squares, GUIDED)
    grains = result.grains[RATE // 4 // result.hop : RATE // result.hop]
    origins = grains["position"] - result.hop * np.arange(len(grains))[:, None]
    notes = MIDDLE.start + grains["position"] // len(SQUARES[60])
    for note in (57, 61, 64):
        is_it = (notes == note) & (grains["level"] > 0)
        assert is_it.any(axis=1).all() and len(np.unique(origins[is_it])) == 1


def test_pitch_shift_moves_the_whole_chord(squares):
    heard = render(SAWS[60][:, None], squares, GUIDED.changed({"pitch_shift": 5.0})).sound
    assert peak_hz(heard) == pytest.approx(hertz(65), rel=0.005)
    chord = character.played(SAWS, [[55, 59, 62]])[:, None]
    heard = render(chord, squares, GUIDED.changed({"pitch_shift": 5.0})).sound[RATE // 5 :, 0]
    off_db, notes = measures.chord_played(heard[: -RATE // 8], [*map(hertz, (60, 64, 67))])
    assert off_db < -25 and notes == 1
