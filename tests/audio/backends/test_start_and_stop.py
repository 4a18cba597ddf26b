"""Starting and stopping, on each backend."""

import asyncio
import os
import re
import signal
import socket
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
import soundfile

from concat_server.audio.backends.device import NoDeviceError
from concat_server.audio.backends.selection import open_device
from concat_server.audio.shared_state import SharedState
from concat_server.cli.commands import demo
from concat_server.daemon.server import _open_device
from tests.support.command import command
from tests.support.daemon import Daemon, run
from tests.support.jack import Probe
from tests.support.ports import free_port
from tests.support.signals import RATE, noise, peak_hz, rms, tone, write
from tests.support.systems import not_on_windows
from tests.support.waiting import until


def test_jack_patches_itself_to_the_card(jackd, scale_file):
    with Daemon("--corpus", scale_file, server=jackd), jackd.client("look") as client:
        peers = [client.get_all_connections(f"concat:{name}")[0].name for name in ("in_2", "out_1")]
    assert peers == ["system:capture_2", "system:playback_1"]


def test_portaudio_and_the_virtual_midi_port(jackd, scale_file):
    """Here PortAudio and RtMidi both run on the JACK server, for want of a sound card."""
    words = ("--corpus", scale_file, "--backend", "portaudio", "--input", "sys", "--output", "sys")
    with Daemon(*words, server=jackd) as daemon, jackd.client("look") as client:
        ins, outs = (
            client.get_ports("PortAudio", is_input=way, is_output=not way) for way in (1, 0)
        )
        with Probe(jackd, tone(440, 1, 48_000), audio_ports=ins) as probe:
            client.connect(outs[0], f"{probe.recorder.name}:left")
            until(lambda: abs(peak_hz(probe.record(0.5)[1], 48_000) - 440) < 9, "440 Hz")
            if not os.path.exists("/dev/snd/seq"):
                client.connect(probe.midi_out.name, "concat-midi:concat")
                probe.midi(0xB0, 22, 127)
                until(lambda: daemon.ask("polyphony") == 16, "the CC")
        assert "concat (virtual)" in daemon.log


@pytest.mark.skipif(os.path.exists("/dev/snd/seq"), reason="RtMidi would take ALSA")
def test_a_jack_keyboard_that_is_replugged_between_two_scans(jackd, scale_file):
    import jack

    def play_a_note(daemon):
        keys = jack.Client("keys", servername=jackd.name, no_start_server=True)
        port = keys.midi_outports.register("out")

        def press(_frames):
            port.clear_buffer()
            port.write_midi_event(0, (0x90, 60, 100))

        keys.set_process_callback(press)
        keys.activate()
        until(lambda: port.connections and daemon.ask("note/held") == 1, "the note")
        return keys

    with Daemon("--corpus", scale_file, "--backend", "file", server=jackd) as daemon:
        play_a_note(daemon).close()
        play_a_note(daemon).close()
        until(lambda: daemon.ask("note/held") == 0, "the release")


def test_the_latency_is_fixed_through_a_swap_and_reported_on_the_ports(jackd, scale_file):
    def reported(port, way):
        said = jackd.tool("jack_lsp", "-l", port)
        return int(re.search(rf"{way} latency = \[ \d+ (\d+)", said)[1])

    words = ["--corpus", scale_file, "--backend", "jack", "--no-connect", "--latency-ms", 100]
    (daw := jackd.client("daw")).set_process_callback(lambda _: None)
    with Daemon(*words, server=jackd) as daemon, daw:
        until(
            lambda: (
                reported("concat:out_1", "capture") == 4800 == reported("concat:in_2", "playback")
            )
        )
        daemon.send("latency", "low")
        until(lambda: daemon.ask("latency") == "low" and not daemon.ask("status/loading"))
        assert daemon.ask("status/latency_ms") == pytest.approx(100)
        daw.outports.register("insert 1/audio_send 1").connect("concat:in_1")
        until(lambda: reported("concat:in_1", "playback") == jackd.block, "an insert's report")
        daemon.send("window", 8192)
        daemon.send("latency", "normal")
        daemon.wait_for("and not the 100 of `latency_ms`")
        until(lambda: reported("concat:out_1", "capture") > 8192, "the true latency")


