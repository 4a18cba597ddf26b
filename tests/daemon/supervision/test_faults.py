"""Each fault that can be made here, against the real daemon and jackd.

`benchmarks/recovery.py` times the returns.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

from concat_server.system.priority import ENGINE_PRIORITY
from tests.support.daemon import Daemon
from tests.support.jack import JackServer, Probe
from tests.support.processes import children, is_alive, kill, stop
from tests.support.signals import noise, peak_hz, tone, write
from tests.support.systems import IS_WINDOWS, not_on_windows
from tests.support.waiting import PATIENCE_S, until

CABLES = {
    "concat:in_1": ["system:capture_3"],
    "concat:in_2": ["system:capture_3"],
    "concat:out_1": ["system:playback_3", "system:playback_1"],  # The second is patched by hand,
    "concat:out_2": [],  # and this one unpatched.
}


def hear(server, hz):
    with Probe(server, noise(1, server.rate)).patch() as probe:
        until(lambda: abs(peak_hz(probe.record(0.2)[1], server.rate) / hz - 1) < 0.03, hz)


@pytest.fixture(scope="module")
def gig(presets):
    """Begins with the first fault: there is no server yet."""
    words = ("--presets", presets, "--preset", "high", "--backend", "jack", "--headroom-ms", 60)
    words += ("--input-channels", 3, "--output-channels", "3,4")
    with JackServer(patient=False, block=1024, channels=4) as server:
        stop(server.process)
        with Daemon(*words, server=server) as daemon:
            assert daemon.ask("status/state") == "waiting"
            assert "waiting: no JACK server is running" in daemon.log
            daemon.send("preset", "low")
            daemon.send("fit", 0.5)
            until(lambda: not daemon.ask("status/loading"))
            server.start()
            daemon.await_state("running")
            server.tool("jack_connect", "concat:out_1", "system:playback_1")
            server.tool("jack_disconnect", "concat:out_2", "system:playback_4")
            with Probe(server, [0]) as probe:
                probe.record(1)  # An unpatching counts once it has lasted.
            yield server, daemon


def is_as_it_was(server, daemon, recoveries=0):
    until(lambda: daemon.ask("status/recoveries") >= recoveries, "the recovery")
    daemon.await_state("running")
    assert {port: {*server.peers(port)} for port in CABLES} == {p: {*c} for p, c in CABLES.items()}
    assert (daemon.ask("preset"), daemon.ask("fit")) == ("low", 0.5)
    hear(server, 300)
    return True


def next_recovery(daemon):
    return daemon.ask("status/recoveries") + 1


def test_a_server_that_comes_late(gig):
    assert is_as_it_was(*gig)


def test_a_crash_of_the_audio_process(gig):
    server, daemon = gig
    recovery = next_recovery(daemon)
    kill(daemon.spawned()[0])
    assert is_as_it_was(server, daemon, recovery)
    assert "the audio process died; starting it again" in daemon.log


def test_a_change_of_block_size(gig):
    server, daemon = gig
    server.tool("jack_bufsize", "2048")
    until(lambda: daemon.ask("status/block") == 2048)
    assert is_as_it_was(server, daemon)


def test_a_server_that_is_killed_and_comes_back_at_another_rate(gig):
    server, daemon = gig
    recovery = next_recovery(daemon)
    daemon.send("record", 1)
    server.process.kill()
    server.process.wait()
    daemon.await_state("waiting")
    server.rate = 44_100
    server.start()
    assert is_as_it_was(server, daemon, recovery)
    assert (daemon.ask("status/rate"), daemon.ask("status/recording")) == (44_100, 1)
    daemon.send("record", 0)
    tapes = [line[13:] for line in daemon.log.splitlines() if line.startswith("recording to ")]
    assert [soundfile.info(tape).samplerate for tape in tapes] == [48_000, 44_100]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_stalled_callback(gig, is_long):
    server, daemon = gig
    recoveries, (first,) = daemon.ask("status/recoveries"), daemon.spawned()
    server.process.send_signal(signal.SIGSTOP)
    try:
        daemon.await_state("waiting")
        until(lambda: not is_long or not is_alive(first), "a new audio process")
    finally:
        server.process.send_signal(signal.SIGCONT)
    assert is_as_it_was(server, daemon, recoveries + is_long)
    assert is_alive(first) != is_long


def test_wild_input(gig):
    server, daemon = gig
    with Probe(server, [np.nan, 1e30, 0.1, np.inf, -np.inf]).patch() as probe:
        daemon.send("bypass", 1)
        assert 0 < np.abs(probe.record(0.6)[1:]).max() < 1
        daemon.send("bypass", 0)
    assert is_as_it_was(server, daemon)


def test_panic_silences_and_releases_notes(gig):
    server, daemon = gig
    daemon.send("note", 60, 100)
    assert daemon.ask("note/held") == 1
    daemon.send("panic", 1)
    with Probe(server, noise(1)).patch() as probe:
        until(lambda: not probe.record(0.1)[1:].any(), "silence")
    daemon.send("panic", 0)
    assert daemon.ask("note/held") == 0


def test_an_overload_sheds_particles_and_is_reported(gig):
    server, daemon = gig
    heavy = {"search": "paper", "particles": 10_000, "polyphony": 16, "iterations": 50}
    with Probe(server, noise(1)):
        for message in heavy.items():
            daemon.send(*message)
        until(lambda: daemon.ask("status/effort") < 0.5, "shedding")
        daemon.wait_for("overload: using")
    daemon.send("preset", "low")
    daemon.send("fit", 0.5)
    until(lambda: daemon.ask("status/effort") > 0.8, "the particles to come back")
    assert is_as_it_was(server, daemon)


def test_a_second_instance_waits_for_its_own_output_and_takes_no_other(gig, scale_file):
    server, daemon = gig
    words = ("--corpus", scale_file, "--name", "twin", "--output", "usb:in", "--wait")

    def plug_in():
        import jack

        card = jack.Client("usb", servername=server.name, no_start_server=True)
        card.inports.register("in")
        return card

    with Daemon(*words, server=server) as twin:
        assert "unknown JACK port 'usb:in'" in twin.ask("status/cause")
        for _ in range(2):
            assert server.peers("twin:out_1") == []
            with plug_in():
                twin.await_state("running")
                assert server.peers("twin:out_1") == ["usb:in"]
            twin.await_state("waiting")
    assert is_as_it_was(server, daemon)


def test_digital_silence_gets_a_hint(gig):
    server, daemon = gig
    until(lambda: daemon.ask("status/input_silent"))
    assert "check the routing" in daemon.log and "Microphone" in daemon.log
    with Probe(server, noise(1, level=1e-5)):
        until(lambda: not daemon.ask("status/input_silent"))


def test_clipped_input_is_counted(gig):
    server, daemon = gig
    before = daemon.ask("status/clipped")
    with Probe(server, noise(1, level=1).clip(-1, 1)):
        until(lambda: daemon.ask("status/clipped") > before + 1000)


def test_what_the_system_refuses_comes_with_a_remedy(gig):
    _, daemon = gig
    status = Path(f"/proc/{daemon.spawned()[0]}/status").read_text()
    is_locked = int(status.partition("VmLck:")[2].split()[0]) > 0
    assert daemon.ask("status/memory_locked") == is_locked
    until(lambda: ("memlock unlimited" in daemon.log) != is_locked, "advice on memory")
    threads = os.listdir(f"/proc/{daemon.spawned()[0]}/task")
    policies = [os.sched_getscheduler(int(thread)) for thread in threads]
    is_real_time = policies.count(os.SCHED_FIFO) >= 2  # The engine's and the callback's.
    until(lambda: ("rtprio 95" in daemon.log) != is_real_time, "advice on priority")


def test_portaudio_between_two_devices_and_back_after_they_vanish(scale_file):
    """Here PortAudio's devices are JACK clients, so the two streams share a clock after all."""
    words = ("--corpus", scale_file, "--backend", "portaudio", "--set", "bypass=1")
    words += (
        "--input",
        "daw",
        "--input-channels",
        2,
        "--output",
        "sys",
        "--output-channels",
        "4,2",
    )

    def play_through(server, daemon):
        import jack

        sound = tone(375, 3, 48_000)[48_000:49_024]  # Whole cycles.
        with Probe(server, [0], audio_ports=()) as probe:
            daw = jack.Client("daw", servername=server.name, no_start_server=True)
            _, second = (daw.outports.register(name) for name in "ab")
            daw.set_process_callback(lambda _: np.copyto(second.get_array(), sound))
            with daw:
                daemon.await_state("running")
                for side, channel in (("left", 4), ("right", 3)):
                    (port,) = server.peers(f"system:playback_{channel}")
                    daw.connect(port, f"{probe.recorder.name}:{side}")
                until(lambda: abs(peak_hz(probe.record(0.3)[1], 48_000) - 375) < 2, "the tone")
                assert not probe.record(0.1)[2].any()

    with (
        JackServer(patient=False, block=1024, channels=4) as server,
        Daemon(*words, "--wait", server=server) as daemon,
    ):
        play_through(server, daemon)
        stop(server.process)
        daemon.await_state("waiting")
        server.start()
        play_through(server, daemon)


