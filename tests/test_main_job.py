"""What a new user does first. scripts/check-install runs this on an installed copy too."""

import os

import numpy as np
import pytest
import soundfile

from tests.support.backstage import FORM, form, post
from tests.support.daemon import Daemon, run
from tests.support.signals import RATE, encode, peak_hz, tone, write
from tests.support.waiting import until

PITCHES = {"a.mp3": 300, "b.m4a": 500, "c.flac": 800, "d é.wav": 1300}
CODECS = {"a.mp3": "libmp3lame", "b.m4a": "aac"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set")
    for name in ("kit", "presets"):
        (folder / name).mkdir()
    for name, hz in PITCHES.items():
        path, sound = folder / "kit" / name, tone(hz, 2)
        encode(path, CODECS[name], sound, RATE) if name in CODECS else write(path, sound)
    write(folder / "line.wav", np.concatenate([tone(hz, 1) for hz in PITCHES.values()]))
    write(folder / "other.wav", tone(2000, 2))
    (folder / "presets/kit.yaml").write_text("corpus: ../kit\n")
    (folder / "presets/other.yaml").write_text("corpus: ../other.wav\n")
    return folder


def test_prepare_and_render_play_every_format(folder):
    done = run("prepare", folder / "presets/kit.yaml")
    assert done.returncode == 0 and "0:00:08 of sound" in done.stdout, done.stdout + done.stderr
    done = run("render", folder / "line.wav", folder / "out.wav", "--corpus", folder / "kit")
    assert done.returncode == 0 and "skipped" not in done.stderr, done.stderr
    sound, rate = soundfile.read(folder / "out.wav")
    for second, hz in enumerate(PITCHES.values()):
        heard = sound[round((second + 0.4) * rate) : round((second + 0.9) * rate), 0]
        assert peak_hz(heard) == pytest.approx(hz, abs=10) and heard.std() > 0.05


def test_serve_takes_a_knob_a_swap_an_upload_a_capture_and_a_save(folder):
    words = ("--backend", "file", "--loop", folder / "line.wav", "--presets", folder / "presets")
    with Daemon(*words, "--preset", "other") as daemon:
        daemon.send("preset", "kit")
        until(lambda: daemon.ask("status/files") == 4, "the swap")
        files = [(name, (folder / "kit" / name).read_bytes()) for name in CODECS]
        answer = post(daemon.http_port, "upload?name=sent", form(files), FORM)
        assert answer == (200, "added the preset sent")
        assert (daemon.ask("preset"), daemon.ask("status/files")) == ("sent", 2)
        daemon.send("fit", 0.25)
        until(lambda: daemon.age_s > 2, "some input")
        daemon.send("capture", 1.0)
        until(lambda: daemon.ask("status/files") == 3, "the take")
        daemon.send("save")
        saved = folder / "presets/sent.yaml"
        until(lambda: "fit: 0.25" in saved.read_text(), "the save")
    (take,) = (folder / "presets/takes").iterdir()
    assert take.name in saved.read_text() and soundfile.read(take)[0].std() > 0.05
    assert run("check", saved).returncode == 0


@pytest.mark.skipif(os.path.exists("/dev/snd/seq"), reason="RtMidi would take ALSA")
def test_a_keyboard_plays_it_through_rtmidi(folder, jackd):
    """The port is named, so it is opened by the binding and not patched to `concat:midi_in`."""
    (folder / "rig.yaml").write_text("presets: presets\npreset: kit\nmidi: {inputs: [keys]}\n")
    keys, messages = jackd.client("keys"), []
    out, loudest = keys.midi_outports.register("out"), [0.0]
    ear = keys.inports.register("ear")

    @keys.set_process_callback
    def _(_frames):
        out.clear_buffer()
        while messages:
            out.write_midi_event(0, messages.pop(0))
        loudest[0] = max(loudest[0], ear.get_array().max())

    with keys, Daemon("--config", folder / "rig.yaml", server=jackd) as daemon:
        keys.connect("concat:out_1", ear)
        (peer,) = until(lambda: out.connections, "the port to be opened")
        assert peer.name.startswith("concat-midi") and loudest == [0]
        messages += [(0xB0, 21, 127), (0x90, 71, 120)]
        until(lambda: loudest[0] > 0.02, "the note to sound")
        assert (daemon.ask("fit"), daemon.ask("note/held")) == (1, 1)
