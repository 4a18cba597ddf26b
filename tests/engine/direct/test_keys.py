"""With `one_shot`, notes play samples. From MIDI bytes to sound."""

import numpy as np
import pytest

from concat_server import Concatenator
from concat_server.sounds.dsp import hertz
from tests.support.mouth import lay_out
from tests.support.rack import Rack
from tests.support.signals import RATE, click_db, db, peak_hz, rms, sine, struck, write

ON, OFF, CC, BEND, PRESSURE, KEY_PRESSURE = 0x90, 0x80, 0xB0, 0xE0, 0xD0, 0xA0


class Player:
    def __init__(self, rack, *corpus, **more):
        self.rack, self.instrument = rack, Concatenator(*corpus, rate=RATE, one_shot=1, **more)
        engine = self.instrument._player.engine
        engine.keys = engine.shot_keys = rack.shared["keys"]
        self.heard = [self.instrument.process(np.zeros(512))[:, 0]]

    def __call__(self, *messages, seconds=0.4):
        self.rack.midi(*messages)
        self.heard.append(self.instrument.process(np.zeros(round(seconds * RATE)))[:, 0])
        return self.heard[-1]


@pytest.fixture
def rack(tmp_path):
    with Rack(tmp_path, "midi: {map: [{cc: 64, to: note/pedal}]}") as rack:
        yield rack


@pytest.fixture(scope="module")
def bell(tmp_path_factory):
    return write(tmp_path_factory.mktemp("bell") / "bell.wav", struck(sine(440, 6), 1.0) / 2)


def size_at(sound, hz):
    return np.abs(np.fft.rfft(sound * np.hanning(len(sound)), RATE))[round(hz)] * 4 / len(sound)


def cents_off(sound, note):
    return 1200 * np.log2(peak_hz(sound[-8192:]) / hertz(note))


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_two_keys_play_a_bell_at_their_pitches_and_it_decays_as_it_does(rack, bell, latency):
    play = Player(rack, bell, transpose=12, latency=latency, polyphony=1)
    first, later = play((ON, 72, 127), (ON, 76, 127), seconds=0.5), play(seconds=0.5)
    assert np.flatnonzero(first)[0] < 0.006 * RATE
    for hz in (523.25, 659.26):
        assert size_at(first, hz) > 0.2
        assert size_at(later, hz) / size_at(first, hz) == pytest.approx(
            np.exp(-0.5 * hz / 440), rel=0.03
        )
    assert size_at(first, 440) < 1e-3


@pytest.mark.parametrize(("transpose", "sounds"), [(0, 69), (2, 71), (24, 76)])
def test_it_is_repitched_as_far_as_transpose_allows(rack, bell, transpose, sounds):
    assert abs(cents_off(Player(rack, bell, transpose=transpose)((ON, 76, 100)), sounds)) < 3


def test_the_nearest_sample_in_pitch_and_strength_plays_in_tune(rack, tmp_path):
    for note, level in ((48.3, 1), (60.2, 1), (60.2, 0.1), (71.7, 0.2), (71.7, 0.02)):
        mark = 2 if level in (1, 0.2) else 4  # A harmonic that tells loud from soft.
        sound = sine(hertz(note), 2) + sine(mark * hertz(note), 2) / 4
        write(tmp_path / f"keys/{note} {level}.wav", level * struck(sound, 1) / 2)
    play = Player(rack, tmp_path / "keys", transpose=12, note_release=5)
    for note in (50, 61, 70):
        for velocity, mark in ((120, 2), (40, 4 if note > 55 else 2)):
            heard = play((ON, note, velocity))
            play((OFF, note, 0), seconds=0.05)
            assert abs(cents_off(heard, note)) < 10
            assert size_at(heard, mark * hertz(note)) > 0.1 * size_at(heard, hertz(note))
            assert np.abs(heard).max() == pytest.approx(0.35 * (velocity / 127) ** 2, rel=0.1)


def test_a_key_is_damped_when_it_is_let_go_unless_the_pedal_is_down(rack, bell):
    play = Player(rack, bell, transpose=12)
    play((ON, 72, 127))
    assert not play((OFF, 72, 0))[-2000:].any()
    play((CC, 64, 127), (ON, 72, 127), (ON, 76, 127))
    assert size_at(play((OFF, 72, 0)), 523) > 0.1 and rack["freeze"] == 0
    heard = play((CC, 64, 0), seconds=0.7)[-8192:]
    assert size_at(heard, 523) < 1e-4 and size_at(heard, 659) > 0.02


