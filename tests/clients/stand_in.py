"""What the stand-ins for Max and TouchOSC share: a UDP link, and waiting on the daemon."""

import socket

import pytest
from pythonosc.osc_message import OscMessage

from concat_server.engine.parameters import PARAMETERS
from scripts.clients import surface
from tests.support.osc_packets import packet
from tests.support.ports import free_port
from tests.support.waiting import until

KNOBS = list(PARAMETERS.values())
PRESETS = ["alpha", "big bells", "coda"]


def of_kind(*kinds, among=KNOBS):
    return [knob for knob in among if surface.control(knob) in kinds]


def elsewhere(knob):
    """A value that is neither the default nor the lowest."""
    values = map(knob.from_norm, (0.2, 0.6, 1))
    return next(value for value in values if value not in (knob.default, knob.from_norm(0)))


def nudge(daemon, path, *args):
    """A move by another controller. One that kept matching the feedback would pass for an echo."""
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.sendto(packet(f"/concat/{path}", *args), ("127.0.0.1", daemon.port))


def settle(daemon):
    until(lambda: not daemon.ask("status/loading"), "the load")


def reset(daemon):
    """Puts back the first preset and every default."""
    nudge(daemon, "preset", PRESETS[0])
    settle(daemon)
    for knob in of_kind("dial", "switch", "menu"):
        nudge(daemon, knob.name, "auto" if knob.default is None else knob.default)
    settle(daemon)


def reaches(daemon, path, value):
    expected = value if isinstance(value, str) else pytest.approx(value, rel=1e-3, abs=1e-4)
    until(lambda: daemon.ask(path) == expected, f"{path} to be {value}")
    daemon.ask("status/state")  # Commits the move. One undone in the same instant is never news.


class Link:
    """Sends from one port and listens on another, as both programs do."""

    def __init__(self, daemon_port, listen_port=0):
        self._to, self.sent = ("127.0.0.1", daemon_port), []
        self._out, self._in = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        self._in.bind(("127.0.0.1", listen_port or free_port()))
        self._in.setblocking(False)
        self.port = self._in.getsockname()[1]

    def send(self, address, *args):
        self.sent.append((address, *args))
        self._out.sendto(packet(address, *args), self._to)

    def arrivals(self):
        while True:
            try:
                message = OscMessage(self._in.recv(65536))
            except BlockingIOError:
                return
            yield [message.address, *message.params]

    def close(self):
        self.send("/concat/unsubscribe")
        self._out.close()
        self._in.close()
