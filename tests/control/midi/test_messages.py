"""What MIDI messages do."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.control.midi.cc_decoding import (
    ChannelDecoder,
    ControlMove,
    messages_for,
    position_of,
    value_at,
)
from concat_server.control.midi.port_names import is_called
from concat_server.engine.dsp.note_encoding import NOTE_VOICES, PITCH_MASK, PITCH_STEPS
from tests.support.rack import Rack

values_14 = st.lists(st.integers(0, 16_383), min_size=1, max_size=12)


@pytest.fixture
def mapped(rack_of):
    return lambda *maps: rack_of("midi:\n  map:\n" + "".join(f"    - {{{m}}}\n" for m in maps))


def decoded(timed_controls, kind):
    decoder = ChannelDecoder()
    moves = [move for control in timed_controls for move in decoder.control(*control)]
    return [move for move in moves + decoder.expire(1e9) if move.kind == kind]


@given(values_14, st.booleans(), st.sampled_from([0.002, 0.05]), st.sampled_from([1, 6]))
def test_pairs_in_either_order_give_just_the_values_sent(values, lsb_first, gap_s, number):
    controls = [(99, 2, 0), (98, 44, 0)]  # This makes controller 6 the data of NRPN 300.
    for count, value in enumerate(values):
        halves = [(number, value >> 7), (number + 32, value & 127)][:: -1 if lsb_first else 1]
        controls += [(*half, count * gap_s + n * 0.001) for n, half in enumerate(halves)]
    kind, source = ("nrpn", 300) if number == 6 else ("cc14", 1)
    assert [move[1:3] for move in decoded(controls, kind)] == [(source, v) for v in values]


@given(values_14)
def test_a_sender_that_leaves_out_what_the_standard_allows(values):
    controls, msb = [(1, 0, 0), (33, 0, 0.001)], 0
    for count, value in enumerate(values, 1):
        if coarse := value >> 7 != msb:
            controls.append((1, msb := value >> 7, count / 10))
        if value & 127 or not coarse:
            controls.append((33, value & 127, count / 10 + 0.001))
    assert [move.value for move in decoded(controls, "cc14")] == [0, *values]


@given(st.sampled_from([127, 16_383]), st.booleans(), st.data())
def test_positions_round_trip(top, centred, data):
    value = data.draw(st.integers(0, top))
    assert value_at(position_of(value, top, centred=centred), top, centred=centred) == value


@given(st.integers(0, 16_382), st.integers(0, 16_383))
def test_nrpn_feedback_reads_back(number, value):
    move = ControlMove("nrpn", number, value, 16_383)
    assert decoded([(*message[1:], 0) for message in messages_for(move, 0)], "nrpn") == [move]


EVERYTHING = """
midi:
  map:
    - {cc: 1, to: [fit, polyphony, layer/gone], pickup: true, smooth_ms: 5}
    - {cc14: 0, to: grain_length, curve: linear, invert: true}
    - {cc: 2, relative: signed_bit, to: [window, preset, stay, morph]}
    - {nrpn: 129, to: [preset, note/gate]}
    - {note: 1, to: record, toggle: true}
    - {source: aftertouch, to: stereo, steps: [mono, linked]}
