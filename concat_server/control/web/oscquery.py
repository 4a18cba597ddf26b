"""The OSC namespace as OSCQuery's JSON (github.com/Vidvox/OSCQueryProposal)."""

from collections.abc import Mapping
from typing import Any

from concat_server.control.osc.methods import Method
from concat_server.engine.parameters import Parameter

Node = dict[str, Any]
OPTIONAL = ("ACCESS", "VALUE", "RANGE", "DESCRIPTION", "UNIT", "CLIPMODE", "TAGS")
ATTRIBUTES = ("FULL_PATH", "CONTENTS", "TYPE", "DEFAULT_VALUE", "DETENTS", *OPTIONAL)
READABLE, WRITABLE = 1, 2
_UNITS = {"ms": "time.ms", "dB": "gain.db", "bpm": "time.bpm", "samples": "time.samples"}


def host_info(name: str, osc_port: int) -> Node:
    extensions = dict.fromkeys((*OPTIONAL, "LISTEN", "PATH_CHANGED"), True)
    return {"NAME": name, "EXTENSIONS": extensions, "OSC_PORT": osc_port, "OSC_TRANSPORT": "UDP"}


def node_at(path: str, methods: Mapping[str, Method]) -> Node | None:
    """`path` and everything under it. A parameter is both a method and a container."""
    path = path.rstrip("/")
    top = None
    for address, method in methods.items():
        if address != path and not address.startswith(f"{path}/"):
            continue
        node = top = top or _container(path or "/")
        for name in filter(None, address[len(path) :].split("/")):
            inner = f"{node['FULL_PATH'].rstrip('/')}/{name}"
            node = node.setdefault("CONTENTS", {}).setdefault(name, _container(inner))
        node.update(_attributes(method))
    return top


def _container(path: str) -> Node:
    return {"FULL_PATH": path, "ACCESS": 0}


def _attributes(method: Method) -> Node:
    access = READABLE * bool(method.read) + WRITABLE * bool(method.write)
    node: Node = {"DESCRIPTION": method.help, "ACCESS": access, "TYPE": method.types or "N"}
    if method.read:
        values = list(method.read())
        if method.knob and method.knob.default is None and values == ["auto"]:
            node["VALUE"] = [None]
        else:
            node["VALUE"] = values
            node["TYPE"] = "".join(map(_tag, values))
    if method.choices:
        node["RANGE"] = [{"VALS": list(method.choices())}]
    if method.knob:
        # A pad's axes share a range; a glide's time has none.
        count, rest = len(method.types), len(method.types) - 1
        spread = count if method.read else 1
        node["RANGE"] = [_range(method.knob)] * spread + [None] * (count - spread)
        node["CLIPMODE"] = ["both"] * spread + ["none"] * (count - spread)
        if unit := method.knob.unit:
            node["UNIT"] = [_UNITS.get(unit, unit), *["time.ms"] * rest]
        if method.follows == method.knob.name:
            node["DEFAULT_VALUE"] = [method.knob.default]
        if method.knob.detents:
            node["DETENTS"] = list(method.knob.detents)
        if tags := _tags(method.knob):
            node["TAGS"] = tags
    return node


def _tag(value: object) -> str:
    return "s" if isinstance(value, str) else "f" if isinstance(value, float) else "i"


def _range(knob: Parameter) -> Node:
    return {"VALS": list(knob.choices)} if knob.choices else {"MIN": knob.low, "MAX": knob.high}


def _tags(knob: Parameter) -> list[str]:
    """What a page needs to draw the knob, and the standard attributes cannot say."""
    facts: dict[str, bool] = {knob.curve: knob.curve != "linear", "rebuilds": knob.rebuilds}
    facts |= {"auto": knob.default is None, "switch": knob.kind == "switch"}
    return [tag for tag, applies in facts.items() if applies]
