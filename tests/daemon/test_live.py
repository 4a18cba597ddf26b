"""The real daemon on a real jackd, played by OSC packets and JACK MIDI."""

import socket

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from tests.support.daemon import Daemon
from tests.support.jack import Probe
from tests.support.signals import delay_of, noise, peak_hz, tone
from tests.support.waiting import until

RATE = 48_000
A440 = tone(440, 3, RATE, 0.3)[RATE : 2 * RATE]  # Whole cycles, so it loops smoothly.


@pytest.fixture(scope="module")
def running(jackd, presets):
    words = ("--presets", presets, "--preset", "scale", "--no-connect", "--headroom-ms", 100)
    with Daemon(*words, server=jackd) as daemon, Probe(jackd, A440).patch() as probe:
        yield daemon, probe


@pytest.fixture
def daemon(running):
    daemon, probe = running
    probe.sound = A440
    daemon.send("mix", 1)
    swap(daemon, "scale")
    return daemon


@pytest.fixture
def probe(running, daemon):
    return running[1]


def swap(daemon, preset):
    daemon.send("preset", preset)
    until(lambda: not daemon.ask("status/loading"), "the swap")


def hear(probe, hz):
    def sounds_right():
        return peak_hz(probe.record(0.3)[1], RATE) == pytest.approx(hz, rel=0.02)

    assert until(sounds_right, f"{hz} Hz")


def test_announces_itself(daemon, probe):
    names = {port.shortname for port in probe.player.get_ports("^concat:")}
    assert names == {"in_1", "in_2", "out_1", "out_2", "midi_in", "midi_out"}
    for text in ("jack, 48000 Hz, 512 frames", "concat:out_1", f"127.0.0.1:{daemon.port}"):
        assert text in daemon.log
    assert f"{daemon.ask('status/latency_ms'):.1f} ms" in daemon.log
    assert daemon.ask("status/state") == "running"


def test_measured_latency_is_the_reported_one(daemon, probe):
    probe.sound = noise(1, RATE)
    daemon.send("mix", 0)
    until(lambda: peak_hz(probe.record(0.2)[1], RATE) > 2000, "the dry noise")
    sent, left, _ = probe.record(0.8)
    assert delay_of(left, sent) == round(daemon.ask("status/latency_ms") * RATE / 1000)


def test_osc_moves_the_sound(daemon, probe):
    hear(probe, 440)
    daemon.send("pitch_shift", 7.0)
    hear(probe, 659)
    daemon.send("mix/norm", 0.0)
    hear(probe, 440)


def test_midi_moves_the_knobs_on_any_channel(daemon, probe):
    for channel, (cc, value) in enumerate([(20, 127), (21, 127), (22, 0), (23, 32)]):
        probe.midi(0xB0 + 5 * channel, cc, value)
    hear(probe, 220)
    names = ("grain_length", "fit", "polyphony", "pitch_shift")
    assert [daemon.ask(name) for name in names] == [4000, 1, 1, -12]
    probe.midi(0xB0, 23, 64)
    probe.midi(0xB0, 24, 0)
    until(lambda: daemon.ask("mix") == 0)
    assert daemon.ask("pitch_shift") == 0


def test_presets_swap_by_name_number_and_program_change(daemon, probe):
    probe.sound = noise(1, RATE)
    daemon.send("preset", "low")
    hear(probe, 300)
    assert (daemon.ask("preset"), daemon.ask("polyphony")) == ("low", 3)
    probe.midi(0xC3, 0)
    hear(probe, 1500)
    daemon.send("preset", 1.0)
    hear(probe, 300)


def test_the_last_preset_and_later_knobs_win(daemon):
    for name in ("low", "scale", "high"):
        daemon.send("preset", name)
    daemon.send("polyphony", 9)
    until(lambda: not daemon.ask("status/loading"))
    assert (daemon.ask("preset"), daemon.ask("polyphony")) == ("high", 9)


def test_levels_outlast_a_swap_and_other_knobs_do_not(daemon):
    daemon.send("mix", 0.25)
    daemon.send("pitch_shift", 3)
    swap(daemon, "low")
    assert (daemon.ask("mix"), daemon.ask("pitch_shift")) == (0.25, 0)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (("preset", "x-missing"), "no such file or folder"),
        (("preset", "x-invalid"), "x-invalid.yaml:3: invalid YAML"),
        (("preset", "x-unknown"), "unknown parameter 'poliphony'"),
        (("preset", "x-silent"), "silence.wav is silent"),
        (("preset", "lowe"), "did you mean 'low'"),
        (("fitt", 1), "unknown parameter 'fitt'"),
        (("pitch_shift", float("nan")), "pitch_shift needs a number"),
    ],
)
def test_bad_input_leaves_the_sound_as_it_was(daemon, probe, message, cause):
    daemon.send(*message)
    assert cause in daemon.receive("error")
    daemon.wait_for(cause)
    assert (daemon.ask("preset"), daemon.ask("pitch_shift")) == ("scale", 0)
    hear(probe, 440)


def test_answers_reach_the_reply_port_too(daemon):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", daemon.reply_port))
        listener.settimeout(30)
        daemon.send("polyphony", 99.0)
        assert daemon.ask("polyphony/norm") == 1
        while (answer := OscMessage(listener.recv(999))).address != "/concat/polyphony/norm":
            pass
        assert answer.params == [1]


def test_output_stays_under_full_scale(daemon, probe):
    daemon.send("output_gain", 24)
    try:
        until(lambda: np.abs(probe.record(0.2)[1]).max() > 0.9, "the gain")
        assert np.abs(probe.record(0.5)[1:]).max() < 1
    finally:
        daemon.send("output_gain", 0)
