"""One history, whoever makes the changes, and takes that are not lost."""

import tempfile
from pathlib import Path

import pytest
import soundfile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from concat_server.config.scene import id_of
from concat_server.daemon.changes import history
from tests.daemon.changes.rehearsal import Rehearsal
from tests.daemon.changes.test_any_order import messages


@pytest.fixture
def rig(tmp_path):
    yield (rehearsal := Rehearsal(tmp_path))
    rehearsal.close()


def play(rig, *lines):
    """Each is a gesture of its own."""
    for line in lines:
        rig.loop.now += 1
        rig.send(line)
        rig.settle()
    return rig


def status(rig, name):
    return rig.instrument.status()[name]


def sound_of(rig):
    scene = rig.instrument.scene
    takes = [(x.name, soundfile.info(x.samples[0].path).frames) for x in scene.all_takes]
    knobs = {name: rig[name] for name in rig.instrument.parameters}
    return scene.preset.name, knobs, scene.knobs.mutes, rig.heard, rig.corpora, sorted(takes)


more = st.sampled_from(["output_gain -30", "gate -40", "mute a 1", "solo b 1", "map_x 0.1"])
deeds = st.one_of(
    st.lists(messages | more, min_size=1, max_size=3),
    st.tuples(st.just("cc"), st.integers(20, 24), st.integers(0, 127)),
    st.tuples(st.just("rename"), st.sampled_from(["first", "slow", "looper", "knobs"])),
    st.sampled_from([["undo"], ["redo"], ["undo", "undo", "fit 0.1"]]),
)


@settings(max_examples=60, phases=[Phase.generate])
@given(st.lists(st.tuples(deeds, st.booleans()), min_size=4, max_size=14))
def test_undoing_everything_gives_the_first_scene_and_redoing_the_last(script):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rehearsal(Path(folder))
        try:
            name, *first = sound_of(rig)
            for deed, is_waited_for in script:
                if deed[0] == "cc":
                    rig.cc(*deed[1:])
                elif deed[0] == "rename":
                    rig.settle()
                    name = (
                        f"{name} 2"
                        if rig.rename(deed[1], f"{deed[1]} 2") and name == deed[1]
                        else name
                    )
                else:
                    rig.send(*deed)
                if is_waited_for:
                    rig.settle()
                    rig.loop.now += 1
            rig.settle()
            last, steps, rig.errors[:] = sound_of(rig), 0, []
            while status(rig, "undo"):
                steps += bool(play(rig, "undo"))
            assert sound_of(rig) == (name, *first)
            play(rig, *["redo"] * steps)
            assert sound_of(rig) == last and not rig.errors
        finally:
            rig.close()


def test_a_preset_comes_back_as_it_was_left_and_not_as_it_was_saved(rig):
    play(rig, "output_gain -3", "save", "output_gain -30", "input_gain -6", "gate -40", "mix 0.75")
    play(rig, "stay 0.25", "take 5000")
    left = sound_of(rig)
    play(rig, "preset slow", "undo")
    assert sound_of(rig) == left and rig.heard.output_gain == -30 and not rig.errors
    assert (status(rig, "unsaved"), status(rig, "redo")) == (1, "preset slow")


def test_what_was_done_during_a_load_that_was_passed_over_is_still_there_after_an_undo(rig):
    rig.send("preset slow", "output_gain -30", "take 5000", "preset pair")
    rig.settle()
    play(rig, "undo")
    assert rig.instrument.preset.name != "pair" and rig.heard.output_gain == -30
    assert "take5000-2048-linked" in rig.corpora


def test_a_gesture_is_one_step_and_a_rest_begins_another(rig):
    for value in (0.8, 0.7, 0.6):
        rig.send(f"fit {value}", f"map_x {value}")
        rig.send(f"map_y {value}")
    play(rig, "fit 0.5", "undo")
    assert (rig["fit"], rig["map_y"]) == pytest.approx((0.6, 0.6))
    play(rig, "undo")
    assert (rig["fit"], rig["map_x"], rig["map_y"], status(rig, "undo")) == (0.9, 0.5, 0.5, "")
    play(rig, "undo")
    assert rig.errors == ["there is nothing to undo"]


def test_a_hand_that_rests_on_a_knob_makes_no_second_step(rig):
    for line in ("fit 0.5", *["hold fit"] * 5, "fit 0.4"):
        rig.loop.now += 0.3
        rig.send(line)
    assert play(rig, "undo")["fit"] == 0.9