def test_check_names_a_preset_that_needs_more_latency(tmp_path, scale_file):
    for name, window in (("wide", 4096), ("usual", 2048)):
        (tmp_path / f"{name}.yaml").write_text(
            f"corpus: '{scale_file}'\nparams: {{window: {window}}}"
        )
    (rig := tmp_path / "rig.yaml").write_text("presets: .\naudio: {latency_ms: 100 ms}")
    result = command("check", rig)
    assert result.returncode == 1 and "usual' needs" not in result.stderr
    assert "'wide' needs 'latency_ms: 125', not 100" in result.stderr


def test_two_clocks_that_are_patched_to_midi_in_are_reported(jackd, scale_file):
    clocks, played = jackd.client("clocks"), [0]
    ports = {bpm: clocks.midi_outports.register(str(bpm)) for bpm in (120, 90)}

    def tick(frames):
        for bpm, port in ports.items():
            port.clear_buffer()
            step = clocks.samplerate * 60 // (24 * bpm)
            for at in range(-played[0] % step, frames, step):
                port.write_midi_event(at, (0xF8,))
        played[0] += frames

    clocks.set_process_callback(tick)
    with clocks, Daemon("--corpus", scale_file, "--backend", "jack", server=jackd) as daemon:
        for port in ports.values():
            port.connect("concat:midi_in")
        daemon.wait_for("cannot be told apart")
        assert daemon.ask("tempo") < 130
        ports[120].disconnect("concat:midi_in")
        until(lambda: daemon.ask("tempo") == pytest.approx(90, abs=1), "the one that is left")


@not_on_windows("signals for one process")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_file_backend_records_until_signalled(tmp_path, scale_file, ending):
    source, tape = write(tmp_path / "in.wav", tone(523)), tmp_path / "out.wav"
    words = ("--corpus", scale_file, "--backend", "file", "--input", source, "--output", tape)
    with Daemon(*words) as daemon:
        until(lambda: tape.stat().st_size > 8 * RATE)
        daemon.process.send_signal(ending)
        assert daemon.process.wait(30) == 0
    sound, rate = soundfile.read(tape)
    assert peak_hz(sound[:, 0], rate) == pytest.approx(523, rel=0.02)
    assert rms(sound[-64:]) < 0.01


def test_demo_without_a_sound_card_says_so_and_records(tmp_path):
    (earlier := tmp_path / "concat-demo.wav").write_text("an earlier take")
    with Daemon("--seconds", 2, command="demo", cwd=tmp_path) as daemon:
        assert daemon.process.wait(60) == 0
        if "audio    portaudio" in daemon.log:
            pytest.skip("this machine has a sound card")
        assert "No sound card" in daemon.log
    assert rms(soundfile.read(tmp_path / "concat-demo-2.wav")[0]) > 0.01
    assert earlier.read_text() == "an earlier take"