"""
data_bytes = st.sampled_from([0, 1, 2, 6, 22, 32, 38, 64, 96, 98, 99, 101, 121, 123, 127, 200])
statuses = st.sampled_from([0x80, 0x90, 0xB0, 0xB0, 0xB0, 0xC0, 0xD0, 0xE0, 0xF2, 0xF8, 0xFF, 5])
messages = st.tuples(statuses, data_bytes, data_bytes) | st.tuples(statuses, data_bytes)


@given(st.lists(messages | st.tuples(statuses), min_size=20, max_size=60))
def test_any_stream_leaves_valid_values_and_no_stuck_note(tmp_path_factory, stream):
    with Rack(tmp_path_factory.mktemp("rack"), EVERYTHING) as rack:
        rack.midi(*stream)
        rack.wait()
        rack.cc(123, 0)
        rack.client.send("note/gate", 0)
        assert not rack.front_ends.console.keyboard.held
        for changes in rack.instrument.sets:
            assert all(rack.instrument.parameters[n].parse(v) == v for n, v in changes.items())


@pytest.mark.parametrize(
    ("source", "sent", "fit"),
    [
        ("cc: 1", [(0xB0, 1, 127)], 1),
        ("cc14: 1", [(0xB0, 33, 1), (0xB0, 1, 64)], 8193 / 16_383),
        ("cc14: 1", [(0xB0, 1, 127)], 1),
        ("cc14: 21", [(0xB0, 21, 1), (0xB0, 53, 1)], 129 / 16_383),
        ("nrpn: 129", [(0xB0, 99, 1), (0xB0, 98, 1), (0xB0, 6, 0), (0xB0, 38, 9)], 9 / 16_383),
        ("source: bend", [(0xE0, 0, 64)], 0.5),
        ("source: aftertouch", [(0xD0, 127)], 1),
        ("poly_aftertouch: 60", [(0xA0, 61, 0), (0xA0, 60, 127)], 1),
        ("note: 36", [(0x90, 36, 1)], 1),
        ("cc: 1, range: [0.2, 0.6], invert: true", [(0xB0, 1, 0)], 0.6),
        ("source: bend, curve: 2", [(0xE0, 0, 64)], 0.25),
        ("source: bend, curve: log, range: [0.01, 1]", [(0xE0, 0, 64)], 0.1),
        ("cc: 1, steps: [0.1, 0.3, 0.9]", [(0xB0, 1, 70)], 0.3),
    ],
)
def test_each_source_and_scale(mapped, source, sent, fit):
    rack = mapped(f"{source}, to: fit")
    rack.midi(*sent)
    rack.wait()
    assert rack.history("fit") == [pytest.approx(fit)]


def test_an_rpn_does_not_move_the_last_nrpn(mapped):
    rack = mapped("nrpn: 1, to: fit")
    for number, value in ((99, 0), (98, 1), (6, 0), (38, 0), (96, 0), (101, 0), (100, 0), (6, 12)):
        rack.cc(number, value)
    rack.wait()
    assert rack.history("fit") == [0, 1 / 16_383]


@pytest.mark.parametrize(
    ("coding", "up_1", "down_3"),
    [("twos_complement", 1, 125), ("binary_offset", 65, 61), ("signed_bit", 1, 67),
     ("signed_bit_2", 65, 3)],
)  # fmt: skip
def test_relative_encoders(mapped, coding, up_1, down_3):
    rack = mapped(f"cc: 1, relative: {coding}, step: 0.01, to: [fit, polyphony]")
    rack.client.send("fit", 0.8)
    rack.cc(1, *[up_1] * 10, down_3)
    assert (rack["fit"], rack["polyphony"]) == (pytest.approx(0.87), 6)
    rack.client.send("fit", 0.5)
    rack.cc(1, up_1)
    assert rack["fit"] == pytest.approx(0.51)


def test_maps_go_by_port_and_channel_and_hide_the_default(mapped):
    rack = mapped("cc: 21, port: nano, channel: 2, to: [mix, {to: polyphony, range: [8, 2]}]")
    rack.cc(21, 0, channel=1, port="nanoKONTROL2:nanoKONTROL2 MIDI 1 24:0")
    assert rack.instrument.sets == [{"mix": 0, "polyphony": 8}]
    rack.cc(21, 0, channel=0, port="nanoKONTROL2")
    rack.cc(21, 127, channel=1, port="other")
    assert rack.history("fit") == [0, 1]


@pytest.mark.parametrize(
    ("name", "wanted", "platform", "matches"),
    [
        ("VCMC:VCMC MIDI 1 28:0", "VCMC:VCMC MIDI 1 20:0", "linux", True),
        ("VCMC:VCMC MIDI 2 20:1", "VCMC:VCMC MIDI 1 20:0", "linux", False),
        ("a2j:VCMC [28] (capture): MIDI 1", "a2j:VCMC [20] (capture): MIDI 1", "linux", True),
        ("2- X-Touch", "X-Touch 1", "win32", True),
        ("Clavier e\u0301te\u0301", "clavier\u00a0\u00e9t\u00e9", "darwin", True),
        ("IAC Bus 2", "IAC Bus 1", "darwin", False),
    ],
)
def test_port_names(name, wanted, platform, matches):
    assert is_called(name, wanted, platform) == matches


def test_pickup_catches_a_fast_crossing_and_lets_go_for_others(rack_of):
    rack = rack_of("midi: {pickup: true}")
    rack.cc(21, 10, 40)
    assert not rack.instrument.sets
    rack.cc(21, 127, 0)
    rack.client.send("fit", 0.5)
    rack.cc(21, 20, 30, 127)
    assert rack.history("fit") == [1, 0, 0.5, 1]


@pytest.mark.parametrize("centre", range(3, 125, 7))
def test_a_jittering_cv_does_not_chatter_polyphony(rack, centre):
    dice = random.Random(centre)
    rack.cc(22, *(centre + dice.randint(-2, 2) for _ in range(100)))
    assert len(rack.history("polyphony")) <= 2


def test_a_sweep_reaches_every_step(rack):
    rack.cc(22, *range(128), *range(127, -1, -1))
    assert rack.history("polyphony") == [*range(1, 17), *range(15, 0, -1)]


def test_smoothing_eases_and_arrives(mapped):
    rack = mapped("cc: 1, to: fit, smooth_ms: 100")
    rack.cc(1, 0, 127)
    rack.wait(0.11)
    assert rack["fit"] == pytest.approx(0.63, abs=0.03)
    rack.wait(1)
    assert rack["fit"] == 1


def test_buttons_fire_once(mapped):
    rack = mapped(
        "note: 1, to: preset/next", "cc: 2, to: preset/next", "note: 3, to: freeze, toggle: true",
        "note: 4, to: sample, value: loop", "note: 5, to: record, toggle: true",
    )  # fmt: skip
    for note in (1, 3, 4, 5, 5):
        rack.midi((0x90, note, 90), (0x90, note, 0))
    rack.cc(2, 127, 127, 0, 40, 70, 90, 110)  # Two presses with no release, then a fader.
    assert (len(rack.instrument.chosen), rack["freeze"]) == (4, 1)
    takes = [("sample", 1, "loop"), ("sample", 0, "loop"), ("record", 1), ("record", 0)]
    assert rack.instrument.ran == takes
    assert not rack.shared["keys"].any()


def test_sustain_freezes_and_an_unplugged_pedal_lets_go(rack):
    rack.cc(64, 127, 0, 100)
    rack.midi((0x90, 60, 99))
    rack.act(rack.front_ends.midi.unplugged, "desk", rack.now)
    assert rack.history("freeze") == [1, 0, 1, 0]
    assert not rack.front_ends.console.keyboard.held


def test_program_change_with_bank_select(rack):
    rack.midi((0xC0, 1), (0xB0, 32, 1), (0xC0, 2), (0xC1, 0), (0xB2, 0, 1), (0xC2, 3), (0xC0, 127))
    assert rack.instrument.chosen == ["storm", "z128", "calm", "z129"]


def test_velocity_0_and_all_notes_off(rack):
    rack.midi((0x90, 60, 99), (0x90, 64, 99), (0x91, 67, 99), (0x90, 60, 0))
    assert rack.front_ends.console.keyboard.held == [64, 67]
    rack.cc(123, 0)
    assert rack.front_ends.console.keyboard.held == [67]


def test_bend_is_for_its_channel_and_the_oldest_note_makes_way(rack):
    rack.midi((0x90, 60, 99), (0x91, 60, 99), (0xE1, 127, 127))
    assert list(rack.shared["keys"][:2] & PITCH_MASK) == [60 * PITCH_STEPS, 62 * PITCH_STEPS]
    rack.midi(*((0x90, 70 + n, 99) for n in range(NOTE_VOICES)))
    assert rack.front_ends.console.keyboard.held == list(range(70, 70 + NOTE_VOICES))


def test_sensing_sysex_and_clock_between_the_halves_of_a_value(mapped):
    rack = mapped("cc14: 1, to: fit")
    rack.midi((0xB0, 1, 64), (0xFE,), (0xF8,), (0xF0, 0x7E, 1, 2, 0xF7), (0xB0, 33, 1))
    assert rack.instrument.sets == [{"fit": 8193 / 16_383}]


def test_a_jittery_clock_sets_grain_length_in_beats(rack):
    rack.client.send("grain_beats", 0.5)
    assert rack["grain_length"] == 250
    dice, start = random.Random(1), rack.now
    for pulse in range(300):
        rack.now = start + pulse * 60 / 100 / 24 + dice.uniform(0, 0.01)
        rack.midi((0xF8,))
        rack.midi((0xF8,), port="a second clock")
    assert rack["grain_length"] == pytest.approx(300, rel=0.004)
    assert len(rack.history("tempo")) < 6
    rack.cc(20, 127)
    assert (rack["grain_beats"], rack["grain_length"]) == (0, 4000)


def test_feedback_moves_faders_and_lamps_but_spares_the_hand(mapped):
    rack = mapped(
        "source: bend, channel: 3, to: mix", "note: 8, to: freeze, toggle: true",
        "cc: 9, relative: signed_bit, to: fit", "cc: 10, port: elsewhere, to: fit",
    )  # fmt: skip
    rack.client.send("fit", 0.8)
    rack.wait()
    assert {(0xE2, 127, 127), (0x90, 8, 0), (0xB0, 9, 102), (0xB0, 23, 64)} <= set(rack.sent)
    rack.wait(0.1)
    rack.sent.clear()
    rack.midi((0xE2, 0, 64), (0x90, 8, 127), (0x80, 8, 0), (0xB0, 9, 1))
    rack.wait()
    assert set(rack.sent) == {(0x90, 8, 127), (0xB0, 9, 103), (0xB0, 21, 103), (0xB0, 24, 64)}


def test_feedback_that_comes_back_changes_nothing(mapped):
    rack = mapped("note: 8, to: freeze, toggle: true", "cc: 9, relative: signed_bit, to: fit")
    rack.client.send("freeze", 1)
    for _ in range(5):
        rack.wait()
        echoes, rack.sent[:] = list(rack.sent), []
        rack.midi(*echoes)
    assert rack.instrument.sets == [{"freeze": 1}]


@pytest.mark.parametrize(
    ("sent", "control"),
    [
        ([(0xB4, 21, 0)], "cc 21"),
        ([(0xB4, 2, 0), (0xB4, 34, 0)], "cc14 2"),
        ([(0xB4, 99, 1), (0xB4, 98, 2), (0xB4, 6, 0), (0xB4, 38, 0)], "nrpn 130"),
        ([(0xE4, 0, 0)], "bend"),
    ],
)
def test_learn_outlasts_a_restart_and_a_replug(rack_of, sent, control):
    rack = rack_of()
    rack.cc(7, 60, port="jittering CV")
    rack.client.send("learn", "mix")
    rack.cc(7, 61, port="jittering CV")
    rack.midi(*sent, port="Knobs: 1 20:0")
    rack.wait(0.1)
    rack.front_ends.midi.learner.close()
    again = rack_of()
    again.client.send("learned")
    assert again.client.got("learned") == [(1, "mix", f"{control}, channel 5, Knobs: 1")]
    again.midi(*sent, port="Knobs: 1 24:0")
    assert (rack.instrument.sets, again.instrument.sets) == ([], [{"mix": 0}])
    again.client.send("learn/forget", "mix")
    again.front_ends.midi.learner.close()
    assert not rack_of().front_ends.midi.learner.maps


@pytest.mark.parametrize("text", ["version: 2\nfuture: 1\n", "map: [{cc: 1, to"])
def test_an_unreadable_learned_map_is_kept(rack_of, tmp_path, caplog, text):
    (tmp_path / "learned.yaml").write_text(text)
    rack = rack_of("midi: {learned: learned.yaml}")
    assert "learned.yaml:1" in caplog.text
    rack.client.send("learn", "fit", "binary_offset")
    rack.cc(3, 65)
    rack.wait(0.1)
    rack.front_ends.midi.learner.close()
    assert (tmp_path / "learned.yaml.old1").read_text() == text
    assert "relative: binary_offset" in (tmp_path / "learned.yaml").read_text()


def test_a_learned_map_that_cannot_be_saved_still_plays(rack_of, caplog):
    rack = rack_of("midi: {learned: rig.yaml/learned.yaml}")
    rack.client.send("learn", "mix")
    rack.cc(3, 9)
    rack.wait(0.1)
    rack.front_ends.midi.learner.close()
    rack.cc(3, 0)
    assert rack["mix"] == 0
    assert "will not outlast a restart" in caplog.text
