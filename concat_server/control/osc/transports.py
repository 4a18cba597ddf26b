"""OSC over UDP and TCP."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from typing import Any

from concat_server.control.network.access import Access
from concat_server.control.network.sockets import MAX_UNSENT_BYTES
from concat_server.control.osc.peers import Peer, UdpOutlet
from concat_server.control.osc.router import OscRouter
from concat_server.control.osc.tcp_framing import TcpFraming
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

_TURN_S = 0.001  # A flood gives way to MIDI and the timers after this long.
log = logging.getLogger(__name__)


class OscDatagrams:
    """Reads the socket itself: on Windows, asyncio's transport stops for good at one error."""

    def __init__(self, udp: socket.socket, router: OscRouter, access: Access) -> None:
        self._udp, self._router, self._access = udp, router, access
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(udp, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._udp)

    def _read(self) -> None:
        """Takes the backlog too. At one packet a turn, other work could leave OSC behind."""
        ends = clock_s() + _TURN_S
        while True:
            try:
                data, (host, port, *_) = self._udp.recvfrom(65536)
            except OSError:  # There is no more, or Windows says that an answer found no listener.
                return
            if self._access.admits(host):
                self._router.receive(
                    data, Peer("udp", host, port, UdpOutlet(self._udp, host, port))
                )
            if clock_s() >= ends:
                return


class OscStream(asyncio.Protocol):
    def __init__(self, router: OscRouter) -> None:
        self._router, self._framing = router, TcpFraming()
        self._loop = asyncio.get_running_loop()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        host, port, *_ = transport.get_extra_info("peername") or ("127.0.0.1", 0)
        self._peer = Peer("tcp", host, port, self._send)

    def connection_lost(self, _: Exception | None) -> None:
        self._router.feedback.hang_up(self._peer)

    def data_received(self, data: bytes) -> None:
        try:
            self._work_through(self._framing.packets(data))
        except ConcatError as error:
            self._give_up(error)

    def _work_through(self, packets: Iterator[bytes]) -> None:
        ends = self._loop.time() + _TURN_S
        try:
            for packet in packets:
                self._router.receive(packet, self._peer)
                if self._loop.time() > ends:
                    self._transport.pause_reading()
                    self._loop.call_soon(self._work_through, packets)
                    return
        except ConcatError as error:
            self._give_up(error)
        self._transport.resume_reading()

    def _give_up(self, error: ConcatError) -> None:
        self._router.feedback.complain(self._peer, f"{self._peer}: {error}")
        self._transport.close()

    def _send(self, packet: bytes) -> None:
        if self._transport.is_closing():
            return
        self._transport.write(self._framing.frame(packet))
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            log.warning("cut off %s, which does not read what it is sent", self._peer)
            self._transport.abort()