def test_a_knob_under_a_voltage_does_not_stand_in_the_way(rig):
    def wobble(seconds):
        for step in range(round(seconds * 10)):
            rig.loop.now += 0.1
            rig.cc(21, 60 + step % 2)

    wobble(4)
    for line in ("polyphony 2", "mix 0.5", "undo", "undo"):
        rig.send(line)
        wobble(1)
    assert (rig["polyphony"], rig["mix"], status(rig, "redo")) == (5, 1, "polyphony")


def test_no_undo_preset_morph_or_save_moves_what_is_played(rig):
    play(
        rig, "morph/presets first slow", "fit 0.5", "master -20", "panic 1", "bypass 1", "freeze 1"
    )
    play(rig, "preset slow", "morph 0.5", "save", "undo", "undo", "undo")
    assert [rig[name] for name in ("master", "panic", "bypass", "freeze")] == [-20, 1, 1, 1]
    assert rig["fit"] == 0.9 and "master" not in rig.outcome()["files"]["slow.yaml"]


def test_a_clock_s_tempo_is_no_edit(rig):
    play(rig, "fit 0.5")
    rig.clock(100, pulses=30)
    play(rig, "undo")
    assert (rig["fit"], rig["tempo"], status(rig, "undo")) == (0.9, 100, "")


def test_edited_means_that_it_differs_from_its_file_as_that_is_now(rig):
    marks = []
    for line in ("fit 0.5", "save", "undo", "redo", "take 5000", "save", "undo", "redo"):
        marks.append(status(play(rig, line), "unsaved"))
    assert marks == [1, 0, 1, 0, 1, 0, 1, 0]


def test_a_reload_is_undone_though_the_file_stays_as_it_is(rig):
    rig.edit("corpus: b.wav\nparams: {fit: 0.3}\n")
    rig.settle()
    play(rig, "undo")
    assert (rig.corpora, rig["fit"], status(rig, "unsaved")) == (["a-2048-linked"], 0.9, 1)
    assert rig.instrument.watched.values == {"fit": 0.3}  # Or the watcher would load it again.
    play(rig, "redo")
    assert (rig.corpora, rig["fit"], status(rig, "unsaved")) == (["b-2048-linked"], 0.3, 0)


def test_after_a_rename_the_edits_come_back_on_the_same_preset(rig):
    play(rig, "fit 0.5", "preset slow")
    assert rig.rename("first", "opener") and rig.rename("pair", "first")
    play(rig, "undo", "save")
    assert (rig.instrument.preset.name, rig["fit"]) == ("opener", 0.5)
    assert "fit" in rig.outcome()["files"]["opener.yaml"]


def test_a_scene_that_no_longer_loads_does_not_bar_the_way(rig):
    play(rig, "preset slow", "preset pair")
    rig.loop.failing.add(("b", 2048))
    play(rig, "undo", "undo")
    assert rig.instrument.preset.name == "first" and rig.errors == ["b cannot be analysed at 2048"]


def test_a_second_take_of_the_same_length_is_not_taken_for_the_saved_one(rig):
    assert status(play(rig, "take 5000", "save", "take 5000"), "unsaved") == 1


def test_of_two_takes_in_one_layer_each_is_meant_by_itself(rig):
    play(rig, "take 5000", "save", "preset slow", "take 6000", "preset first")
    saved, waiting = rig.instrument.scene.all_takes
    assert rig.instrument.scene.take("live") == saved
    play(rig, "sample_keep live", f"sample_keep {id_of(waiting)}", "sample_clear live")
    assert rig.outcome()["kept"] == [5000, 6000]
    assert rig.instrument.scene.all_takes == [waiting]
    assert "layer/live" not in rig.instrument.parameters


def test_takes_go_only_once_the_history_has_no_room_for_them(rig, monkeypatch):
    play(rig, "take 5000", "take 6000", "take 7000", "sample_clear")
    files = {take.samples[0].path for take in rig.instrument._changes.history.takes}
    assert len(files) == 3 and all(map(Path.exists, files))
    monkeypatch.setattr(history, "MOST_TAKE_BYTES", 1)
    play(rig, "window 1024", "undo")
    assert not any(map(Path.exists, files)) and not status(rig, "undo")
