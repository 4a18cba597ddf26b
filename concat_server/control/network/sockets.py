"""Claims ports, and takes connections within limits."""

import asyncio
import errno
import logging
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

from concat_server.config.rig.osc_section import HTTP_PORT, OscRig
from concat_server.control.network.access import LOOPBACK, LOOPBACK_6, Access
from concat_server.control.traffic_monitor import Ration
from concat_server.errors import ConcatError

MAX_CONNECTIONS = 32  # On each listening socket.
MAX_UNSENT_BYTES = 256 * 1024  # A client that falls this far behind is cut off.
_UDP_BUFFER_BYTES = 4 << 20  # Rides out a pause of the control process, if the system grants it.
log = logging.getLogger(__name__)


class Sockets:
    """Make this first: a clash of ports should not cost a whole corpus's analysis.

    `udp`, `tcp` and `http` each have an IPv4 socket, and then one for ::1 if the system has that.
    """

    def __init__(self, rig: OscRig) -> None:
        host = "0.0.0.0" if rig.lan else LOOPBACK
        self._all: list[socket.socket] = []
        try:
            self.udp = [self._bind(host, socket.SOCK_DGRAM, rig.port, "OSC")]
            self.tcp = [self._bind(host, socket.SOCK_STREAM, rig.port, "OSC")]
            self.http = [self._bind_http(host, rig.http_port)]
        except ConcatError:
            self.close()
            raise
        self.http_port: int = self.http[0].getsockname()[1]
        for sockets, protocol in ((self.udp, "OSC"), (self.tcp, "OSC"), (self.http, "HTTP")):
            self._add_ipv6(sockets, protocol)
        for udp in self.udp:
            for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                with suppress(OSError):
                    udp.setsockopt(socket.SOL_SOCKET, option, _UDP_BUFFER_BYTES)

    def close(self) -> None:
        for claimed in self._all:
            claimed.close()

    def _add_ipv6(self, sockets: list[socket.socket], protocol: str) -> None:
        """For `localhost`. Never more than loopback: IPv6 has no router to hide behind."""
        try:
            port = sockets[0].getsockname()[1]
            sockets.append(self._bind(LOOPBACK_6, sockets[0].type, port, protocol))
        except ConcatError as error:
            if getattr(error.__cause__, "errno", None) == errno.EADDRINUSE:
                log.warning("another program has port %d of ::1, so send to 127.0.0.1", port)

    def _bind_http(self, host: str, port: int | None) -> socket.socket:
        try:
            return self._bind(host, socket.SOCK_STREAM, port or HTTP_PORT, "HTTP")
        except ConcatError:
            if port:
                raise
            return self._bind(host, socket.SOCK_STREAM, 0, "HTTP")  # Nobody asked for it: play on.

    def _bind(self, host: str, kind: socket.SocketKind, port: int, protocol: str) -> socket.socket:
        try:
            claimed = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
            self._all.append(claimed)
            if kind == socket.SOCK_STREAM and sys.platform != "win32":
                claimed.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # For a restart.
            claimed.bind((host, port))
            if kind == socket.SOCK_STREAM:
                claimed.listen()
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise ConcatError(
                f"cannot listen on {protocol} port {port}: {cause}; "
                f"choose another with --{protocol.lower()}-port"
            ) from error
        claimed.setblocking(False)
        return claimed


async def accept(
    listener: socket.socket, protocol: Callable[[], asyncio.Protocol], access: Access
) -> None:
    """Serves until it is cancelled, and then cuts every connection."""
    loop, warnings = asyncio.get_running_loop(), Ration(1)
    transports: list[asyncio.Transport] = []
    try:
        while True:
            try:
                connection, (host, *_) = await loop.sock_accept(listener)
            except OSError:  # It hung up already, or no file can be opened just now.
                await asyncio.sleep(0.1)
                continue
            transports = [transport for transport in transports if not transport.is_closing()]
            if (is_full := len(transports) >= MAX_CONNECTIONS) and warnings.take():
                log.warning("refusing %s: there are %d connections", host, MAX_CONNECTIONS)
            if is_full or not access.admits(host):
                connection.close()
                continue
            try:
                _keep_alive(connection)
                transports.append((await loop.connect_accepted_socket(protocol, connection))[0])
            except OSError:
                connection.close()
    finally:
        for transport in transports:
            transport.abort()


def _keep_alive(connection: socket.socket) -> None:
    """A tablet that walks out of range says nothing, and would hold its place for good."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_UNSENT_BYTES // 4)
    for name, value in (("TCP_KEEPIDLE", 30), ("TCP_KEEPINTVL", 10), ("TCP_KEEPCNT", 3)):
        with suppress(AttributeError, OSError):  # Not every system that names one takes it.
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
