"""A rig's groups of channels, and a preset's `layers:`."""

import pytest

from concat_server.config.groups import Group
from concat_server.config.presets.preset import read_preset
from concat_server.config.presets.saving import save
from concat_server.config.rig.rig import read_rig
from concat_server.errors import ConcatError
from tests.support.command import command
from tests.support.duo import lay_out

MANY = ", ".join(f"g{n}: [{2 * n + 1}, {2 * n + 2}]" for n in range(16))


@pytest.mark.parametrize(
    ("audio", "cause"),
    [
        ("inputs: {a: 1, a: 2}", "'a' is given twice"),
        ("outputs: {Vox: 1, vox: 2}", "'vox' is given twice: also as 'Vox'"),
        ("inputs: {main: 3}, input_channels: 1", "'main' is given twice"),
        ("inputs: {a: [1, 2, 3]}", "one channel or two"),
        ("inputs: {a: 0}", "1 to 256"),
        ("inputs: {'lead vocal': 1}", "a group's name is up to 32 letters"),
        (f"inputs: {{{MANY}, more: 33}}", "32 channels each way"),
        ("outputs: {phones: 3}, audition: phone", "there is no output 'phone'.*'phones'"),
    ],
)
def test_a_bad_group_is_named_with_its_line(tmp_path, audio, cause):
    (path := tmp_path / "rig.yaml").write_text(f"version: 1\naudio: {{{audio}}}\n")
    with pytest.raises(ConcatError, match=f"rig.yaml:2: .*{cause}"):
        read_rig(path)


def test_32_channels_each_way(tmp_path):
    (path := tmp_path / "rig.yaml").write_text(
        f"audio: {{inputs: {{{MANY}}}, outputs: {{{MANY}}}}}"
    )
    for groups in read_rig(path).audio.groups:
        assert (groups[0], groups[16]) == (Group("main"), Group("g15", (31, 32)))


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        ("{vioce: {input: a}}", "no layer 'vioce'"),
        ("{voice: {fit: 1}}", "'fit' belongs under this layer's 'params:'"),
        ("{voice: {params: {input: a}}}", "'input' belongs beside"),
        ("{voice: {params: {tempo: 90}}}", "tempo acts on the whole instrument"),
        ("{voice: {midi_channel: 17}}", "1 to 16"),
        ("{voice: {params: {fit: 1}}}\nparams: {layer/voice/fit: 0}", "given twice"),
    ],
)
def test_a_bad_layer_is_named_with_its_line(tmp_path, layers, cause):
    path = lay_out(tmp_path).parent / "presets/plain.yaml"
    path.write_text(f"{path.read_text()}layers: {layers}\n")
    with pytest.raises(ConcatError, match=f"plain.yaml:2: .*{cause}"):
        read_preset(path)


def test_a_save_writes_them_beside_the_comments_and_an_heir_can_follow_again(tmp_path):
    path = lay_out(tmp_path).parent / "presets/duo.yaml"
    moved = {"layer/voice/transpose": 12.0, "layer/drums/output": "main", "layer/drums": 0.5}
    save(before := read_preset(path), moved)
    assert read_preset(path).values == before.values | moved
    assert "params: {transpose: 12}}  # Long grains." in path.read_text()
    (heir := path.with_name("heir.yaml")).write_text("extends: duo\n")
    save(read_preset(heir), {"layer/voice/transpose": None})
    assert read_preset(heir).values["layer/voice/transpose"] is None


def test_check_names_a_group_that_the_rig_lacks(tmp_path):
    rig = lay_out(tmp_path)
    assert "lacks" not in command("check", rig).stderr
    rig.write_text(rig.read_text().replace("kit", "drums"))
    result = command("check", rig)
    assert (
        result.returncode == 0 and "names the output 'kit', which this rig lacks" in result.stderr
    )
