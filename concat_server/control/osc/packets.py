"""OSC packets to and from bytes.

Reading is done here because python-osc pads a truncated float with zeros, which would move a
knob, and misreads whatever follows a symbol or a character.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pythonosc.osc_message_builder import OscMessageBuilder

from concat_server.errors import ConcatError

MAX_PACKET_BYTES = 16_384
MAX_ADDRESS_BYTES = 256
MAX_MESSAGES = 256  # In one packet.
MAX_DEPTH = 8  # Of bundles within bundles.
_BUNDLE = b"#bundle\0"
_NTP_EPOCH_S = 2_208_988_800
_NUMBERS = {
    tag: struct.Struct(f">{code}") for tag, code in zip("ihfdtc", "iqfdQI", strict=True)
} | dict.fromkeys("rm", struct.Struct("4s"))
_CONSTANTS = {"T": True, "F": False, "N": None, "I": True}


class Message(NamedTuple):
    address: str
    args: Sequence[Any]
    time_tag: int = 1  # The 1 means "at once".


def seconds_until(time_tag: int, now: float) -> float:
    """How far `time_tag` is ahead of the Unix time `now`. Its seconds wrap round in 2036."""
    if time_tag <= 1:
        return 0.0
    return (time_tag / 2**32 - _NTP_EPOCH_S - now + 2**31) % 2**32 - 2**31


def encode(address: str, args: Sequence[Any] = ()) -> bytes:
    builder = OscMessageBuilder(address)
    for arg in args:
        if isinstance(arg, str):  # File names need not be valid text.
            arg = arg.replace("\0", "").encode(errors="replace").decode()
        builder.add_arg(arg)
    return builder.build().dgram


def decode(packet: bytes, *, most_bytes: int = MAX_PACKET_BYTES) -> list[Message]:
    """Every message in the packet, in order. If any part is damaged, none is given."""
    if len(packet) > most_bytes:
        raise ConcatError(f"an OSC packet may have {most_bytes} bytes, not {len(packet)}")
    try:
        messages = list(_elements(packet, 1, 0))
    except (struct.error, IndexError) as error:
        raise ConcatError("not a valid OSC packet: it is cut short") from error
    except ValueError as error:
        raise ConcatError(f"not a valid OSC packet: {error}") from error
    if len(messages) > MAX_MESSAGES:
        raise ConcatError(f"a bundle may have {MAX_MESSAGES} messages, not {len(messages)}")
    return messages


def _elements(packet: bytes, time_tag: int, depth: int) -> Iterator[Message]:
    if not packet.startswith(_BUNDLE):
        yield _message(packet, time_tag)
        return
    if depth == MAX_DEPTH:
        raise ValueError(f"bundles are nested more than {MAX_DEPTH} deep")
    time_tag, at = max(time_tag, _NUMBERS["t"].unpack_from(packet, 8)[0]), 16
    while at < len(packet):
        element, at = _blob(packet, at)
        yield from _elements(element, time_tag, depth + 1)


def _message(packet: bytes, time_tag: int) -> Message:
    if not packet.startswith(b"/"):
        raise ValueError("it starts with neither / nor #bundle")
    address, at = _text(packet, 0)
    if at > MAX_ADDRESS_BYTES:
        raise ValueError(f"its address is over {MAX_ADDRESS_BYTES} bytes long")
    if at == len(packet):  # Old senders leave out an empty list of types.
        return Message(address, (), time_tag)
    tags, at = _text(packet, at)
    if not tags.startswith(","):
        raise ValueError("its type tags are missing")
    args: list[Any] = []
    arg: Any
    for tag in tags[1:]:
        if number := _NUMBERS.get(tag):
            (arg,), at = number.unpack_from(packet, at), at + number.size
            if tag == "f":  # So that 0.7 is not saved as 0.699999988.
                arg = float(f"{arg:.7g}")
            elif tag == "c":
                arg = chr(arg & 0xFF)
        elif tag in "sS":
            arg, at = _text(packet, at)
        elif tag == "b":
            arg, at = _blob(packet, at)
        elif tag in _CONSTANTS:
            arg = _CONSTANTS[tag]
        elif tag in "[]":
            continue
        else:
            raise ValueError(f"unknown type tag {tag!r}")
        args.append(arg)
    return Message(address, args, time_tag)


def _text(packet: bytes, at: int) -> tuple[str, int]:
    end = packet.find(0, at)
    if end < 0 or end | 3 >= len(packet):
        raise IndexError
    return packet[at:end].decode(errors="replace"), (end | 3) + 1


def _blob(packet: bytes, at: int) -> tuple[bytes, int]:
    (size,), at = _NUMBERS["c"].unpack_from(packet, at), at + 4
    if (end := at + size + -size % 4) > len(packet):
        raise IndexError
    return packet[at : at + size], end
