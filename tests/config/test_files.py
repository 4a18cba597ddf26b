"""Presets and rig files."""

import pytest

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import read_preset
from concat_server.config.rig.rig import read_rig
from concat_server.errors import ConcatError
from concat_server.system.places import shipped
from tests.support.signals import tone, write


def test_a_version_1_preset(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    bees, kick = (write(tmp_path / name, tone(300)) for name in ("S/bees.wav", "p/drums/kick.wav"))
    (path := tmp_path / "p/808.yaml").write_text(
        "version: 1\ncorpus:\n  - ~/S/bees.wav\n  - path: drums/\n    pitch_shifts: [-2, 2]\n"
        "params:\n  grain_length: 250\n  fit: 0.7\n"
    )
    preset = read_preset(path)
    assert (preset.name, preset.params) == ("808", {"grain_length": 250, "fit": 0.7})
    found = [(sample.path, sample.semitones) for sample in preset.samples]
    assert found == [(bees, 0), (kick, 0), (kick, -2), (kick, 2)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", ":1: the file is empty"),
        ("corpus: a.wav\nparams: [\n", ":3: invalid YAML"),
        ("corpus: b.wav", ":1: no such file or folder: .*b.wav"),
        ("corpus: '*.flac'", ":1: no audio files in"),
        ("corpsu: a.wav", ":1: unknown key 'corpsu'; did you mean 'corpus'"),
        ("corpus: a.wav\ncorpus: a.wav", ":2: 'corpus' is given twice"),
        ("corpus: a.wav\nparams:\n  fitt: 1", ":3: unknown parameter 'fitt'; did you mean 'fit'"),
        ("corpus: a.wav\nparams:\n  fit: 7", ":3: fit must be 0 to 1, not 7"),
        ("corpus: a.wav\nparams:\n  polyphony: 2.5", ":3: polyphony must be a whole number"),
        ("corpus:\n- path: a.wav\n  pitch_shifts: [99]", ":3: expected a number from -24 to 24"),
        ("new: 1\nversion: 99", ":2: format version 99 needs a newer concat-server"),
        ("just words", ":1: expected lines of the form"),
    ],
)
def test_a_bad_preset_gives_file_line_and_cause(tmp_path, text, complaint):
    write(tmp_path / "a.wav", tone(300))
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ConcatError, match=rf"p\.yaml{complaint}"):
        read_preset(tmp_path / "p.yaml")


def test_a_version_1_rig(tmp_path):
    (tmp_path / "rig.yaml").write_text(
        "version: 1\naudio: {backend: jack, connect: no, headroom_ms: 8}\nosc: {port: 7000}\n"
        "midi: {inputs: nano}\npresets: show\nset_list: [808, no]\nparams: {output_gain: -6}\n"
    )
    rig = read_rig(tmp_path / "rig.yaml")
    assert (rig.audio.backend, rig.audio.connect, rig.audio.headroom_ms) == ("jack", False, 8)
    assert (rig.osc.port, rig.osc.reply_port, rig.midi.inputs) == (7000, 9000, ("nano",))
    assert (rig.presets, rig.set_list) == (tmp_path / "show", ("808", "no"))
    assert rig.params == {"output_gain": -6}


def test_numbers_follow_name_order_or_the_set_list(presets):
    assert PresetFolder(presets).path(1).name == "low.yaml"
    assert PresetFolder(presets, ["scale", "high"]).path(1).name == "high.yaml"


@pytest.mark.parametrize("which", ["../presets/low", "/etc/hostname", "low.yaml", -1, 99])
def test_only_the_folder_s_own_presets_can_be_chosen(presets, which):
    with pytest.raises(ConcatError, match="no preset"):
        PresetFolder(presets).path(which)


def test_shipped_presets_are_valid_and_commented():
    files = PresetFolder(shipped("presets")).files().values()
    assert len(files) >= 4
    assert all(read_preset(path).samples and path.read_text().startswith("#") for path in files)
