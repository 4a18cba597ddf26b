"""Mutes, a rolling layer and capture in the running daemon, which plays to a file."""

import numpy as np
import pytest
import soundfile

from tests.support.daemon import Daemon
from tests.support.signals import peak_hz, tone, write
from tests.support.systems import not_on_windows
from tests.support.waiting import until


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for name, hz in (("bass", 300), ("bell", 1500)):
        write(folder / "kit" / f"{name}.wav", tone(hz, 2))
    write(folder / "in.wav", tone(700, 2))
    (folder / "kit.yaml").write_text("corpus: kit  # mine\n")
    (folder / "rolling.yaml").write_text("corpus: {layer: live, rolling: 30 s}\n")
    return folder


def serving(folder):
    words = ["--presets", folder, "--backend", "file", "--loop", folder / "in.wav", "--restore"]
    return Daemon(*words, env={"XDG_STATE_HOME": str(folder / "state")})


def sounding(daemon):
    daemon.send("meter/grains")
    return {value for value in daemon.receive_all("meter/grains") if isinstance(value, str)}


def comes_to_sound(daemon, *files):
    until(lambda: sounding(daemon) == {*files}, files)


def test_a_capture_leaves_a_muted_rolling_layer_muted(folder):
    words = ["--backend", "file", "--loop", folder / "in.wav", "--preset", folder / "rolling.yaml"]
    with Daemon(*words) as daemon:
        comes_to_sound(daemon, "live")
        daemon.send("mute", "live", 1)
        daemon.send("capture", 0.5)
        daemon.receive("done")
        assert daemon.ask("status/silence") == "every file is muted"
        daemon.send("mute", "live", 0)
        until(lambda: any(name.endswith(".wav") for name in sounding(daemon)), "the take")


@not_on_windows("signals for one process")
def test_mutes_are_played_saved_and_restored_and_the_input_is_played_back(folder):
    with serving(folder) as daemon:
        daemon.send("solo", "bell.wav", 1.0)
        comes_to_sound(daemon, "bell.wav")
        daemon.send("mute", "gong*", 1)
        assert "no file in this corpus matches 'gong*'" in daemon.receive("error")
        daemon.send("mute", "b*", 1)
        comes_to_sound(daemon)
        assert daemon.ask("status/silence") == "every file is muted" in daemon.log
        daemon.send("solo", "*", 0)
        daemon.send("mute", "bass.wav", 0)
        comes_to_sound(daemon, "bass.wav")
        assert (daemon.ask("muted"), daemon.ask("soloed"), daemon.ask("status/silence")) == (
            2,
            0,
            "",
        )
        daemon.send("save")
        daemon.receive("done")
        saved = 'corpus: kit  # mine\nmute: ["b*", {except: "bass.wav"}]\n'
        assert (folder / "kit.yaml").read_text() == saved

        until(lambda: daemon.ask("status/state") and daemon.age_s > 2.5, "some input")
        daemon.send("preset", "rolling")
        comes_to_sound(daemon, "live")
        daemon.send("drone", 1)
        daemon.send("gate", 0)
        until(lambda: "'live' has heard nothing" in daemon.ask("status/silence"), "the cause")
        daemon.send("gate", -66)
        daemon.send("capture", 1.5, "phrase")
        assert daemon.receive_all("done") == ["capture", "captured 1.5 s into phrase"]
        assert daemon.ask("layer/phrase") == 1
        daemon.send("sample_keep")
        take, rate = soundfile.read(daemon.receive_all("done")[1].removeprefix("kept "))
        assert len(take) == 1.5 * rate and peak_hz(np.array(take[:, 0]), rate) == pytest.approx(
            700, abs=5
        )
        daemon.send("save_as", "both")
        daemon.receive("done")
        daemon.send("preset", "both")
        until(lambda: len(sounding(daemon)) == 2, "both layers")

        daemon.send("preset", "kit")
        comes_to_sound(daemon, "bass.wav")
        daemon.send("mute", "bell", 0)
        daemon.send("mute", "bass", 1)
        comes_to_sound(daemon, "bell.wav")
    with serving(folder) as daemon:
        until(lambda: sounding(daemon), "sound")
        assert sounding(daemon) == {"bell.wav"}