@pytest.mark.skipif(os.path.exists("/dev/snd/seq"), reason="MIDI goes through ALSA here")
def test_midi_ports_go_and_come_back_with_their_server(scale_file):
    @contextmanager
    def keyboard(name):
        words = ["jack_midiseq", name, "24000", "0", "60", "8000"]
        process = subprocess.Popen(words, env=os.environ | server.env)
        try:
            until(lambda: f"{name}:out" in server.tool("jack_lsp"), name)
            yield
        finally:
            process.kill()
            process.wait()

    words = ("--corpus", scale_file, "--backend", "portaudio")
    with JackServer(patient=False, block=1024) as server, Daemon(*words, server=server) as daemon:
        with keyboard("keys"):
            until(lambda: server.peers("keys:out"), "the keyboard")
            stop(server.process)
        daemon.wait_for("keys:out has gone")
        server.start()
        with keyboard("drums"):
            until(lambda: server.peers("drums:out"), "the new keyboard")
    assert daemon.process.returncode == 0


def test_a_midi_port_that_is_opened_as_its_server_goes_leaves_the_others_whole():
    """libjack would free them, and the next use of one would crash."""
    program = """
from concat_server.control.midi.midi_system import CLIENT, VIRTUAL_PORT, MidiSystem
system = MidiSystem("UNIX_JACK")
port = system.open("in", VIRTUAL_PORT, CLIENT, "first")
print(system.cables(CLIENT), flush=True)
input()
assert not system.open("in", VIRTUAL_PORT, CLIENT, "second")
port.close()
system.close()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with JackServer(patient=False) as server:
        child = subprocess.Popen(
            [sys.executable, "-c", program], env=os.environ | server.env, **pipes
        )
        assert child.stdout.readline() == b"set()\n"
    child.communicate(b"\n", PATIENCE_S)
    assert child.returncode == 0


def test_a_portaudio_device_that_goes_and_comes_back(jackd, scale_file):
    """A JACK client stands in for the card. The second time it is back at once."""
    import jack

    def plug_in():
        card = jack.Client("card", servername=jackd.name, no_start_server=True)
        card.inports.register("in")
        card.outports.register("out")
        card.set_process_callback(lambda _: None)
        card.activate()
        return card

    def is_played(card):
        return daemon.ask("status/state") == "running" and all(
            card.get_all_connections(port) for port in (*card.inports, *card.outports)
        )

    words = ("--corpus", scale_file, "--backend", "portaudio", "--input", "card")
    card = plug_in()
    with Daemon(*words, "--output", "card", server=jackd) as daemon:
        for is_slow in (True, False):
            until(lambda card=card: is_played(card), "the cables")
            card.close()
            if is_slow:
                daemon.await_state("waiting")
                assert "card:in" in daemon.ask("status/cause")
            card = plug_in()
        with card:
            until(lambda: is_played(card), "the cables")
        assert daemon.ask("status/device_latency_ms") < 1000


def test_a_host_buffer_of_four_blocks_is_learned_and_its_callback_is_raised(scale_file):
    words = ("--corpus", scale_file, "--backend", "portaudio", "--input", "sys", "--output", "sys")
    words += ("--block", 256, "--set", "latency=low")
    with JackServer(patient=False, block=1024) as server, Daemon(*words, server=server) as daemon:
        until(lambda: daemon.ask("status/burst") >= 1024, "the burst")
        daemon.wait_for("frames at a time, so it allows no less than")
        threads = os.listdir(f"/proc/{daemon.spawned()[0]}/task")
        priorities = {os.sched_getparam(int(thread)).sched_priority for thread in threads}
        assert daemon.ask("status/real_time_engine") == (ENGINE_PRIORITY in priorities)
        assert daemon.ask("status/real_time") == (max(priorities) > ENGINE_PRIORITY)


def test_a_crashed_worker_then_a_killed_daemon(tmp_path, empty_cache):
    """Also: a crash does not overwrite the recording, and nothing outlives the daemon."""
    corpus, tape = write(tmp_path / "corpus.wav", tone(700, 5)), tmp_path / "out.wav"
    words = ("--corpus", corpus, "--backend", "file", "--input", corpus, "--output", tape)
    with Daemon(*words, wait=False) as daemon:
        kill(until(lambda: daemon.spawned(background=True))[0])
        daemon.wait_for("Ready.")
        assert "the analysis process died" in daemon.log
        until(lambda: tape.stat().st_size > 100_000)
        kill(daemon.spawned()[0])
        until(lambda: daemon.ask("status/recoveries"))
        assert tape.stat().st_size > 100_000
        daemon.send("sample", 1)
        until(lambda: (tmp_path / "out (2).wav").stat().st_size > 200_000)
        daemon.send("sample", 0)
        until(lambda: [*tmp_path.glob("tmp/concat-takes-*/*.wav")], "the take")
        family = children(daemon.process.pid)
        if not IS_WINDOWS:
            maps = Path(f"/proc/{daemon.process.pid}/maps").read_text().splitlines()
            shared = [line for line in maps if "/dev/shm/" in line]
            assert shared and all(line.endswith("(deleted)") for line in shared)
        daemon.process.kill()
        until(lambda: not any(map(is_alive, family)), "the children to end")
    assert not [*tmp_path.glob("tmp/concat-takes-*")]


@not_on_windows("signals for one process")
def test_the_last_state_is_restored(presets):
    words = ("--presets", presets, "--backend", "file", "--restore", "--name", "restored")
    with Daemon(*words) as daemon:
        for message in (("preset", "low"), ("fit", 0.25), ("mix", 0.5), ("panic", 1)):
            daemon.send(*message)
        until(lambda: not daemon.ask("status/loading"))
    with Daemon(*words, "--set", "mix=0.75") as daemon:
        assert [*map(daemon.ask, ("preset", "fit", "mix", "panic"))] == ["low", 0.25, 0.75, 1]
