"""RPNs, channel modes, banks and lost cables, as keyboards and DAWs send them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.engine.dsp.note_encoding import (
    GATE_AT,
    PITCH_MASK,
    PITCH_STEPS,
    STRIKE_AT,
    VELOCITY_AT,
    VELOCITY_MASK,
)
from tests.support.rack import Rack

BEND_UP = (127, 127)
MAPS = """
midi:
  map:
    - {cc: 1, to: fit}
    - {cc: 11, to: attack}
    - {cc: 2, to: note/gate}
    - {cc: 66, to: bypass}
    - {cc: 67, to: mix}
    - {source: aftertouch, to: variety}
    - {source: bend, to: pitch_shift}
"""


def pitches(rack):
    """Of the voices that are held, as the synth has them."""
    return [
        (word & PITCH_MASK) / PITCH_STEPS for word in rack.shared["keys"] if word >> GATE_AT & 1
    ]


def rpn(rack, number, *data, channel=0):
    for control, value in ((101, 0), (100, number), *zip((6, 38), data, strict=False)):
        rack.cc(control, value, channel=channel)


def test_rpn_0_sets_the_bend_range_of_its_channel_and_the_knob(rack):
    rpn(rack, 0, 12)
    rpn(rack, 0, 3, 50, channel=1)
    rack.midi((0x90, 60, 99), (0x91, 60, 99), (0xE0, *BEND_UP), (0xE1, *BEND_UP))
    assert (pitches(rack), rack["bend_range"]) == ([72, 63.5], 3.5)
    rack.cc(96, *[0] * 25)
    assert pitches(rack) == [72.25, 63.5]
    rack.client.send("bend_range", 1)
    assert pitches(rack) == [61, 61]


def test_data_entry_after_the_null_rpn_or_a_reset_changes_nothing(rack):
    for ending in (((101, 127), (100, 127)), ((121, 0),), ((99, 1), (98, 1))):
        rpn(rack, 0, 7)
        for message in (*ending, (6, 24)):
            rack.cc(*message)
        assert rack["bend_range"] == 7


def test_rpns_1_and_2_tune_the_channel(rack):
    rack.midi((0x90, 60, 99), (0x91, 60, 99))
    rpn(rack, 1, 96, 0)
    rpn(rack, 2, 52, 5)
    assert pitches(rack) == [48.5, 60]
    rack.cc(97, 0)
    assert pitches(rack) == [47.5, 60]
    rack.midi((0xFF,), (0x90, 60, 99))
    assert pitches(rack) == [60]


@pytest.mark.parametrize(("master", "member", "outside"), [(0, 2, 3), (15, 13, 12)])
def test_an_mpe_zone(rack, master, member, outside):
    rpn(rack, 6, 2, channel=master)
    for channel in (member, outside):
        rack.midi((0x90 | channel, 30, 99), (0xE0 | channel, *BEND_UP))
    rack.midi((0xE0 | master, 0, 0))
    assert pitches(rack) == [30 + 48 - 2, 32]
    rpn(rack, 0, 24, channel=(master + member) // 2)
    assert pitches(rack) == [30 + 24 - 2, 32]


def test_knobs_on_the_rpn_s_numbers_stay_knobs(rack_of):
    rack = rack_of("midi: {map: [{cc: 6, to: fit}, {cc: 100, to: mix}, {cc: 101, to: attack}]}")
    rpn(rack, 0, 127)
    assert [rack[name] for name in ("fit", "mix", "attack", "bend_range")] == [1, 0, 0, 2]


@pytest.mark.parametrize("bank", [(121, 0), (121, 1), (120, 0), (63, 2), (87, 64), (0, 112)])
def test_a_bank_that_holds_no_preset_is_passed_over(rack, bank):
    rack.midi((0xB0, 0, bank[0]), (0xB0, 32, bank[1]), (0xC0, 1))
    assert rack.instrument.chosen == ["storm"]


def test_all_sound_off_cuts_the_release_and_all_notes_off_does_not(rack):
    rack.midi((0x90, 60, 99), (0x91, 62, 99), (0x91, 64, 99), (0x81, 64, 0))
    rack.midi((0xB0, 123, 0), (0xB1, 120, 0))
    levels = rack.shared["keys"][:3] >> VELOCITY_AT & VELOCITY_MASK
    assert (pitches(rack), [*(levels > 0)]) == ([], [True, False, False])


@pytest.mark.parametrize("mode", [124, 125, 126, 127])
def test_a_change_of_mode_ends_the_notes(rack, mode):
    rack.midi((0x90, 60, 99), (0xB0, mode, 1))
    assert pitches(rack) == []


def test_mono_plays_the_last_key_legato_and_falls_back(rack):
    rack.midi((0xB0, 126, 1), (0x90, 60, 99))
    strike, heard = rack.shared["keys"][0] >> STRIKE_AT, []
    for message in ((0x90, 64, 99), (0x90, 67, 99), (0x80, 64, 0), (0x80, 67, 0), (0x80, 60, 0)):
        rack.midi(message)
        heard.append(pitches(rack))
    assert heard == [[64], [67], [67], [60], []]
    assert rack.shared["keys"][0] >> STRIKE_AT == strike
    rack.midi((0xB0, 127, 0), (0x90, 60, 99), (0x90, 64, 99))
    assert sorted(pitches(rack)) == [60, 64]


@given(st.lists(st.tuples(st.integers(60, 63), st.booleans()), max_size=30))
def test_mono_always_sounds_the_latest_key_that_is_down(tmp_path_factory, moves):
    with Rack(tmp_path_factory.mktemp("rack")) as rack:
        rack.cc(126, 1)
        down = []
        for key, is_pressed in moves:
            rack.midi((0x90, key, 99 * is_pressed))
            down = [other for other in down if other != key] + [key] * is_pressed
            assert pitches(rack) == down[-1:]


def lean_on_everything(rack):
    rack.midi(*((0xB0, number, 127) for number in (64, 66, 2)), (0xD0, 127), (0xE0, *BEND_UP))
    rack.midi((0xB0, 1, 127), (0xB0, 11, 0), (0xB0, 67, 127), (0x90, 60, 99))
    assert len(pitches(rack)) == 2
    names = ("freeze", "bypass", "variety", "pitch_shift", "fit", "attack", "mix")
    return lambda: [rack[name] for name in names]


def test_reset_all_controllers(rack_of):
    knobs = lean_on_everything(rack := rack_of(MAPS))
    rack.cc(121, 0, channel=1)
    assert knobs() == [1, 1, 1, 24, 1, 0, 1]
    rack.cc(121, 0)
    assert (knobs(), len(pitches(rack))) == ([0, 0, 0, 0, 0, 1, 1], 2)


def test_unplugging_lets_go_of_what_springs_back_and_leaves_the_knobs(rack_of):
    knobs = lean_on_everything(rack := rack_of(MAPS))
    rack.act(rack.front_ends.midi.unplugged, "desk", rack.now)
    assert (knobs(), pitches(rack)) == ([0, 0, 0, 0, 1, 0, 1], [])


@pytest.mark.parametrize("step_s", [0.001, 0.01, 0.0156, 2.0])
def test_sensing_goes_by_time_however_often_the_ticks_come(rack, step_s):
    """A tick every 2 s is a machine that stalls, with the keyboard's messages still on the way."""
    rack.midi((0x90, 60, 99))
    for _ in range(3):
        rack.midi((0xFE,))
        for _ in range(max(round(0.3 / step_s), 2)):
            rack.act(rack.front_ends.midi.tick, rack.now, seconds=step_s)
    assert pitches(rack) == [60]


def test_a_keyboard_that_stops_sensing_is_taken_for_unplugged(rack):
    rack.midi((0x90, 40, 99), port="silent")
    rack.midi((0x90, 60, 99), (0xB0, 64, 127))
    for _ in range(4):
        rack.midi((0xFE,))
        rack.wait(0.3)
    assert (pitches(rack), rack["freeze"]) == ([40, 60], 1)
    rack.wait(0.3)
    assert (pitches(rack), rack["freeze"]) == ([40], 0)
