"""What the engine adds of its own, on sounds whose right answer is known."""

import numpy as np
import pytest

from benchmarks import measures, probes
from concat_server.corpus.audio_files import read_audio
from concat_server.engine.parameters import Settings
from tests.engine.search.test_guided import MONO, builtin, rebuilt
from tests.support.signals import RATE, band, corpus_of, db, noise, rms, write


@pytest.mark.parametrize(("latency", "most_db"), [("normal", -40), ("low", -30)])
@pytest.mark.parametrize(("sine_hz", "notes_hz"), [(990, (55, 110, 330)), (2210, (46, 73, 185))])
def test_a_low_note_does_not_make_a_sine_buzz(latency, most_db, sine_hz, notes_hz):
    assert probes.buzz_db(Settings(latency=latency), sine_hz, notes_hz, seed=1) < most_db


@pytest.mark.parametrize(("latency", "most_db"), [("normal", -30), ("low", -25)])
@pytest.mark.parametrize("notes_hz", [(110, 196, 349.2, 659.3), (87.3, 233, 311, 880)])
def test_clean_notes_leave_no_haze_between_harmonics(latency, most_db, notes_hz):
    assert probes.haze_db(Settings(latency=latency), notes_hz, seed=1) < most_db


def test_the_measure_hears_a_tremolo_of_two_per_cent():
    time = np.arange(2 * RATE) / RATE
    sine, tremolo = np.sin(2 * np.pi * 990 * time), 1 + 0.02 * np.sin(2 * np.pi * 55 * time)
    assert measures.stray_power_db(sine, [990], 20) < -80
    assert measures.stray_power_db(sine * tremolo, [990], 20) == pytest.approx(-37, abs=0.1)
    assert measures.stray_power_db(0 * sine, [990], 20) == 0


@pytest.mark.parametrize("offset", [0, 300, 777])
def test_a_corpus_that_holds_the_input_gives_it_back(offset):
    part = read_audio(builtin("loop"))[0].mean(axis=1)[3 * RATE + offset :][: 10 * RATE]
    heard = rebuilt(part, corpus_of(builtin("loop"), MONO)).sound[:, 0]
    assert measures.misfit(part, heard) < 0.05


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_hats_are_heard_over_the_tail_of_a_kick(latency):
    time, beat = np.arange(RATE // 2) / RATE, np.zeros(9 * RATE)
    hat = band(noise(0.5, level=0.05), 3000, 14_000) * np.exp(-time / 0.03)
    kick = 0.6 * np.sin(2 * np.pi * 55 * time) * np.exp(-time / 0.15)
    hats_s = 0.2 + 0.163 * np.arange(48)
    for number, start in enumerate((hats_s * RATE).astype(int)):
        beat[start : start + len(time)] += hat + kick * (number % 4 == 0)
    heard = rebuilt(beat, corpus_of(builtin("drums"), MONO), latency=latency).sound[:, 0]
    for drum, times_s in (("hat", hats_s), ("kick", hats_s[::4])):
        band_hz = measures.DRUM_BANDS_HZ[drum]
        assert measures.hits_heard(beat, heard, times_s, band_hz) >= 0.9
        assert measures.hits_heard(beat, np.roll(heard, 3000), times_s, band_hz) < 0.5


def test_at_low_latency_a_legato_line_does_not_swell_at_each_new_note(tmp_path):
    steps = np.arange(5 * RATE) * 4 // RATE % 8
    line = 0.05 * np.sin(2 * np.pi * np.cumsum(220 * 2 ** (steps / 12)) / RATE)
    corpus = corpus_of(write(tmp_path / "a.wav", band(noise(20), 100, 3000)), MONO)
    heard = rebuilt(line, corpus, latency="low").sound[RATE : -RATE // 4]
    levels = [rms(piece) for piece in np.array_split(heard, 120)]
    assert db(max(levels) / np.median(levels)) < 3
