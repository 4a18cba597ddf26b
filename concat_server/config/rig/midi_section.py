"""The rig file's `midi:` section."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from concat_server.config.knobs import LAYER
from concat_server.config.rig import map_targets
from concat_server.config.rig.map_targets import Target, read_targets
from concat_server.config.syntax.document import Item
from concat_server.engine.parameters import PARAMETERS
from concat_server.system.places import own_state

# Sources that have a number, with the highest. Controllers 120 and up are mode messages.
NUMBERED = {"cc": 119, "cc14": 31, "nrpn": 16_383, "note": 127, "poly_aftertouch": 127}
UNNUMBERED = ("bend", "aftertouch")
CODINGS = ("twos_complement", "binary_offset", "signed_bit", "signed_bit_2")
SUSTAIN_CC = 64
LEARNED_FILE = "midi-learned.yaml"


@dataclass(frozen=True)
class Scope:
    """Where messages are taken from. None is anywhere."""

    port: str | None = None
    channel: int | None = None  # From 1.


@dataclass(frozen=True)
class MidiMap:
    kind: str
    number: int
    targets: tuple[Target, ...]
    scope: Scope = Scope()
    relative: str | None = None
    step: float = 1 / 127  # Of the travel, for each click of an encoder.
    pickup: bool | None = None  # None follows the section's.
    smooth_ms: float = 0.0
    hysteresis: float | None = None  # None is half a step on stepped parameters.
    feedback: bool = True

    @property
    def source(self) -> str:
        return f"{self.kind} {self.number}" if self.kind in NUMBERED else self.kind


@dataclass(frozen=True)
class MidiRig:
    inputs: tuple[str, ...] | None = None  # Parts of port names; None takes every port.
    outputs: tuple[str, ...] = ()
    map: tuple[MidiMap, ...] = ()
    default_ccs: Scope | None = Scope()
    notes: Scope | None = Scope()
    program_change: Scope | None = Scope()
    clock: Scope | None = Scope()
    pickup: bool = False
    feedback: bool = True
    learned: Path | None = None

    @property
    def learned_path(self) -> Path:
        return self.learned or own_state(LEARNED_FILE)


def default_maps(scope: Scope) -> list[MidiMap]:
    knobs = [knob for knob in PARAMETERS.values() if knob.cc is not None]
    return [
        *(MidiMap("cc", knob.cc or 0, (Target(knob.name),), scope) for knob in knobs),
        # Sent back, a sustain pedal would hold the notes of whatever synth is listening.
        MidiMap("cc", SUSTAIN_CC, (Target("freeze"),), scope, pickup=False, feedback=False),
    ]


def layer_maps(scope: Scope, layer: str, channel: int) -> list[MidiMap]:
    """On the channel that a layer names, the default CCs move that layer alone."""
    if scope.channel not in (None, channel):
        return []
    return [
        replace(one, targets=(Target(f"{LAYER}{layer}/{one.targets[0].name}"),))
        for one in default_maps(replace(scope, channel=channel))
    ]


_OPTIONS: dict[str, Callable[[Item], Any]] = {
    "relative": lambda item: item.word(CODINGS),
    "step": lambda item: item.number(0.0001, 1),
    "pickup": Item.flag,
    "smooth_ms": lambda item: item.number(0, 10_000, "ms"),
    "hysteresis": lambda item: item.number(0, 0.5),
    "feedback": Item.flag,
}


def _scope_of(fields: dict[str, Item]) -> Scope:
    port = fields["port"].text() if "port" in fields else None
    return Scope(port, fields["channel"].integer(1, 16) if "channel" in fields else None)


def _scope(item: Item) -> Scope | None:
    if item.is_mapping:
        return _scope_of(item.fields(("port", "channel")))
    return Scope() if item.flag() else None


def _map(item: Item) -> MidiMap:
    fields = item.fields((*NUMBERED, "source", "port", "channel", *map_targets.KEYS, *_OPTIONS))
    sources = [key for key in fields if key in NUMBERED or key == "source"]
    if len(sources) != 1:
        raise item.error(f"a MIDI map needs exactly one of {', '.join(NUMBERED)} or source")
    if "to" not in fields:
        raise item.error("a MIDI map needs 'to:' with a parameter")
    if (kind := sources[0]) == "source":
        kind, number = fields["source"].word(UNNUMBERED), 0
    else:
        number = fields[kind].integer(0, NUMBERED[kind])
    if "relative" in fields and kind != "cc":
        raise fields["relative"].error("only a 'cc' can be relative")
    options = {key: read(fields[key]) for key, read in _OPTIONS.items() if key in fields}
    return MidiMap(kind, number, read_targets(fields["to"], fields), _scope_of(fields), **options)


def read_midi_maps(item: Item) -> tuple[MidiMap, ...]:
    return tuple(map(_map, item.entries()))


READERS: dict[str, Callable[[Item], Any]] = {
    "inputs": lambda item: tuple(entry.text() for entry in item.entries()),
    "outputs": lambda item: tuple(entry.text() for entry in item.entries()),
    "map": read_midi_maps,
    "default_ccs": _scope,
    "notes": _scope,
    "program_change": _scope,
    "clock": _scope,
    "pickup": Item.flag,
    "feedback": Item.flag,
    "learned": Item.location,
}