def test_demo_opens_on_samples_that_ring_and_tours_on_from_there(monkeypatch, presets):
    shows, chosen = [], []
    monkeypatch.setattr(demo, "serve", shows.append)
    assert command("demo").returncode == command("demo", "--presets", presets).returncode == 0
    shipped, own = shows
    assert shipped.first.name == "wind-chimes" and shipped.first.params["release"] >= 1000
    assert own.first.name == own.presets.names()[0]
    instrument = SimpleNamespace(presets=shipped.presets, touches=0)

    def choose(name):
        chosen.append(name)
        asyncio.get_running_loop().call_soon(setattr, instrument, "touches", len(chosen) // 2)

    instrument.choose_preset = choose
    asyncio.run(demo.tour(instrument, shipped.first.name, 0.001))
    assert chosen == ["workshop", "ensemble"]


def demo_with_no_card(monkeypatch, recording):
    """As `demo` does it, with a short excerpt. Gives the rig that a recovery would open."""
    shows = []
    monkeypatch.setattr(demo, "serve", shows.append)
    monkeypatch.setattr(demo, "RECORDED_S", 0.2)
    assert command("demo").returncode == 0
    show, shared, devices = replace(shows[0], fallback_file=recording), SharedState(), []

    async def ask(request):
        if request.rig.backend != "file":
            raise NoDeviceError("there is none")
        devices.append(open_device(request.rig, shared, "", None, request.excerpt_s))
        return devices[0].info

    rig, info, _ = asyncio.run(_open_device(SimpleNamespace(ask=ask), show))
    with closing(devices[0]) as device:
        device.start()
        until(lambda: shared["captured"] > 0.6 * info.rate, "it to play on")
        assert device.check() is None
    return rig


def test_demo_records_only_its_beginning_and_plays_on(tmp_path, monkeypatch):
    rig = demo_with_no_card(monkeypatch, tape := tmp_path / "demo.wav")
    assert soundfile.info(tape).duration == pytest.approx(0.2, abs=0.011)
    assert (rig.audio.backend, rig.audio.output) == ("file", None)


def test_demo_plays_where_it_cannot_record(tmp_path, monkeypatch, caplog):
    demo_with_no_card(monkeypatch, tmp_path / "gone" / "demo.wav")
    assert "without a recording" in caplog.text and "No such file" in caplog.text


def test_demo_plays_on_when_the_disk_fills(small_disk, monkeypatch, caplog):
    (small_disk / "filler").write_bytes(bytes(2**20 - 2**15))
    demo_with_no_card(monkeypatch, small_disk / "demo.wav")
    assert "without a recording" in caplog.text and "No space left" in caplog.text


def refusal(*words, **options):
    result = run("serve", "--osc-port", free_port(), "--seconds", 0, *words, **options)
    assert result.returncode != 0
    (line,) = [line for line in result.stderr.splitlines() if "later starts" not in line]
    return line


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--preset", "x-missing"], "no such file or folder"),
        (["--preset", "x-invalid"], "x-invalid.yaml:3: invalid YAML"),
        (["--preset", "x-silent"], "silence.wav is silent"),
        (["--set", "fitt=1"], "unknown parameter 'fitt'"),
        (["--config", "gone.yaml"], "cannot read gone.yaml"),
        (["--input", "gone.wav"], "cannot read gone.wav"),
        (["--output", "gone/out.wav"], f"cannot write gone{os.sep}out.wav"),
        (["--osc-port", "99999"], "99999 is not from 1 to 65535"),
    ],
)
def test_bad_input_at_start(presets, words, cause):
    assert cause in refusal("--backend", "file", "--presets", presets, *words)


@pytest.mark.parametrize("backend", ["jack", "portaudio"])
def test_unknown_device(jackd, scale_file, backend):
    words = ("--corpus", scale_file, "--backend", backend, "--output", "Scarlett")
    assert "'Scarlett'" in refusal(*words, env={**os.environ, **jackd.env})


def test_port_in_use(scale_file):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        assert f"port {port}: it is in use" in refusal("--corpus", scale_file, "--osc-port", port)


def test_recording_never_overwrites_the_input(tmp_path, scale_file):
    file = write(tmp_path / "a.wav", noise(0.1))
    words = ("--corpus", scale_file, "--backend", "file", "--input", file, "--output", file)
    assert "would overwrite the input" in refusal(*words)


def test_devices_lists_the_server_s_ports(jackd):
    listing = run("devices", env={**os.environ, **jackd.env}).stdout
    assert "system:playback_1 (audio destination)" in listing
    assert "(2 in, 2 out, 48000 Hz)" in listing
