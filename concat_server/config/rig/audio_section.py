"""A rig file's `audio:`: the device, and the groups of its channels."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from concat_server.config.groups import MAIN, WAYS, Group, Groups, checked_name
from concat_server.config.syntax.document import Item
from concat_server.corpus.paths import folded
from concat_server.errors import suggestion

BACKENDS = ("auto", "jack", "portaudio", "file")
MOST_CHANNELS, MOST_GROUPED_CHANNELS = 256, 32
MOST_HEADROOM_MS, MOST_LATENCY_MS = 100, 1000


@dataclass(frozen=True)
class AudioRig:
    backend: str = "auto"
    input: str | None = None
    output: str | None = None
    loop: Path | None = None  # A sound file that plays round and round in place of the inputs.
    connect: bool = True
    rate: int | None = None
    block: int | None = None
    headroom_ms: float | None = None
    input_channels: tuple[int, ...] = ()  # Those of `main`.
    output_channels: tuple[int, ...] = ()
    wait: bool = False  # For a device that is not there at the start.
    latency_ms: float | None = None  # Every preset is padded to it.
    inputs: tuple[Group, ...] = ()  # Besides `main`.
    outputs: tuple[Group, ...] = ()
    audition: str = MAIN  # The output that it plays to.

    @property
    def groups(self) -> Groups:
        return Groups(
            (Group(MAIN, self.input_channels), *self.inputs),
            (Group(MAIN, self.output_channels), *self.outputs),
        )


def read_audio_section(item: Item) -> AudioRig:
    fields = item.fields(READERS)
    values = {key: READERS[key](value) for key, value in fields.items()}
    for way in WAYS:
        groups: Sequence[Group] = values.get(f"{way}s", ())
        values[f"{way}s"] = tuple(group for group in groups if group.name != MAIN)
        for channels in (group.channels for group in groups if group.name == MAIN):
            if values.setdefault(f"{way}_channels", channels) != channels:
                raise fields[f"{way}s"].error(f"'{MAIN}' is given twice: also as '{way}_channels'")
    if values.get("backend") == "file" and not os.path.exists(values.get("input", ".")):
        beside = item.path.parent / values["input"]  # As in a collection, wherever it is run from.
        values["input"] = str(beside) if os.path.exists(beside) else values["input"]
    rig = AudioRig(**values)
    if (name := rig.audition) not in (names := rig.groups.names("output")):
        raise fields["audition"].error(f"there is no output '{name}'{suggestion(name, names)}")
    return rig


def _channels(item: Item) -> tuple[int, ...]:
    channels = tuple(entry.integer(1, MOST_CHANNELS) for entry in item.entries())
    if not 1 <= len(channels) <= 2:
        raise item.error("expected one channel or two, such as 3 or [3, 4]")
    return channels


def _groups(item: Item) -> tuple[Group, ...]:
    groups: dict[str, Group] = {}
    for key, channels in item.pairs():
        text = key.text()
        with key.blamed():
            name = checked_name(text, "group")
        if name == "auto":
            raise key.error(f"a group cannot be called 'auto', which stands for {MAIN}")
        # Recordings are named after them, and most systems' files know no case.
        if (known := groups.get(folded(name))) or (folded(name) == MAIN != name):
            raise key.error(f"'{name}' is given twice: also as '{known.name if known else MAIN}'")
        groups[folded(name)] = Group(name, _channels(channels))
        if sum(len(x.channels) for x in groups.values() if x.name != MAIN) > MOST_GROUPED_CHANNELS:
            raise key.error(f"groups may have {MOST_GROUPED_CHANNELS} channels each way, in all")
    return tuple(groups.values())


READERS: Mapping[str, Callable[[Item], Any]] = {
    "backend": lambda item: item.word(BACKENDS),
    "input": Item.text,
    "output": Item.text,
    "loop": Item.location,
    "connect": Item.flag,
    "rate": lambda item: item.integer(8000, 384_000),
    "block": lambda item: item.integer(16, 8192),
    "headroom_ms": lambda item: item.number(0, MOST_HEADROOM_MS),
    "input_channels": _channels,
    "output_channels": _channels,
    "inputs": _groups,
    "outputs": _groups,
    "audition": Item.text,
    "wait": Item.flag,
    "latency_ms": lambda item: item.number(1, MOST_LATENCY_MS, "ms"),
}
