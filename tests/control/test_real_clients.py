"""The real daemon on a real jackd, played by clients that are not ours."""

import asyncio
import http.client
import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import aiohttp
import numpy as np
import pytest
from pythonosc import slip
from pythonosc.osc_message import OscMessage
from pythonosc.tcp_client import SimpleTCPClient

from concat_server.control.network.sockets import MAX_CONNECTIONS
from concat_server.control.osc.addresses import STATUS
from concat_server.control.osc.feedback import MAX_SUBSCRIBERS
from tests.support.daemon import Daemon, run
from tests.support.jack import Probe
from tests.support.osc_packets import bundle, packet
from tests.support.ports import free_port
from tests.support.processes import stop
from tests.support.signals import peak_hz, rms, tone, write
from tests.support.waiting import until

RATE = 48_000
A440, SILENCE = tone(440, 3, RATE, 0.3)[RATE : 2 * RATE], np.zeros(RATE)
RIG = """
osc:
  origins: http://localhost:3000
  map: {address: /1/fader1, to: fit}
midi:
  learned: learned.yaml
  map:
    - {cc14: 1, to: grain_length}
    - {cc: 5, port: knobbox, to: note_sustain}
"""


@pytest.fixture(scope="module")
def running(jackd, scale_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stage")
    write(folder / "low.wav", tone(300, 2))
    for name, text in {
        "scale": f"corpus: {scale_file}",
        "layered": f"corpus: [{{path: {scale_file}, layer: a}}, {{path: low.wav, layer: b}}]",
        "tremolo": "modulation: {to: output_gain, shape: square, rate_hz: 2, depth: 0.1}",
    }.items():
        (folder / f"{name}.yaml").write_text(text)
    (rig := folder.with_suffix(".yaml")).write_text(RIG)
    words = ("--config", rig, "--presets", folder, "--preset", "scale", "--no-connect")
    with (
        Daemon(*words, "--headroom-ms", 100, server=jackd) as daemon,
        Probe(jackd, A440).patch() as probe,
    ):
        yield daemon, probe


@pytest.fixture
def daemon(running):
    daemon, probe = running
    probe.sound = A440
    for message in (("note/off",), ("mix", 1), ("preset", "scale")):
        daemon.send(*message)
    until(lambda: not daemon.ask("status/loading"))
    return daemon


@pytest.fixture
def probe(running, daemon):
    return running[1]


def oscsend(daemon, path, *words, transport="udp"):
    url = f"osc.{transport}://127.0.0.1:{daemon.port}"
    subprocess.run(["oscsend", url, f"/concat/{path}", *map(str, words)], check=True)


@contextmanager
def oscdump(port, path):
    with path.open("w") as file:
        process = subprocess.Popen(["oscdump", "-L", str(port)], stdout=file)
    try:
        yield path.read_text
    finally:
        stop(process)


def get(daemon, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", daemon.http_port, timeout=30)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return json.loads(body) if response.status == 200 else response.status


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=30)


def hear(probe, hz):
    until(lambda: peak_hz(probe.record(0.2)[1], RATE) == pytest.approx(hz, rel=0.02), hz)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_oscsend_sets_and_oscdump_gets_the_answer(daemon, tmp_path, transport):
    oscsend(daemon, "polyphony", "d", 7.2, transport=transport)
    with oscdump(daemon.reply_port, tmp_path / "dump") as dumped:

        def answered():
            oscsend(daemon, "polyphony", transport=transport)
            return "/concat/polyphony i 7" in dumped()

        assert until(answered, "the answer")


def test_oscdump_subscribes_to_changes_presets_and_meters(daemon, probe, tmp_path):
    with oscdump(port := free_port(), tmp_path / "dump") as dumped:
        until(lambda: oscsend(daemon, "subscribe", "i", port) or "/concat/presets" in dumped())
        probe.midi(0xB0, 22, 127)
        for line in (
            '/concat/presets sss "layered" "scale" "tremolo"', "/concat/polyphony i 16",
            "/concat/status/progress f 1.0", "/concat/meter/load f", '"scale.wav"',
        ):  # fmt: skip
            until(lambda line=line: line in dumped(), line)
        oscsend(daemon, "unsubscribe", "i", port)
        assert "/concat/error" not in dumped()


def test_meters_tell_the_truth(daemon, probe):
    def meter(name):
        return get(daemon, f"/concat/meter/{name}")["VALUE"]

    def loudest_grain():
        fields = meter("grains")[1:]
        return max(zip(fields[2::3], fields[::3], fields[1::3], strict=True), default=(0, "", 0))

    until(lambda: meter("input") == pytest.approx([-13.5, -10.5], abs=0.2), "the level")
    until(lambda: -25 < meter("output")[0] < -5, "the output")
    # Each note of the scale lasts 0.6 s, and 440 Hz is the thirteenth.
    until(lambda: 7.2 <= loudest_grain()[2] <= 7.8, "the grain")
    assert loudest_grain()[1] == "scale.wav"
    daemon.send("preset", "layered")
    until(lambda: not daemon.ask("status/loading"))
    daemon.send("layer/a", 0)
    until(lambda: loudest_grain()[1] == "low.wav", "the second layer's file")
    assert get(daemon, "/concat/status")["CONTENTS"].keys() == STATUS.keys()


@pytest.mark.parametrize("mode", ["1.0", "1.1"])
def test_tcp_answers_in_the_framing_that_it_is_sent(daemon, mode):
    with SimpleTCPClient("127.0.0.1", daemon.port, mode=mode) as client:
        client.send_message("/concat/fit", 0.25)
        client.send_message("/concat/fit")
        assert next(client.get_messages(30)).params == [0.25]


def test_a_future_bundle_waits_and_a_wrong_clock_does_not(daemon):
    address, due = ("127.0.0.1", daemon.port), time.time() + 0.3
    daemon.socket.sendto(bundle(packet("/concat/fit", 0.25), at=due + 3600), address)
    assert daemon.ask("fit") == 0.25
    daemon.socket.sendto(bundle(packet("/concat/fit", 0.5), at=due), address)
    until(lambda: daemon.ask("fit") == 0.5)
    assert time.time() >= due


def test_subscribers_that_vanished_make_way(daemon):
    ports = [free_port() for _ in range(MAX_SUBSCRIBERS + 5)]
    for port in ports:
        daemon.send("subscribe", port)
    with socket.socket(type=socket.SOCK_DGRAM) as late:
        late.settimeout(30)
        late.sendto(packet("/concat/subscribe"), ("127.0.0.1", daemon.port))
        until(
            lambda: OscMessage(late.recv(9999)).address == "/concat/meter/load" or None, "a meter"
        )
        late.sendto(packet("/concat/unsubscribe"), ("127.0.0.1", daemon.port))
    for port in ports:
        daemon.send("unsubscribe", port)
    assert daemon.ask("status/state") == "running"


def test_a_tcp_client_that_never_reads_is_cut_off(daemon, probe):
    with connect(daemon.port) as deaf, pytest.raises(ConnectionError):
        deaf.sendall(slip.encode(packet("/concat/subscribe")))
        while True:
            deaf.sendall(slip.encode(packet("/concat//*")) * 10)
            assert daemon.ask("status/state") == "running"
    daemon.wait_for("does not read")
    hear(probe, 440)


def test_connections_are_limited_and_come_free(daemon):
    def is_served(connection):
        with suppress(ConnectionError):
            connection.sendall(slip.encode(packet("/concat/fit")))
            return bool(connection.recv(99))

    with ExitStack() as stack:
        crowd = [stack.enter_context(connect(daemon.port)) for _ in range(MAX_CONNECTIONS + 2)]
        assert sum(bool(is_served(connection)) for connection in crowd) == MAX_CONNECTIONS
    with ExitStack() as stack:
        until(lambda: is_served(stack.enter_context(connect(daemon.port))))


def test_a_web_page_cannot_post_osc(daemon):
    with connect(daemon.port) as page:
        page.sendall(b"POST / HTTP/1.1\r\n\r\n" + slip.encode(packet("/concat/mix", 0.0)))
        assert b"not OSC" in page.recv(999)
    assert daemon.ask("mix") == 1


@pytest.mark.parametrize("message", [("preset", "../stage0"), ("save_as", "../out")])
def test_no_message_names_a_file_outside_the_folder(daemon, message):
    daemon.send(*message)
    assert message[1] in daemon.receive("error")


def test_oscquery(daemon):
    info = get(daemon, "/?HOST_INFO")
    assert (info["OSC_PORT"], info["EXTENSIONS"]["LISTEN"]) == (daemon.port, True)
    daemon.send("grain_length", 250)
    until(lambda: get(daemon, "/concat/grain_length?VALUE") == {"VALUE": [250]})
    node = get(daemon, "/")["CONTENTS"]["concat"]["CONTENTS"]["grain_length"]
    assert node == get(daemon, "/concat/grain_length")
    assert [node[key] for key in ("FULL_PATH", "TYPE", "ACCESS", "RANGE", "UNIT")] == [
        "/concat/grain_length", "f", 3, [{"MIN": 25, "MAX": 4000}], ["time.ms"],
    ]  # fmt: skip
    assert "mono" in get(daemon, "/concat/stereo?RANGE")["RANGE"][0]["VALS"]
    assert get(daemon, "/concat/preset?RANGE")["RANGE"] == [
        {"VALS": ["layered", "scale", "tremolo"]}
    ]
    assert get(daemon, "/1/fader1")["TYPE"] == "f"
    paths = ("/concat/save?VALUE", "/concat/fit?GABBA", "/concat/fitt")
    assert [get(daemon, path) for path in paths] == [204, 400, 404]


def test_http_checks_host_and_origin(daemon):
    here = f"localhost:{daemon.http_port}"
    assert get(daemon, "/", Host="rebound.example") == 403
    assert get(daemon, "/", Host=here, Origin="http://other.example") == 403
    assert get(daemon, "/", Host=here, Origin="http://localhost:1") == 403
    for origin in (f"http://{here}", "http://localhost:3000"):
        assert get(daemon, "/", Host=here, Origin=origin)["FULL_PATH"] == "/"
    with connect(daemon.http_port) as stray:
        stray.sendall(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert b"400" in stray.recv(99)


def test_websocket_listens_plays_and_subscribes(daemon):
    async def next_at(ws, address):
        while True:
            data = (await ws.receive(30)).data
            if isinstance(data, bytes) and (message := OscMessage(data)).address == address:
                return message.params

    async def converse():
        url = f"http://127.0.0.1:{daemon.http_port}/"
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as ws:
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect(url, origin="http://other.example")
            await ws.send_json({"COMMAND": "LISTEN", "DATA": "/concat/fit"})
            await ws.send_str("nonsense")
            assert "LISTEN" in (await next_at(ws, "/concat/error"))[0]
            oscsend(daemon, "fit", "f", 0.125)
            assert OscMessage(await ws.receive_bytes(timeout=30)).params == [0.125]
            await ws.send_json({"COMMAND": "IGNORE", "DATA": "/concat/fit"})
            await ws.send_bytes(bundle(packet("/concat/fit", 1), packet("/concat/preset", 0)))
            assert await ws.receive_json(timeout=30) == {
                "COMMAND": "PATH_CHANGED",
                "DATA": "/concat",
            }
            await ws.send_bytes(packet("/concat/subscribe"))
            assert await next_at(ws, "/concat/layer/b") == [1]
            assert len(await next_at(ws, "/concat/meter/output")) == 2

    asyncio.run(converse())


def test_a_websocket_that_never_reads_is_cut_off(daemon):
    asks = packet("/concat//*")
    frame = bytes([0x82, 0x80 | len(asks), 0, 0, 0, 0]) + asks  # Binary, with a mask of zeros.
    with connect(daemon.http_port) as deaf, pytest.raises(ConnectionError):
        deaf.sendall(
            b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        assert b" 101 " in deaf.recv(999)
        while True:
            deaf.sendall(frame)
            assert daemon.ask("status/state") == "running"
    daemon.wait_for("cut off a WebSocket client")


def test_a_keyboard_plays_it_with_no_input(daemon, probe):
    probe.sound = SILENCE
    probe.midi(0x90, 72, 127)
    hear(probe, 523)
    probe.midi(0xE0, 127, 127)
    hear(probe, 587)
    probe.midi(0xE0, 0, 64)
    probe.midi(0x90, 72, 0)
    until(lambda: rms(probe.record(0.1)[1]) < 1e-3, "silence")
    oscsend(daemon, "note", "ii", 64, 127)
    hear(probe, 330)


def test_jack_midi_in_pairs_and_feedback_out(daemon, probe):
    probe.midi_at_once((0xFE,), (0xF0, 1, 2, 3, 0xF7), (0xB0, 33, 127), (0xF8,), (0xB0, 1, 127))
    until(lambda: daemon.ask("grain_length") == 4000, "the pair")
    daemon.send("grain_length/norm", 0.5)
    until(lambda: {(0xB0, 1, 64), (0xB0, 33, 0)} <= set(probe.midi_heard), "feedback")


@pytest.mark.parametrize("how", ["unpatched", "closed"])
def test_a_keyboard_that_goes_from_jack_leaves_nothing_stuck(daemon, jackd, how):
    with Probe(jackd, [0], audio_ports=()) as keyboard:
        keyboard.player.connect(keyboard.midi_out, "concat:midi_in")
        keyboard.midi(0x90, 60, 99)
        keyboard.midi(0xB0, 64, 127)
        until(lambda: (daemon.ask("note/held"), daemon.ask("freeze")) == (1, 1), "the pedal")
        if how == "unpatched":
            keyboard.midi_out.disconnect()
        else:
            keyboard.player.close()
        until(lambda: (daemon.ask("note/held"), daemon.ask("freeze")) == (0, 0), "the release")


def test_a_named_port_comes_back_after_a_replug(daemon, jackd):
    if os.path.exists("/dev/snd/seq"):
        pytest.skip("RtMidi is on ALSA here, not on this JACK server")
    for value in (0, 127):
        box, heard = jackd.client("knobbox"), []
        out, lamps = box.midi_outports.register("out"), box.midi_inports.register("in")

        @box.set_process_callback
        def _(_frames, out=out, lamps=lamps, heard=heard, value=value):
            heard += [bytes(data) for _, data in lamps.incoming_midi_events()]
            out.clear_buffer()
            if heard:
                out.write_midi_event(0, (0xB0, 5, value))

        with box:
            until(lambda value=value: daemon.ask("note_sustain") == value / 127, "the knob")
            name = out.name
        assert any(message[:2] == b"\xb0\x05" for message in heard)
        daemon.wait_for(f"{name} has gone")


def test_a_preset_s_lfo_moves_the_sound_and_not_the_knob(daemon, probe):
    daemon.send("mix", 0)
    daemon.send("preset", "tremolo")

    def swing_db():
        levels = [rms(part) for part in np.array_split(probe.record(0.6)[1], 12)]
        return 20 * np.log10(max(levels) / max(min(levels), 1e-9))

    until(lambda: swing_db() == pytest.approx(20.8, abs=0.5), "a fifth of 104 dB")
    assert daemon.ask("output_gain") == 0


def test_send(daemon):
    def send(*words):
        result = run("send", "--osc-port", daemon.port, *words)
        return result.returncode, (result.stdout + result.stderr).strip()

    assert send("pitch_shift", -99) == (0, "-24.0")
    assert send("preset", "layered") == (0, "layered")
    assert send("reload") == (0, "reloading")
    assert send("{mix,freeze}") == (0, "/concat/mix 1.0\n/concat/freeze 0")
    assert send("fit", "loud") == (1, "error: fit needs a number (0 to 1), not 'loud'")


def test_only_loopback_listens_and_the_banner_says_so(daemon):
    assert "--lan lets a tablet in" in daemon.log
    for port in (daemon.port, daemon.http_port):
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.2", port))
