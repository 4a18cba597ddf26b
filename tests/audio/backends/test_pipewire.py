"""The daemon under pw-jack, on a PipeWire of this test's own."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from concat_server.audio.backends.jack_client import playback_latency
from tests.support.daemon import Daemon
from tests.support.jack import Probe
from tests.support.processes import stop
from tests.support.signals import peak_hz, tone
from tests.support.waiting import until

RATE = 48_000
CONFIGURATION = """
context.properties = {
    core.daemon = true  core.name = pipewire-0  support.dbus = false
    default.clock.rate = 48000  default.clock.quantum = 1024  link.max-buffers = 16
}
context.spa-libs = { support.* = support/libspa-support }
context.modules = [
    { name = libpipewire-module-protocol-native }
    { name = libpipewire-module-metadata }
    { name = libpipewire-module-spa-node-factory }
    { name = libpipewire-module-client-node }
    { name = libpipewire-module-access }
    { name = libpipewire-module-link-factory }
]
context.objects = [
    { factory = spa-node-factory
      args = { factory.name = support.node.driver  node.name = clock
               node.group = pipewire.dummy  priority.driver = 1 } }
]
"""


@pytest.mark.skipif(not shutil.which("pw-jack"), reason="pipewire-jack is not installed")
def test_audio_and_midi_under_pipewire(presets):
    with tempfile.TemporaryDirectory() as runtime:  # A socket's path has to be short.
        (configuration := Path(runtime, "pipewire.conf")).write_text(CONFIGURATION)
        env = {name: value for name, value in os.environ.items() if "PIPEWIRE" not in name}
        env |= {"XDG_RUNTIME_DIR": runtime, "DISABLE_RTKIT": "1"}
        env["DBUS_SESSION_BUS_ADDRESS"] = env["DBUS_SYSTEM_BUS_ADDRESS"] = "disabled:"
        del env["JACK_DEFAULT_SERVER"]
        server = subprocess.Popen(["pipewire", "-c", configuration], env=env)
        try:
            until(Path(runtime, "pipewire-0").exists, "PipeWire")
            # A process gets one libjack for life, and this one may have jackd's already.
            words = ["pw-jack", sys.executable, "-m", "tests.audio.backends.test_pipewire", presets]
            result = subprocess.run(
                words, env=env, cwd=Path(__file__).parents[3], capture_output=True, text=True
            )
        finally:
            stop(server)
    assert result.returncode == 0, result.stderr
    assert "PipeWire" in result.stdout


def play(presets):
    import jack

    print(jack.version_string())
    server = SimpleNamespace(client=lambda name: jack.Client(name, no_start_server=True))
    words = ("--presets", presets, "--preset", "scale", "--backend", "jack", "--no-connect")
    sound = tone(440, 3, RATE, 0.3)[RATE : 2 * RATE]
    with Daemon(*words, "--headroom-ms", 100) as daemon, Probe(server, sound).patch() as probe:

        def hear(hz):
            near = pytest.approx(hz, rel=0.02)
            until(lambda: peak_hz(probe.record(0.3)[1], RATE) == near, f"{hz} Hz")

        hear(440)
        frames = round(daemon.ask("status/latency_ms") * RATE / 1000)
        reported = pytest.approx(frames, abs=5)
        port = probe.player.get_port_by_name("player:out")
        until(lambda: playback_latency(port) == reported, "the latency on the ports")
        probe.midi(0xB0, 21, 127)
        until(lambda: daemon.ask("fit") == 1, "the CC")
        daemon.send("fit", 0.0)
        until(lambda: (0xB0, 21, 0) in probe.midi_heard, "MIDI feedback")
        probe.midi(0xC0, 0)
        hear(1500)
    assert daemon.process.returncode == 0


if __name__ == "__main__":
    play(sys.argv[1])
