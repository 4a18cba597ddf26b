"""Every value that a performer can move: the fixed parameters, and a fader for each layer."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from concat_server.engine.parameters import (
    MAX_LAYERS,
    OVERRIDES,
    PARAMETERS,
    Parameter,
    Settings,
    Value,
    parameter,
)
from concat_server.errors import ConcatError

LAYER = "layer/"
LAYER_NAME = r"[\w-]{1,32}"  # It becomes part of an OSC address.
OF_THE_CORPUS = ("window", "features", "stereo")  # What its analysis depends on.


def layer_name(text: str) -> str:
    if not re.fullmatch(LAYER_NAME, name := unicodedata.normalize("NFC", text)):
        raise ConcatError(f"a layer's name is up to 32 letters, digits, - and _, not '{text}'")
    return name


def fader(layer: str) -> Parameter:
    return Parameter(LAYER + layer, 1.0, f"The weight of the layer '{layer}'")


def knob(name: str) -> Parameter:
    """A fixed parameter, or the fader of any layer."""
    return fader(layer_name(name.removeprefix(LAYER))) if is_fader(name) else parameter(name)


def is_fader(name: str) -> bool:
    return name.startswith(LAYER)


def merged_turns(
    earlier: Mapping[str, Value], later: Mapping[str, Value]
) -> dict[str, Value] | None:
    """One change that does what these two do in order, or None if no one change could."""
    leaves_beats = later.get("grain_beats") == 0 and "grain_length" not in later
    if leaves_beats and (earlier.get("grain_beats") or "tempo" in earlier):
        return None  # The length stays where the beats last put it.
    freed = {override for name in later for override in OVERRIDES.get(name, ())}
    return {**{name: value for name, value in earlier.items() if name not in freed}, **later}


@dataclass(frozen=True)
class Knobs:
    settings: Settings = field(default_factory=Settings)
    faders: Mapping[str, Value] = field(default_factory=dict)  # By `layer/NAME`; the rest are at 1.

    def __getitem__(self, name: str) -> Value:
        return self.faders.get(name, 1.0) if is_fader(name) else getattr(self.settings, name)

    def changed(self, changes: Mapping[str, Value]) -> "Knobs":
        faders = {name: value for name, value in changes.items() if is_fader(name)}
        fixed = {name: value for name, value in changes.items() if name not in faders}
        return Knobs(self.settings.changed(fixed), {**self.faders, **faders})

    def swung(self, offsets: Mapping[str, float]) -> "Knobs":
        """With knobs moved by shares of their travel."""
        moved = {name: knob(name) for name in offsets}
        return self.changed(
            {n: one.from_norm(one.to_norm(self[n]) + offsets[n]) for n, one in moved.items()}
        )

    def since(self, before: "Knobs") -> dict[str, Value]:
        """The values that differ from `before`."""
        names = (*PARAMETERS, *self.faders, *before.faders)
        return {name: value for name in names if (value := self[name]) != before[name]}

    def for_deck(self, layers: Sequence[str]) -> Settings:
        """As the engine takes them, for a deck of these layers."""
        weights = [float(self[LAYER + name] or 0) for name in layers]
        return replace(self.settings, layers=(*weights, *[1.0] * (MAX_LAYERS - len(weights))))
