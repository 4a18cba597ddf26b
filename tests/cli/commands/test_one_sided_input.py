"""A microphone in one of two sockets."""

import numpy as np
import pytest
import soundfile

from tests.support.command import command
from tests.support.daemon import Daemon
from tests.support.signals import db, rms, tone, write
from tests.support.waiting import until


@pytest.mark.parametrize("channel", [1, 2])
def test_render_says_so_and_its_remedy_gives_what_a_mono_file_would(tmp_path, scale_file, channel):
    mono = write(tmp_path / "mono.wav", tone(330))
    lone = write(tmp_path / "lone.wav", np.outer(tone(330), np.arange(1, 3) == channel))

    def rendered(heard, *words):
        result = command("render", heard, tmp_path / "out.wav", "--corpus", scale_file, *words)
        return soundfile.read(tmp_path / "out.wav")[0], result.stderr

    (wanted, said), (quiet, warning) = rendered(mono), rendered(lone)
    assert not said and db(rms(quiet) / rms(wanted)) < -3
    assert f"on the {('left', 'right')[channel - 1]} only" in warning
    mended, said = rendered(lone, *warning.split()[-2:])
    assert not said and np.array_equal(mended, wanted)
    assert "has no channel 3: it has 2" in rendered(lone, "--input-channels", 3)[1]


def test_render_takes_any_two_channels_of_many(tmp_path, scale_file):
    many = write(tmp_path / "many.wav", np.outer(tone(330), [1, 0, 0.5, 0, 0.1, 0]))
    words = ["--corpus", scale_file, "--set", "mix=0", "--input-channels", "5,3"]
    assert command("render", many, tmp_path / "out.wav", *words).returncode == 0
    sound = soundfile.read(tmp_path / "out.wav")[0]
    assert np.abs(sound).max(axis=0) == pytest.approx([0.05, 0.25], rel=0.01)


def test_serve_says_so(tmp_path, scale_file):
    lone = write(tmp_path / "lone.wav", np.outer(tone(330), [0, 1]))
    with Daemon("--backend", "file", "--input", lone, "--corpus", scale_file) as daemon:
        until(lambda: daemon.ask("status/lone_input_channel") == 2, "the status")
        assert "on the right only" in daemon.log and "--input-channels 2" in daemon.log
