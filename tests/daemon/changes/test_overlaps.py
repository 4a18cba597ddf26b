"""Changes that are sent while a load is under way, with the values that they must end on."""

import pytest

from concat_server.daemon.changes.backlog import MOST_OF_A_KIND
from tests.daemon.changes.rehearsal import PRESETS, Rehearsal


@pytest.fixture
def rig(tmp_path):
    yield (rehearsal := Rehearsal(tmp_path))
    rehearsal.close()


def ends(rig, *messages):
    rig.send(*messages)
    rig.settle()
    return rig


def reach_the_analysis(rig):
    """Ends the reading of the chosen preset's file."""
    assert rig.finish() and rig.instrument.status()["loading"]


def test_save_as_after_a_reload_stays_on_the_new_preset(rig):
    ends(rig, "fit 0.25", "reload", "save_as mine", "polyphony 9", "save")
    assert (rig.instrument.preset.name, rig["fit"]) == ("mine", 0.25)
    files = rig.outcome()["files"]
    assert files["first.yaml"] == PRESETS["first"]
    assert files["mine.yaml"] == "corpus: a.wav\nparams:\n  fit: 0.25\n  polyphony: 9\n"


def test_crossfade_times_every_change_of_preset_and_nothing_else(rig):
    ends(rig, "crossfade 4000", "preset pair")
    pair = rig.audio.deck
    ends(rig, "preset knobs")
    assert pair is not rig.audio.deck and pair.crossfade_s == rig.audio.deck.crossfade_s == 4
    ends(rig, "window 4096")
    assert (rig.audio.deck.crossfade_s, rig["crossfade"]) == (0.25, 4000)


def test_a_later_knob_frees_its_override(rig):
    for message in ("preset slow", "grain_beats 2", "grain_length 100", "temperature 3", "fit 0.5"):
        rig.send(message)
    rig.settle()
    heard = rig.heard
    assert (heard.grain_length, heard.grain_beats, heard.fit, heard.temperature) == (
        100,
        0,
        0.5,
        None,
    )


def test_an_edit_beats_an_earlier_turn(rig):
    rig.send("window 4096", "fit 0.3")
    rig.edit("corpus: a.wav\nparams: {fit: 0.7}\n")
    rig.settle()
    assert (rig.heard.window, rig.heard.fit) == (4096, 0.7)


def test_a_save_waits_for_the_window(rig):
    ends(rig, "window 4096", "save", "fit 0.5")
    assert rig.outcome()["files"]["first.yaml"] == "corpus: a.wav\nparams:\n  window: 4096\n"
    assert rig.answers == ["saved /first.yaml"]


def test_a_preset_of_parameters_keeps_the_corpus_that_was_coming(rig):
    ends(rig, "preset pair", "preset knobs")
    assert (rig.corpora, rig.heard.fit) == (["a-1024-linked", "c-1024-linked"], 0.6)


@pytest.mark.parametrize("preset", ["broken", "slow"])
def test_a_preset_that_fails_costs_no_earlier_change(rig, preset):
    rig.loop.failing.add(("b", 2048))
    ends(rig, "window 1024", f"preset {preset}")
    assert (rig.instrument.preset.name, rig.corpora) == ("first", ["a-1024-linked"])
    assert len(rig.errors) == 1


@pytest.mark.parametrize("address", ["layer/hi", "layer/hi/norm", "layer/h*"])
def test_a_fader_can_be_moved_before_its_layer_has_come(rig, address):
    ends(rig, "preset pair", f"{address} 0")
    assert ([layer.weight for layer in rig.heard.layers], rig.errors) == ([1, 0], [])


def test_a_fader_whose_layer_never_comes_is_named(rig):
    ends(rig, "preset pair", "layer/hj 0", "fit 0.5")
    assert rig.errors == ["no layer 'hj' in this corpus; choose from lo, hi"]
    assert rig.heard.fit == 0.5


def test_a_glide_outlasts_the_load_that_it_began_in_and_ends_at_the_next_choice(rig):
    rig.send("preset pair", "fit/glide 0 200", "layer/hi/glide 0 200")
    rig.wait(0.1)
    rig.settle()
    rig.wait(0.2)
    assert (rig.heard.fit, rig["layer/hi"]) == (0, 0)
    rig.send("fit/glide 0.5 200", "preset slow")
    rig.wait(0.1)
    rig.settle()
    assert rig.heard.fit == 0.9


def test_a_take_is_kept_and_not_the_one_before(rig):
    ends(rig, "take 5000")
    ends(rig, "take 6000", "sample_keep")
    assert rig.outcome()["kept"] == [6000]


def test_a_take_sounds_while_a_preset_is_still_loading(rig):
    rig.send("preset looper")
    reach_the_analysis(rig)
    rig.send("take 5000")
    while len(rig.loop.jobs) > 1:
        rig.finish(1)
    assert rig.corpora == ["a-2048-linked", "take5000-2048-linked"]
    rig.settle()
    assert rig.corpora == ["c-2048-linked", "take5000-2048-linked"]


@pytest.mark.parametrize(
    ("slow", "later", "corpora"),
    [
        ("preset slow", "preset looper", ["c-2048-linked"]),
        ("window 4096", "window 1024", ["a-1024-linked"]),
        ("window 4096", "window 2048", ["a-2048-linked"]),
    ],
)
def test_a_load_that_no_longer_matters_is_called_off(rig, slow, later, corpora):
    rig.send(slow)
    if slow.startswith("preset"):
        reach_the_analysis(rig)
    ((analysis, _),) = rig.loop.jobs
    rig.send(later)
    while not analysis.cancelled():
        assert len(rig.loop.jobs) > 1
        rig.finish(1)
    rig.settle()
    assert rig.corpora == corpora


def test_a_slip_in_a_preset_can_be_mended_while_it_loads(rig):
    rig.send("preset slow")
    reach_the_analysis(rig)
    rig.edit("corpus: c.wav\n")
    rig.settle()
    assert (rig.instrument.preset.name, rig.corpora) == ("slow", ["c-2048-linked"])


def test_a_flood_during_a_load_stays_short_and_the_last_wins(rig):
    flood = ["preset slow", "grain_beats 1", "window 4096", "grain_beats 0", "layer/* 0.5"] * 300
    rig.send(*flood, "preset looper", "fit 0.5")
    assert len([*rig.instrument._changes.backlog]) <= 8 * MOST_OF_A_KIND
    rig.settle()
    assert (rig.heard.fit, rig.loop.analysed) == (0.5, [("a", 2048), ("c", 2048)])
