"""OSC and HTTP on both of the addresses that `localhost` may stand for."""

import asyncio
import http.client
import socket
from contextlib import closing
from types import SimpleNamespace

import pytest
from pythonosc import slip
from pythonosc.osc_message import OscMessage

from concat_server.config.rig.osc_section import OscRig
from concat_server.control.network.access import Access
from concat_server.control.network.sockets import Sockets
from concat_server.control.osc.transports import OscDatagrams
from concat_server.system.event_loop import FineLoop
from tests.support.daemon import Daemon, run
from tests.support.osc_packets import packet
from tests.support.ports import free_port
from tests.support.waiting import PATIENCE_S


def udp_at(host, port=0):
    udp = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind((host, port))
    udp.settimeout(PATIENCE_S)
    return udp


@pytest.fixture(scope="module")
def ipv6():
    try:
        udp_at("::1").close()
    except OSError:
        pytest.skip("this machine has no IPv6")


@pytest.fixture(scope="module")
def daemon(ipv6, scale_file, tmp_path_factory):
    (rig := tmp_path_factory.mktemp("rig") / "rig.yaml").write_text("osc: {allow: 127.0.0.1}")
    with Daemon("--config", rig, "--corpus", scale_file, "--backend", "file") as daemon:
        yield daemon


@pytest.mark.parametrize("listens_on", ["127.0.0.1", "::1"])
def test_udp_by_ipv6_is_answered_at_its_source_and_at_either_reply_port(daemon, listens_on):
    with udp_at("::1") as sender, udp_at(listens_on, daemon.reply_port) as listener:
        for message in (packet("/concat/polyphony", 7), packet("/concat/polyphony")):
            sender.sendto(message, ("::1", daemon.port))
        assert [OscMessage(udp.recv(99)).params for udp in (sender, listener)] == [[7], [7]]


def test_tcp_http_and_send_by_ipv6(daemon):
    with socket.create_connection(("::1", daemon.port), PATIENCE_S) as tcp:
        tcp.sendall(slip.encode(packet("/concat/mix")))
        assert OscMessage(slip.decode(tcp.recv(99))).params == [1]
    for name in ("localhost", "[::1]"):
        with closing(http.client.HTTPConnection("::1", daemon.http_port, PATIENCE_S)) as web:
            web.request("GET", "/concat/mix?VALUE", headers={"Host": f"{name}:{daemon.http_port}"})
            assert web.getresponse().read() == b'{"VALUE": [1.0]}'
    assert run("send", "--host", "::1", "--osc-port", daemon.port, "mix").stdout == "1.0\n"


def test_a_port_that_is_taken_on_ipv6_alone_is_named_and_no_obstacle(ipv6, caplog):
    rig = OscRig(port=free_port(), http_port=free_port())
    with udp_at("::1", rig.port), closing(Sockets(rig)) as sockets:
        assert (len(sockets.udp), len(sockets.tcp)) == (1, 2)
    assert f"port {rig.port} of ::1" in caplog.text


def test_reading_goes_on_after_an_answer_found_no_listener():
    """Windows reports that as an error of the next read."""

    class WindowsSocket(socket.socket):
        bounces = 2

        def recvfrom(self, size):
            if self.bounces:
                self.bounces -= 1
                raise ConnectionResetError
            return super().recvfrom(size)

    async def listen():
        heard = asyncio.Queue()
        router = SimpleNamespace(receive=lambda data, _peer: heard.put_nowait(data))
        with WindowsSocket(type=socket.SOCK_DGRAM) as udp, udp_at("127.0.0.1") as sender:
            udp.bind(("127.0.0.1", 0))
            udp.setblocking(False)
            with closing(OscDatagrams(udp, router, Access(OscRig()))):
                sender.sendto(b"next", udp.getsockname())
                return await asyncio.wait_for(heard.get(), PATIENCE_S)

    with asyncio.Runner(loop_factory=FineLoop) as runner:
        assert runner.run(listen()) == b"next"
