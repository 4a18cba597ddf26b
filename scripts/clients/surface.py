"""What all the clients share: ports, labels, and which section a parameter falls in."""

from collections.abc import Iterable
from typing import Literal

from concat_server.config.rig.osc_section import OscRig
from concat_server.control.console import is_trigger
from concat_server.control.osc.methods import ROOT
from concat_server.engine.parameters import Parameter

HOST, PORT, REPLY_PORT = "127.0.0.1", OscRig().port, OscRig().reply_port
# One process gets a given UDP port, so each client has its own and all can run together.
CONTROLLER_PORT, DEVICE_PORT, PD_PORT = REPLY_PORT + 1, REPLY_PORT + 2, REPLY_PORT + 3
# Meters flow all the time, so silence means a server that is off or has forgotten us.
RETRY_MS = 2000
OFFLINE_MS = 5000
METER_FLOOR_DB = -60
WHOLE_PRESET = "All"  # First in a menu of layers.
FOLLOW_HINT = "Drops the chosen layer's own values, so that it follows the preset"
MAP_PAD = ("map_x", "map_y")

Control = Literal["dial", "switch", "button", "menu"]
_UNITS = {"semitones": "st", "samples": ""}


def address(path: str) -> str:
    return f"{ROOT}/{path}"


def title(knob: Parameter) -> str:
    return knob.name.replace("_", " ").capitalize()


def unit(knob: Parameter) -> str:
    return _UNITS.get(knob.unit, knob.unit)


def number_format(knob: Parameter) -> str:
    """For printf, with its unit."""
    span = knob.high - knob.low
    places = 0 if knob.kind == "integer" or span > 200 else 1 if span > 10 else 2
    return f"%.{places}f {unit(knob)}".strip()


def meaning(knob: Parameter) -> str:
    return knob.help.replace("`", "")


def control(knob: Parameter) -> Control:
    if is_trigger(knob):
        return "button"
    return "menu" if knob.choices else "switch" if knob.kind == "switch" else "dial"


def has_auto(knob: Parameter) -> bool:
    return knob.default is None


def resting(knob: Parameter) -> float:
    """The number that a control shows until the server has been heard."""
    if knob.choices:
        return knob.choices.index(knob.default)
    return knob.low if knob.default is None else float(knob.default)


def sections(knobs: Iterable[Parameter]) -> dict[str, list[Parameter]]:
    """Each holds its dials first. A parameter that is new to the table lands by its traits."""
    found: dict[str, list[Parameter]] = {"Play": [], "Map": [], "Notes": [], "Search": []}
    for knob in sorted(knobs, key=lambda knob: control(knob) != "dial"):
        if knob.name.startswith("map_") or knob.name in ("drone", "one_shot", "quantise"):
            found["Map"].append(knob)
        elif knob.name.startswith(("note_", "bend_")):
            found["Notes"].append(knob)
        elif knob.rebuilds or has_auto(knob) or knob.name in ("iterations", "repeat_gap"):
            found["Search"].append(knob)
        else:
            found["Play"].append(knob)
    return found