def test_unmapped_the_pedal_still_freezes(tmp_path):
    with Rack(tmp_path) as rack:
        rack.cc(64, 127)
        assert (rack["freeze"], rack.front_ends.console.value("note/pedal")) == (1, 0)


@pytest.mark.parametrize("message", [(CC, 120, 0), (CC, 123, 0), (0xFF,)])
def test_all_notes_off_ends_what_the_pedal_holds(rack, bell, message):
    play = Player(rack, bell)
    play((CC, 64, 127), (ON, 69, 127), (OFF, 69, 0))
    assert rms(play()) > 0.05 and not play(message)[-2000:].any()


def test_bend_and_pressure_act_on_each_note_of_mpe_with_no_click(rack, bell):
    play = Player(rack, bell, transpose=12)
    zone = [(CC, 101, 0), (CC, 100, 6), (CC, 6, 15)]
    before = play(*zone, (ON + 1, 60, 80), (ON + 2, 67, 80))
    play((BEND + 1, 0, 64 + 4), (PRESSURE + 2, 127), seconds=0.1)  # 3 of 48 semitones.
    after, fallen = play(), np.exp(-0.5 * hertz(67) / 440)
    assert size_at(after, hertz(63)) > 20 * size_at(after, hertz(60))
    assert db(size_at(after, 392) / size_at(before, 392) / fallen) == pytest.approx(6, abs=0.3)
    assert click_db(np.concatenate(play.heard[1:])) < -60


def test_pressure_on_one_key_leaves_the_other(rack, bell):
    play = Player(rack, bell, transpose=12)
    heard = play((ON, 69, 80), (ON, 70, 80), (KEY_PRESSURE, 70, 127))
    assert size_at(heard, 466) / size_at(heard, 440) == pytest.approx(2, rel=0.05)


def test_a_run_under_the_pedal_never_runs_out_of_voices(rack, bell):
    play = Player(rack, bell, transpose=24, note_release=20_000)
    play((CC, 64, 127))
    for note in range(40, 92):
        play((ON, note, 30), (OFF, note, 0), seconds=0.03)
    assert size_at(play((ON, 93, 127)), hertz(93)) > 0.1


def test_a_held_note_is_not_struck_again_by_a_new_deck_or_by_one_shot(rack, bell):
    play = Player(rack, bell)
    play((ON, 69, 127))
    play.instrument.set(latency="low")
    assert not play(seconds=0.6)[-4000:].any()
    play.instrument.set(one_shot=0)
    assert rms(play()) > 0.02, "the note is the search's target again"


def test_an_answer_s_note_fires_it_with_velocity_and_it_rings_out(rack, tmp_path):
    play = Player(rack, preset=lay_out(tmp_path))
    loud, soft = (play((ON + 9, 36, velocity), (OFF + 9, 36, 0)) for velocity in (127, 64))
    assert peak_hz(loud) == pytest.approx(3000, abs=5) and np.abs(loud[7000:8000]).max() > 0.005
    assert np.abs(soft).max() / np.abs(loud).max() == pytest.approx(0.25, abs=0.01)
    assert peak_hz(play((ON, 42, 100))) == pytest.approx(900, abs=5)


def test_keys_play_what_a_rolling_layer_has_just_heard(rack, tmp_path):
    (preset := tmp_path / "live.yaml").write_text("corpus: [{rolling: 10}]")
    play = Player(rack, preset=preset, transpose=12)
    play.instrument.process(np.pad(struck(sine(440, 1.5), 0.5) / 2, RATE // 2))
    assert abs(cents_off(play((ON, 76, 100)), 76)) < 10


@pytest.mark.parametrize("entry", ["to: teach/kick*", "to: teach, value: kick*", None])
def test_a_pedal_teaches_while_it_is_down(tmp_path, entry):
    text = f"map: [{{cc: 67, {entry}}}]" if entry else f"learned: {tmp_path / 'learned.yaml'}"
    with Rack(tmp_path, f"midi: {{{text}}}") as rack:
        if not entry:
            rack.client.send("learn", "teach/kick*")
            rack.cc(67, 127, 0)
            rack.wait(1)
        rack.cc(67, 127, 0)
        assert [*map(tuple, rack.instrument.ran)] == [("teach", "kick*", 1), ("teach", "kick*", 0)]
