"""The rig file's `osc:` section."""

import ipaddress
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from concat_server.config.rig import map_targets
from concat_server.config.rig.map_targets import Target, read_targets
from concat_server.config.syntax.document import Item

AXES = ("x", "y", "z")
HTTP_PORT = 8088


@dataclass(frozen=True)
class OscMap:
    address: str
    axes: tuple[tuple[Target, ...], ...]  # What each argument moves.
    span: tuple[float, float] = (0.0, 1.0)  # What the control sends.
    feedback: bool = True


@dataclass(frozen=True)
class OscRig:
    port: int = 8000
    reply_port: int = 9000
    http_port: int | None = None  # None is `HTTP_PORT`, or any free one if that is taken.
    lan: bool = False
    allow: tuple[str, ...] | None = None  # Addresses, networks or names; None lets anyone in.
    names: tuple[str, ...] = ()  # What else this machine is called in a browser.
    origins: tuple[str, ...] = ()  # Other sites whose pages may use the HTTP port.
    meter_hz: float = 20.0
    map: tuple[OscMap, ...] = ()


def _address(item: Item) -> str:
    if not re.fullmatch(r"(/[^\s#*,/?\[\]{}]+)+", address := item.text()):
        raise item.error(f"expected an OSC address such as /1/fader1, not '{address}'")
    if address.split("/")[1] == "concat":
        raise item.error("addresses under /concat are built in; choose another")
    return address


def _map(item: Item) -> OscMap:
    fields = item.fields(("address", "from", "feedback", *AXES, *map_targets.KEYS))
    if "address" not in fields:
        raise item.error("an OSC map needs 'address:'")
    if ("to" in fields) == any(axis in fields for axis in AXES):
        raise item.error("an OSC map needs 'to:', or else 'x:' and 'y:' for a pad")
    moved = [fields["to"]] if "to" in fields else [fields.get(axis) for axis in AXES]
    while moved[-1] is None:
        moved.pop()
    span = [0.0, 1.0]
    if "from" in fields:
        span = [end.number(-1e9, 1e9) for end in fields["from"].entries()]
        if len(span) != 2 or span[0] == span[1]:
            raise fields["from"].error("expected two different numbers, such as [0, 127]")
    axes = tuple(read_targets(to, fields) if to else () for to in moved)
    feedback = "feedback" not in fields or fields["feedback"].flag()
    return OscMap(_address(fields["address"]), axes, (span[0], span[1]), feedback)


def _maps(item: Item) -> tuple[OscMap, ...]:
    maps: dict[str, OscMap] = {}
    for entry in item.entries():
        if (mapped := _map(entry)).address in maps:
            raise entry.error(f"{mapped.address} is mapped twice; give one 'to:' a list instead")
        maps[mapped.address] = mapped
    return tuple(maps.values())


def _host(item: Item) -> str:
    if not re.fullmatch(r"(?=.*[A-Za-z])[\w-]+(\.[\w-]+)*", text := item.text()):
        try:
            ipaddress.IPv4Network(text, strict=False)
        except ValueError as error:
            cause = (
                f"expected an IPv4 address, a network such as 10.0.0.0/24 or a name, not '{text}'"
            )
            raise item.error(cause) from error
    return text.lower()


def _origin(item: Item) -> str:
    if not re.fullmatch(r"https?://[^/\s]+", origin := item.text().lower().rstrip("/")):
        raise item.error(f"expected an origin such as http://localhost:3000, not '{item.text()}'")
    return origin


def _port(item: Item) -> int:
    return item.integer(1, 65535)


READERS: dict[str, Callable[[Item], Any]] = {
    "port": _port,
    "reply_port": _port,
    "http_port": _port,
    "lan": Item.flag,
    "allow": lambda item: tuple(map(_host, item.entries())),
    "names": lambda item: tuple(map(_host, item.entries())),
    "origins": lambda item: tuple(map(_origin, item.entries())),
    "meter_hz": lambda item: item.number(0, 30),
    "map": _maps,
}
