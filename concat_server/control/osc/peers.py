"""Who sent an OSC message, and where answers may go."""

import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

Outlet = Callable[[bytes], None]  # Sends a packet without waiting. Equal ones go to one place.


@dataclass(frozen=True, slots=True)
class UdpOutlet:
    udp: socket.socket
    host: str
    port: int

    def __call__(self, packet: bytes) -> None:
        with suppress(OSError):  # Nobody there, or no room: UDP may lose a packet anyway.
            self.udp.sendto(packet, (self.host, self.port))


class Peer(NamedTuple):
    transport: Literal["udp", "tcp", "ws"]
    host: str
    port: int
    outlet: Outlet

    def __str__(self) -> str:
        return f"{self.transport} {self.host}:{self.port}"


class Caller(NamedTuple):
    """One message's sender and address. It serves as the origin of the moves that it makes."""

    peer: Peer
    address: str
