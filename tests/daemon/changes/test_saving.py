"""A save keeps all that is sounding, whatever has become of the preset's files."""

import pytest
import soundfile

from concat_server.config.presets import saving
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import preset_of_paths, read_preset
from concat_server.system.places import shipped
from tests.daemon.changes.rehearsal import Rehearsal


@pytest.fixture
def rig(tmp_path):
    yield (rehearsal := Rehearsal(tmp_path))
    rehearsal.close()


def play(rig, *messages):
    rig.send(*messages)
    rig.settle()
    assert rig.errors == []


def frames(preset):
    return {x.name: soundfile.info(x.samples[0].path).frames for x in preset.takes if x.samples}


@pytest.mark.parametrize("preset", ["first", "looper", "knobs"])
@pytest.mark.parametrize("saving", ["save", "save_as song"])
def test_a_take_comes_back_with_its_preset(rig, tmp_path, preset, saving):
    play(rig, f"preset {preset}", "take 3000", "layer/main 0", "layer/live 0.8", saving)
    saved = read_preset(path := rig.instrument.preset.path)
    assert frames(saved) == {"live": 3000}
    text = path.read_text()
    play(rig, "save", "take 5000", "preset slow", f"preset {saved.name}")
    assert (rig["layer/main"], rig["layer/live"]) == (0, 0.8)
    assert rig.instrument.files[-1] == "take3000"
    assert (path.read_text(), len([*tmp_path.glob("takes/*")])) == (text, 1)


def test_a_saved_take_is_replaced_and_cleared_and_its_file_stays(rig, tmp_path):
    (path := tmp_path / "first.yaml").write_text("# Mine\ncorpus: a.wav  # kept\n")
    play(rig, "reload", "take 3000", "layer/live 0.5", "save", "take 4000", "save")
    assert frames(read_preset(path)) == {"live": 4000}
    play(rig, "preset slow", "preset first", "sample_clear")
    assert rig.instrument.files == ["a"]
    play(rig, "save")
    assert frames(read_preset(path)) == {}
    assert path.read_text().startswith("# Mine\ncorpus: a.wav  # kept\n")
    assert sorted(soundfile.info(p).frames for p in tmp_path.glob("takes/*")) == [3000, 4000]


def test_keeping_a_take_that_is_still_running_ends_it(rig):
    play(rig, "take 1000")
    rig.send("sample 1")
    rig.audio.shared["captured"] += 2000
    play(rig, "sample_keep")
    assert rig.outcome()["kept"] == [2000]


def test_a_take_with_no_room_to_play_can_be_kept(rig, tmp_path):
    layers = ", ".join(f"{{path: a.wav, layer: l{number}}}" for number in range(8))
    (tmp_path / "full.yaml").write_text(f"corpus: [{layers}]")
    rig.send("preset full", "take 2000", "sample_keep")
    rig.settle()
    assert "no room for another layer" in rig.errors[0]
    assert rig.outcome()["kept"] == [2000]


@pytest.mark.parametrize("gone", [["child"], ["slow"], ["child", "slow"]])
def test_save_as_needs_no_file(rig, tmp_path, gone):
    text = "# Mine\nextends: slow\nmodulation: {to: fit, source: follower, depth: -0.5}\n"
    (tmp_path / "child.yaml").write_text(text)
    play(rig, "preset child", "fit 0.25", "save")
    before = rig.instrument.preset
    for name in gone:
        (tmp_path / f"{name}.yaml").rename(tmp_path / f"{name}.old")
    play(rig, "attack 0.5", "save_as song")
    saved = read_preset(tmp_path / "song.yaml")
    assert saved.values == {"polyphony": 3, "mix": 0.5, "fit": 0.25, "attack": 0.5}
    assert (saved.modulation, saved.samples) == (before.modulation, before.samples)
    assert saved.text.text.startswith("# Mine") == ("slow" not in gone)


def test_shipped_presets_are_saved_in_a_folder_of_the_user_s(tmp_path, monkeypatch, scale_file):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    originals = {path: path.read_bytes() for path in shipped("presets").iterdir()}
    presets = PresetFolder()
    names = presets.names()
    for name in names:
        before = presets.read(name)
        assert saving.save(before, {"fit": 0.125}).path == presets.folder / f"{name}.yaml"
        after = presets.read(name)
        assert (after.values, after.samples) == ({**before.values, "fit": 0.125}, before.samples)
    saving.save_as(preset_of_paths([str(scale_file)]), {}, presets, "zither", overwrite=False)
    assert presets.names() == [*names, "zither"]
    assert {path: path.read_bytes() for path in shipped("presets").iterdir()} == originals
