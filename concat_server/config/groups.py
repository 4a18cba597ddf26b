"""Named groups of a device's channels, which layers hear and play to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from concat_server.engine.parameters import Parameter, Value
from concat_server.errors import ConcatError, suggestion

MAIN = "main"
NAME = r"[\w-]{1,32}"  # A layer's or a group's. It becomes part of an OSC address or a JACK port.
WAYS = ("input", "output")


class Group(NamedTuple):
    name: str
    channels: tuple[int, ...] = ()  # From 1: left and right, or one. With none, the first two.


class Groups(NamedTuple):
    """`main` comes first each way."""

    inputs: tuple[Group, ...] = (Group(MAIN),)
    outputs: tuple[Group, ...] = (Group(MAIN),)

    def names(self, way: str) -> tuple[str, ...]:
        return tuple(group.name for group in self[WAYS.index(way)])

    def number(self, way: str, name: Value) -> int:
        """That of `main`, if there is no such group."""
        if name == MAIN:
            return 0
        return names.index(str(name)) if name in (names := self.names(way)) else 0


ONLY_MAIN = Groups()


def checked_name(text: str, of: str) -> str:
    if not re.fullmatch(NAME, name := unicodedata.normalize("NFC", text)):
        raise ConcatError(f"a {of}'s name is up to 32 letters, digits, - and _, not '{text}'")
    return name


@dataclass(frozen=True)
class GroupChoice(Parameter):
    """A preset may name any group, since it travels. Only one that `is_of_a_rig` refuses some."""

    is_of_a_rig: bool = False

    def to_norm(self, value: Value) -> float:
        return super().to_norm(value if value in self.choices else MAIN)

    def _read(self, raw: object, *, clamp: bool) -> Value:
        if raw is None or raw == "auto":
            return MAIN
        if not isinstance(raw, str):
            return self._choose(raw, clamp=clamp)
        name, known = checked_name(raw.strip(), "group"), [*map(str, self.choices)]
        if self.is_of_a_rig and name not in known:
            way = self.name.rpartition("/")[2]
            raise ConcatError(f"this rig has no {way} '{name}'{suggestion(name, known)}")
        return name


def places_of(group: Group, count: int) -> list[int]:
    """Those of its channels that a device with `count` has, counted from 0."""
    return [channel - 1 for channel in group.channels or (1, 2) if channel <= count]


def shortfall(groups: Sequence[Group], count: int, way: str, device: str) -> str:
    """Says which groups have channels that the device lacks, if any do."""
    short = [group for group in groups if max(group.channels, default=0) > count]
    if not short:
        return ""
    lacking = min(channel for group in short for channel in group.channels if channel > count)
    cause = f"'{device}' has no {way} channel {lacking}: it has {count}"
    if len(groups) == 1:
        return cause
    fates = (f"'{x.name}' is {'mono' if places_of(x, count) else 'silent'}" for x in short)
    return f"{cause}, so the {way} {' and '.join(fates)}"


def width_of(groups: Sequence[Group]) -> int:
    """The channels that a device needs for all of them."""
    return max(max(group.channels, default=2) for group in groups)


def gathered(sound: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
    """From a device's (frames, channels) to the engine's two columns for each group."""
    pairs = np.zeros((len(sound), 2 * len(groups)), np.float32)
    for number, group in enumerate(groups):
        if places := places_of(group, sound.shape[1]):
            pairs[:, 2 * number : 2 * number + 2] = sound[:, places]
    return pairs


def as_channels(pairs: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
    """The channels that `gathered` would make these of."""
    sound = np.zeros((len(pairs), width_of(groups)), np.float32)
    for number, group in enumerate(groups):
        places = places_of(group, sound.shape[1])
        sound[:, places] = pairs[:, 2 * number : 2 * number + len(places)]
    return sound


def scattered(pairs: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
    """From the engine's outputs to a device's. Groups that share a channel add up in it."""
    sound = np.zeros((len(pairs), width_of(groups)), np.float32)
    for number, group in enumerate(groups):
        pair, places = pairs[:, 2 * number : 2 * number + 2], places_of(group, sound.shape[1])
        sound[:, places] += pair if len({*places}) > 1 else pair.mean(axis=1, keepdims=True)
    return np.clip(sound, -1, 1, out=sound)
