"""From `init` on: the other commands find the rig, `check` finds its faults, and `export` ships."""

import re
from pathlib import Path

import pytest
import soundfile

from concat_server.cli.commands import export, send
from tests.support.command import command
from tests.support.signals import peak_hz, rms, tone, write


@pytest.fixture(autouse=True)
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "bees/a.wav", tone(300, 0.5))
    write(tmp_path / "strings/a.wav", tone(900, 0.5))
    assert command("init", ".").returncode == 0
    return tmp_path / "rig.yaml"


def test_init_makes_no_folder_of_a_slip(tmp_path):
    result = command("init", "beez")
    assert (result.returncode, "did you mean 'bees'" in result.stderr) == (1, True)
    assert not (tmp_path / "beez").exists()


@pytest.mark.parametrize(
    ("words", "hz"),
    [("--preset bees", 300), ("--preset strings", 900), ("--config rig.yaml", 300),
     ("--config rig.yaml --preset strings", 900)],
)  # fmt: skip
def test_render_finds_the_rig_s_presets_and_levels(tmp_path, rig, words, hz):
    def rendered():
        assert command("render", source, "o.wav", *words.split()).returncode == 0
        return soundfile.read("o.wav")[0][:, 0]

    source = write(tmp_path / "in.wav", (tone(300, 0.5) + tone(900, 0.5)) / 8)
    assert peak_hz(loud := rendered()) == pytest.approx(hz, abs=9)
    rig.write_text(rig.read_text() + "params: {output_gain: -20}\n")
    assert rms(rendered()) / rms(loud) == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    "words", ["rig.yaml", "presets/", ".", "--config rig.yaml", "bees strings"]
)
def test_prepare_takes_a_rig_or_a_folder(tmp_path, words):
    (tmp_path / "presets/bees.yaml").write_text("corpus: {path: ../bees, pitch_shifts: [-12]}")
    result = command("prepare", *words.split(), "--rate", 8000)
    assert re.findall(r"(\w+): ready at 8000 Hz, (\S+)", result.stdout)[0] == ("bees", "0:00:02")
    assert (result.returncode, result.stdout.count("ready")) == (0, 2)


def test_prepare_goes_on_past_a_broken_preset(tmp_path):
    (tmp_path / "bees").rename("wasps")
    result = command("prepare", "rig.yaml", "--rate", 8000)
    assert (result.returncode, "bees.yaml:3: no such" in result.stderr) == (1, True)
    assert "strings: ready" in result.stdout


@pytest.mark.parametrize("place", [".", "presets", "rig.yaml", "bees", "bees/a.wav"])
def test_check_takes_folders(place):
    result = command("check", place)
    assert (result.returncode, result.stderr) == (0, "")
    assert "with 1 samples" in result.stdout


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"presets/bees.yaml": "corpus: ../gone"}, "bees.yaml:1: no such file"),
        ({"presets/bees.yaml": "corpus: [../bees, ../gone]"}, "bees.yaml:1: no such file"),
        ({"bees/a.wav": "text"}, "no usable sound: cannot read"),
        ({"rig.yaml": "presets: presets\naudio: {loop: gone.wav}"}, "'loop:' cannot read"),
        ({"rig.yaml": "presets: presets\nset_list: [bees, gone]"}, "no preset 'gone'"),
        ({"rig.yaml": "presets: presets\npreset: bees", "presets/bees.yaml": "params: {fit: 1}"},
         "starts with 'bees', which has no corpus"),
        ({"rig.yaml": "presets: presets\nset_list: [x]", "presets/x.yaml": "params: {fit: 1}"},
         "none of its presets"),
    ],
)  # fmt: skip
def test_check_fails_a_rig_that_would_fail(files, cause):
    for name, text in files.items():
        Path(name).write_text(text)
    result = command("check", "rig.yaml")
    assert (result.returncode, "valid rig" in result.stdout) == (1, False)
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("params: {layer/main: 0}", "every layer that has sound is at 0"),
        ("params: {output_gain: -80}", "output_gain is -80 dB"),
        ("params: {panic: 1}", "panic is 1"),
        ("params: {gate: 0}", "gate is 0 dB"),
        ("params: {freeze: 1}", ""),
        ("params: {layer/main: 0, mix: 0.5}", ""),
        ("params: {layer/main: 0}\nmodulation: {to: layer/main}", ""),
    ],
)
def test_check_warns_of_a_preset_that_can_only_be_silent(more, cause):
    Path("p.yaml").write_text(f"corpus: [bees, layer: live]\n{more}")
    result = command("check", "p.yaml")
    assert (result.returncode, bool(result.stderr)) == (0, bool(cause))
    assert cause in result.stderr


def test_export_writes_a_manual_whose_links_hold_and_keeps_what_was_changed(tmp_path):
    assert command("export", "kit").returncode == 0
    assert {path.name for path in (tmp_path / "kit").iterdir()} == {*export.CONTENTS}
    for page in (tmp_path / "kit").rglob("*.md"):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)
    (changed := tmp_path / "kit/rigs/pi.yaml").write_text("mine")
    (lost := tmp_path / "kit/touchosc/concat.tosc").unlink()
    assert f"kept {Path('kit/rigs/pi.yaml')}" in command("export", "kit").stdout
    assert (changed.read_text(), lost.exists()) == ("mine", True)


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("output_gain -6dB", [-6]), ("output_gain -6 dB", [-6]), ("fit 70%", [0.7]),
        ("fit 0,7", [0.7]), ("fit=0.7", [0.7]), ("pitch_shift/norm 25%", [0.25]),
        ("grain_length/glide 2s 1.5 s", [2000, 1500]), ("layer/a 50%", [0.5]),
        ("pitch_shift -7st --osc-port 9", [-7]), ("latency low", ["low"]), ("preset 5s", ["5s"]),
    ],
)  # fmt: skip
def test_send_takes_units(monkeypatch, line, values):
    sent = []
    monkeypatch.setattr(send, "_set_or_ask", lambda _udp, _address, values: sent.append(values))
    assert command("send", *line.split()).returncode == 0
    assert sent == [values]
