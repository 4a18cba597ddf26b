"""`release`, by what comes out."""

import numpy as np
import pytest

from benchmarks import character, measures, probes
from benchmarks.instruments import bells, waves
from benchmarks.material import GUIDED
from concat_server import Concatenator
from concat_server.offline.render import render
from concat_server.sounds.dsp import hertz
from tests.support.signals import RATE, band, click_db, db, rms, tone, write

NOTES = (60, 64, 67, 71)
RINGING = GUIDED.changed({"release": 4000.0})
NOTE = np.pad(tone(hertz(64), 0.5, level=0.2), (RATE // 4, 0))  # It ends at 0.75 s.


def part(sound, from_s, to_s):
    return sound[round(from_s * RATE) : round(to_s * RATE)]


def after_the_note(corpus, settings, seconds=2.0):
    return render(np.pad(NOTE, (0, round(seconds * RATE)))[:, None], corpus, settings).sound[:, 0]


@pytest.fixture(scope="module")
def corpus():
    return character.sampled([bells(NOTES)], GUIDED)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bells")
    for note, sound in bells(NOTES).items():
        write(folder / f"{note}.wav", sound)
    return folder


@pytest.mark.parametrize(
    "knobs",
    [
        {}, {"latency": "low"}, {"transpose": 3.0}, {"quantise": 0.25}, {"match_eq": 1.0},
        {"stereo": "independent"}, {"gate": -35.0}, {"polyphony": 1}, {"spread": 1.0},
        {"features": "bass"}, {"attack": 0.0},
    ],
    ids=str,
)  # fmt: skip
def test_a_bell_rings_on_past_the_input_at_its_own_pitch(knobs):
    after_db, off_db = character.ring(RINGING.changed(knobs), seed=0)
    assert -15 < after_db < 0 and off_db < -25


def test_with_no_release_it_stops_with_the_input():
    assert character.ring(GUIDED, seed=0)[0] < -90


@pytest.mark.parametrize("release_ms", [1000.0, 3000.0])
def test_it_fades_60_db_more_than_the_bell_does_in_that_time(corpus, release_ms):
    heard = after_the_note(corpus, GUIDED.changed({"release": release_ms}))
    fall_db = db(rms(part(heard, 0.9, 1.0)) / rms(part(heard, 1.3, 1.4)))
    assert fall_db == pytest.approx(0.4 * (60_000 / release_ms + 8.7), abs=1)
    assert click_db(heard) < -60


@pytest.mark.parametrize("rest_s", [0, 0.2])
def test_a_tail_does_not_run_into_the_next_note_of_its_file(rest_s):
    notes = [np.pad(bell, (0, round(rest_s * RATE))) for bell in bells((64, 71, 60), 1.5).values()]
    corpus = probes.corpus_from(np.concatenate(notes), GUIDED)
    heard = after_the_note(corpus, GUIDED.changed({"release": 20_000.0}), 3)
    assert rms(part(heard, 0.8, 0.9)) > 0.02
    assert measures.stray_power_db(part(heard, 0.8, 3.7), [hertz(64)], 30) < -35
    assert not part(heard, 2.4, 3.7).any()


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_tails_do_not_pile_up_and_give_way_with_no_click(latency):
    """The samples never fade, and there are far more notes than voices."""
    notes, random = range(48, 84), np.random.default_rng(0)
    corpus = character.sampled([{n: tone(hertz(n), 6) for n in notes}], GUIDED)
    run = np.concatenate([tone(hertz(n), 0.11, level=0.1) for n in random.choice(notes, 60)])
    settings = GUIDED.changed({"release": 20_000.0, "latency": latency, "grain_length": 60.0})
    heard = render(run[:, None], corpus, settings).sound[:, 0]
    assert max(measures.gain_db(run, second) for second in np.array_split(heard, 6)) < 6
    assert click_db(heard) < -50


def test_tails_take_no_voice_from_polyphony(corpus):
    line = np.concatenate([waves(range(n, n + 1), 0.3)[n] for n in NOTES])
    sizes = []
    for settings in (GUIDED, RINGING):
        heard = render(line[:, None], corpus, settings.changed({"polyphony": 1})).sound[:, 0]
        last = part(heard, 0.95, 1.15)
        spectrum = np.abs(np.fft.rfft(last * np.hanning(len(last)), RATE))
        sizes.append(spectrum[[round(hertz(note)) for note in NOTES]])
    *earlier, newest = sizes[1] / sizes[0]
    assert newest == pytest.approx(1, abs=0.2) and min(earlier) > 10
    assert min(sizes[1]) > 0.01 * max(sizes[1]), "the first of them is still there"


@pytest.mark.parametrize(
    "act",
    [
        lambda instrument: instrument.set(panic=1),
        lambda instrument: instrument.set(reset=1),
        lambda instrument: instrument.set(release=0),
        lambda instrument: instrument.mute("64*"),
    ],
    ids=["panic", "reset", "release", "mute"],
)
def test_what_cuts_a_tail_does_so_with_no_click_and_for_good(folder, act):
    instrument = Concatenator(folder, rate=RATE, release=10_000)
    pieces = [instrument.process(np.pad(NOTE, (0, RATE // 4)))]
    act(instrument)
    pieces.append(instrument.process(np.zeros(RATE // 4)))
    instrument.set(panic=0, release=10_000)
    instrument.mute("64*", False)
    pieces.append(instrument.process(np.zeros(RATE // 4)))
    heard = np.concatenate(pieces)[:, 0]
    assert rms(part(heard, 0.9, 1)) > 0.03 and rms(band(part(heard, 1.15, 1.5), 320, 340)) < 1e-5
    assert click_db(heard) < -55


def test_each_layer_has_tails_of_its_own():
    layers = [character.sampled([bells((note,))], GUIDED) for note in (64, 76)]
    note = np.pad(probes.note(hertz(64), 0.5), (0, RATE))
    tail = part(render(note[:, None], layers, RINGING).sound[:, 0], 0.7, 1.0)
    assert measures.stray_power_db(tail, [hertz(64), hertz(76)], 15) < -25
    assert min(measures.stray_power_db(tail, [hertz(n)], 15) for n in (64, 76)) > -12


def test_a_rolling_layer_rings_too(tmp_path):
    (preset := tmp_path / "echo.yaml").write_text("corpus: [{rolling: 10}]")
    bell = bells((64,), 1.5)[64]
    sound = np.concatenate([bell * np.linspace(1, 0, len(bell)), NOTE, np.zeros(RATE // 2)])
    dry, wet = (
        Concatenator(preset=preset, rate=RATE, release=ms).process(sound)[:, 0] for ms in (0, 4000)
    )
    assert rms(part(dry, 2.4, 2.5)) < 1e-4 and rms(part(wet, 2.4, 2.5)) > 0.01
    assert click_db(wet[RATE:]) < -50
