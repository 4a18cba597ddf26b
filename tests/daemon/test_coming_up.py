"""A start loses nothing and plays what it can, whatever has happened since the last one."""

import json
import sys

import pytest
import soundfile

from tests.support.command import command
from tests.support.daemon import Daemon
from tests.support.processes import kill
from tests.support.signals import peak_hz, tone, write
from tests.support.systems import not_on_windows
from tests.support.waiting import until

RIG = "presets: .\naudio: {backend: file}\nservice: {restore: true}\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))
    for name, hz in (("a", 300), ("b", 600), ("c", 900)):
        write(tmp_path / name / "1.wav", tone(hz))
        (tmp_path / f"{name}.yaml").write_text(f"corpus: {name}")
    (tmp_path / "knobs.yaml").write_text("params: {polyphony: 2}")
    (tmp_path / ".rig.yaml").write_text(RIG)
    return tmp_path


def choose(daemon, name):
    daemon.send("preset", name)
    until(lambda: daemon.ask("preset") == name, name)


@not_on_windows("signals for one process")
def test_a_state_outlasts_a_start_at_which_it_cannot_be_restored(folder):
    state = folder / ".state/concat-server/concat.json"
    with Daemon("--config", ".rig.yaml") as daemon:
        choose(daemon, "c")
        choose(daemon, "knobs")
        daemon.send("output_gain", -20)
        assert daemon.ask("output_gain") == -20
    before = state.read_bytes()
    (folder / "c").rename(folder / "unplugged")
    (folder / "a").rename(folder / "renamed")
    with Daemon("--config", ".rig.yaml") as daemon:
        assert [*map(daemon.ask, ("preset", "output_gain", "polyphony"))] == ["b", -20, 5]
        assert "playing b, since a cannot be" in daemon.log
        assert "cannot restore the last state" in daemon.log
    assert state.read_bytes() == before
    (folder / "unplugged").rename(folder / "c")
    with Daemon("--config", ".rig.yaml", "--input", "c/1.wav", "--output", "o.wav") as daemon:
        assert [*map(daemon.ask, ("preset", "output_gain", "polyphony"))] == ["knobs", -20, 2]
        until(lambda: soundfile.info("o.wav").duration > 0.5)
    assert peak_hz(soundfile.read("o.wav")[0][:, 0]) == pytest.approx(900, abs=9)


def test_a_rig_plays_what_remains_and_takes_back_what_returns(folder):
    (state := folder / ".state/concat-server/concat.json").parent.mkdir(parents=True)
    state.write_text(before := json.dumps({"version": 1, "preset": "gone", "knobs": {}}))
    (folder / ".rig.yaml").write_text(f"{RIG}set_list: [gone, a, b]\n")
    (folder / "a/1.wav").write_text("no longer audio")
    (folder / "b.yaml").write_text("corpus: [b, later]")
    with Daemon("--config", ".rig.yaml") as daemon:
        assert [*map(daemon.ask, ("preset", "preset/index", "status/skipped"))] == ["b", 2, 1]
        assert "set list has a gap" in daemon.log
        (folder / "c").rename(folder / "later")
        until(lambda: daemon.ask("status/files") == 2, "the folder that has come")
        daemon.send("fit", 0.25)
        daemon.ask("fit")
        if sys.platform == "win32":  # It is killed there, so it saves nothing as it ends.
            until(lambda: "0.25" in state.read_text(), "the state to be saved")
    assert json.loads(state.read_text())["knobs"]["fit"] == 0.25
    assert [path.read_text() for path in state.parent.glob("concat (*")] == [before]


@pytest.mark.parametrize("output", ["a/1.wav", "b/1.wav", "in.wav"])
def test_a_recording_replaces_no_sample_and_no_input(folder, output):
    write(folder / "in.wav", tone(300))
    result = command("serve", "--config", ".rig.yaml", "--input", "in.wav", "--output", output)
    assert (result.returncode, "would overwrite" in result.stderr) == (1, True)


def test_a_corpus_from_the_command_line_and_a_recording_that_is_killed(folder):
    earlier = write(folder / "o.wav", tone(100)).read_bytes()
    (folder / "rig.yaml").write_text(RIG)
    words = ("--corpus", "a/1.wav", "b/1.wav", "--backend", "file", "--output", "o.wav")
    with Daemon(*words, "--presets", ".", "--input", "a/1.wav") as daemon:
        assert "add --config rig.yaml" in daemon.log
        assert "o.wav was there already" in daemon.log
        assert [path.read_bytes() for path in folder.glob("o (*")] == [earlier]
        for step, name, files in (("next", "a", 1), ("previous", "1", 2)):
            daemon.send(f"preset/{step}")
            until(lambda name=name: daemon.ask("preset") == name, name)
            assert daemon.ask("status/files") == files
        port = ("--osc-port", daemon.port)
        assert "/concat/status/state running" in command("send", "status", *port).stdout
        asked = command("send", "panic", *port)
        assert (asked.stdout, "send panic 1" in asked.stderr) == ("0\n", True)
        assert command("send", "output_gain", "-6dB", *port).stdout == "-6.0\n"
        until(lambda: soundfile.info("o.wav").duration > 0.5)
        kill(*daemon.spawned())
        until((folder / "o (2).wav").exists)
    data = (folder / "o.wav").read_bytes()
    start = data.index(b"data") + 8
    assert len(data) - start - int.from_bytes(data[start - 4 : start], "little") in (0, 512 * 8)
