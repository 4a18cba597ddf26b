"""Finds the packets in a TCP stream: SLIP (OSC 1.1), or a length before each (OSC 1.0)."""

from collections.abc import Iterator

from pythonosc import slip

from concat_server.control.osc.packets import MAX_PACKET_BYTES
from concat_server.errors import ConcatError

_TOO_LONG = f"an OSC packet may have {MAX_PACKET_BYTES} bytes at most"


class TcpFraming:
    """The first byte tells which kind it is: a length that is allowed always starts with 0."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self._is_slip: bool | None = None

    def frame(self, packet: bytes) -> bytes:
        return slip.encode(packet) if self._is_slip else len(packet).to_bytes(4, "big") + packet

    def packets(self, data: bytes) -> Iterator[bytes]:
        """Raises ConcatError where the stream can no longer be followed."""
        if data and self._is_slip is None:
            # Any web page can post to this port, so what starts like HTTP must go no further.
            if data[0] not in b"\0/#" + slip.END:
                raise ConcatError("this is not OSC over TCP")
            self._is_slip = data[0] != 0
        self._unread += data
        return self._slipped() if self._is_slip else self._counted()

    def _slipped(self) -> Iterator[bytes]:
        *frames, self._unread = self._unread.split(slip.END)
        for frame in filter(None, frames):
            # As RFC 1055 advises, a stray escape is left for the packet's reader to judge.
            frame = frame.replace(slip.ESC + slip.ESC_END, slip.END)
            yield bytes(frame.replace(slip.ESC + slip.ESC_ESC, slip.ESC))
        if len(self._unread) > 2 * MAX_PACKET_BYTES:
            raise ConcatError(_TOO_LONG)

    def _counted(self) -> Iterator[bytes]:
        while len(self._unread) >= 4:
            if (size := int.from_bytes(self._unread[:4], "big")) > MAX_PACKET_BYTES:
                raise ConcatError(_TOO_LONG)
            if len(self._unread) < 4 + size:
                return
            packet = bytes(self._unread[4 : 4 + size])
            del self._unread[: 4 + size]
            if packet:
                yield packet
