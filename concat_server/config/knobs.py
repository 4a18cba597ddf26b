"""Every value that a performer can move: the fixed parameters, layers' faders, and mutes."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from concat_server.config.mutes import Mutes, Rules, checked_pattern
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
MASTER = "master"  # It belongs to the room, so only a hand moves it.
OF_THE_CORPUS = ("window", "features", "stereo")  # What its analysis depends on.


def layer_name(text: str) -> str:
    if not re.fullmatch(LAYER_NAME, name := unicodedata.normalize("NFC", text)):
        raise ConcatError(f"a layer's name is up to 32 letters, digits, - and _, not '{text}'")
    return name


def fader(layer: str) -> Parameter:
    return Parameter(LAYER + layer, 1.0, f"The weight of the layer '{layer}'")


def knob(name: str) -> Parameter:
    """A fixed parameter, the fader of any layer, or `mute/PATTERN` or `solo/PATTERN`."""
    if is_mute(name):
        kind, _, pattern = name.partition("/")
        return Parameter(name, 0, f"{kind.title()}s {checked_pattern(pattern)}", kind="switch")
    return fader(layer_name(name.removeprefix(LAYER))) if is_fader(name) else parameter(name)


def is_fader(name: str) -> bool:
    return name.startswith(LAYER)


def is_mute(name: str) -> bool:
    return name.startswith(("mute/", "solo/"))


def is_fixed(name: str) -> bool:
    """Whether it is one of `Settings`, which mean the same on any corpus."""
    return not (is_fader(name) or is_mute(name))


def merged_turns(
    earlier: Mapping[str, Value], later: Mapping[str, Value]
) -> dict[str, Value] | None:
    """One change that does what these two do in order, or None if no one change could."""
    leaves_beats = later.get("grain_beats") == 0 and "grain_length" not in later
    if leaves_beats and (earlier.get("grain_beats") or "tempo" in earlier):
        return None  # The length stays where the beats last put it.
    freed = {override for name in later for override in OVERRIDES.get(name, ())}
    freed |= {*filter(is_mute, later)}  # Their order counts.
    return {**{name: value for name, value in earlier.items() if name not in freed}, **later}


@dataclass(frozen=True)
class Knobs:
    settings: Settings = field(default_factory=Settings)
    faders: Mapping[str, Value] = field(default_factory=dict)  # By `layer/NAME`; the rest are at 1.
    mutes: Mutes = field(default_factory=Mutes)

    def __getitem__(self, name: str) -> Value:
        if is_mute(name):
            return int(self.mutes.is_on(*name.split("/", 1)))
        return self.faders.get(name, 1.0) if is_fader(name) else getattr(self.settings, name)

    def changed(self, changes: Mapping[str, Value]) -> "Knobs":
        faders = {name: value for name, value in changes.items() if is_fader(name)}
        fixed = {name: value for name, value in changes.items() if is_fixed(name)}
        mutes = self.mutes
        for name in filter(is_mute, changes):
            kind, _, pattern = name.partition("/")
            mutes = mutes.turned(kind, pattern, bool(changes[name]))
        return Knobs(self.settings.changed(fixed), {**self.faders, **faders}, mutes)

    def with_rules(self, rules: Mapping[str, Rules]) -> "Knobs":
        """With these in place of its own mutes or solos."""
        return replace(self, mutes=self.mutes._replace(**rules))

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
