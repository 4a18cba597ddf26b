"""A duo on one server, live."""

import json
import urllib.request

import numpy as np
import pytest
import soundfile

from tests.support.daemon import Daemon
from tests.support.duo import DRUM_HZ, VOICE_HZ, lay_out, level_db
from tests.support.jack import JackServer, Probe
from tests.support.signals import peak_hz, rms
from tests.support.waiting import until

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("duo")
    more = "library: {recordings: kept, record_inputs: true}\n"
    return lay_out(folder, f"  backend: file\n  input: {folder / 'both.wav'}\n", more).parent


@pytest.fixture(scope="module")
def daemon(folder):
    with Daemon("--config", folder / "rig.yaml", "--output", folder / "out.wav") as daemon:
        yield daemon


def levels(daemon):
    """What each layer plays, in dB."""
    daemon.send("meter/layers")
    _, *fields = daemon.receive_all("meter/layers")
    return dict(zip(fields[::4], fields[2::4], strict=True))


def done(daemon, *message):
    daemon.send(*message)
    return daemon.receive_all("done")[1]


def test_record_writes_every_output_and_the_file_backend_every_channel(daemon, folder):
    until(lambda: min(levels(daemon).values()) > -20)
    done(daemon, "record", 1)
    until(lambda: all(x.stat().st_size > 200_000 for x in folder.glob("kept/*.wav")))
    assert done(daemon, "record", 0).endswith("and 2 more beside it")
    kept = {x.stem[:-20]: soundfile.read(x)[0] for x in folder.glob("kept/*.wav")}
    assert {*kept} == {"output", "output vox", "output kit", "input"} and not kept["output"].any()
    assert len(kept["output vox"]) == len(kept["output kit"])
    card = soundfile.read(folder / "out.wav")[0][-20_000:]
    for vox, kit in ((kept["output vox"][:, 0], kept["output kit"][:, 0]), card[:, [2, 4]].T):
        assert level_db(vox, VOICE_HZ) > -1 and level_db(kit, DRUM_HZ) > -1
    assert [round(peak_hz(side), -1) for side in kept["input"].T] == [VOICE_HZ, DRUM_HZ]


def test_a_capture_takes_the_layers_own_input(daemon, folder):
    until(lambda: daemon.age_s > 1)
    done(daemon, "capture", 0.5, "drums")
    done(daemon, "sample_keep", "drums")
    sound = soundfile.read(next(folder.glob("kept/drums*")))[0][:, 0]
    assert level_db(sound, DRUM_HZ) > -1 and level_db(sound, VOICE_HZ) < -60
    done(daemon, "sample_clear", "drums")


def test_own_values_are_asked_for_undone_saved_and_morphed(daemon):
    url = f"http://127.0.0.1:{daemon.http_port}/concat/layer/drums"
    nodes = json.load(DIRECT.open(url))["CONTENTS"]
    assert nodes["fit"]["VALUE"] == [None] and "master" not in nodes
    assert nodes["output"]["RANGE"] == [{"VALS": ["main", "vox", "kit"]}]
    daemon.send("layer/drums/output_gain", -40)
    until(lambda: levels(daemon)["drums"] < -45 < -20 < levels(daemon)["voice"])
    assert "layer/drums/output_gain" in done(daemon, "undo")
    assert daemon.ask("layer/drums/output_gain") == "auto"
    daemon.send("layer/drums/fit", 0.1)
    daemon.send("layer/drums/latency", "low")
    done(daemon, "save_as", "tight")
    daemon.send("preset", "duo")
    until(lambda: daemon.ask("layer/drums/latency") == "auto")
    daemon.send("morph/presets", "duo", "tight")
    until(lambda: daemon.ask("morph/presets") == "duo")
    daemon.send("morph", 0.5)
    assert daemon.ask("layer/drums/fit") == pytest.approx(0.5)
    daemon.send("preset", "tight")
    until(lambda: daemon.ask("layer/drums/latency") == "low")
    assert daemon.ask("layer/drums/fit") == pytest.approx(0.1)


def test_on_jack_a_card_that_comes_back_smaller_plays_what_it_can(tmp_path):
    rig = lay_out(tmp_path, "  backend: jack\n")
    with JackServer(channels=6) as server, Daemon("--config", rig, server=server) as daemon:
        ports = {"in_1", "in_2", "out_1", "out_2", "midi_in", "midi_out"}
        ports |= {"singer_in_1", "pads_in_1"}
        ports |= {f"{name}_out_{side}" for name in ("vox", "kit") for side in (1, 2)}
        assert {*server.tool("jack_lsp", "concat").split()} == {f"concat:{x}" for x in ports}
        assert server.peers("concat:kit_out_2") == ["system:playback_6"]
        assert server.peers("concat:pads_in_1") == ["system:capture_2"]
        server.__exit__()
        daemon.await_state("waiting")
        with JackServer(channels=4, name=server.name):
            daemon.await_state("running")
            daemon.wait_for("playback_6 went away; all but kit_out_1, kit_out_2 play on")
            assert server.peers("concat:vox_out_1") == ["system:playback_3"]
            steady = 0.3 * np.sin(2 * np.pi * VOICE_HZ * np.arange(48_000) / 48_000)
            with Probe(server, steady, audio_ports=["concat:singer_in_1"]) as probe:
                probe.player.connect("concat:vox_out_1", f"{probe.recorder.name}:left")
                probe.player.connect("concat:kit_out_1", f"{probe.recorder.name}:right")
                until(lambda: rms(probe.record(0.2)[1]) > 0.1, "the voice")
                assert not probe.record(0.2)[2].any()


def test_through_portaudio_with_channels_that_the_device_lacks(tmp_path):
    rig = lay_out(tmp_path, "  backend: portaudio\n  input: system\n  output: system\n")
    words = "--config", rig, "--loop", tmp_path / "voice.wav"
    with JackServer(channels=4) as server, Daemon(*words, server=server) as daemon:
        daemon.wait_for("has no output channel 5: it has 4, so the output 'kit' is silent")
        ears, peaks = server.client("ears"), np.zeros(4)
        ports = [ears.inports.register(str(number)) for number in range(4)]

        @ears.set_process_callback
        def _(_frames):
            np.maximum(peaks, [port.get_array().max() for port in ports], out=peaks)

        with ears:
            for number, port in enumerate(ports, 1):
                ears.connect(*server.peers(f"system:playback_{number}"), port)
            until(lambda: peaks[2:].min() > 0.1, "the voice")
        assert not peaks[:2].any()
