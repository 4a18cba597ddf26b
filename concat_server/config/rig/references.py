"""Finds every place where a rig file or a learned map names a preset, or files of a corpus."""

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from concat_server.config.actions import ACTIONS
from concat_server.config.mutes import KINDS
from concat_server.config.rig.midi_section import NUMBERED
from concat_server.config.rig.osc_section import AXES
from concat_server.config.syntax.document import Item

Fields = dict[str, Item]


class Reference(NamedTuple):
    item: Item
    control: str = ""  # The mapped control that it belongs to, if any.

    @property
    def name(self) -> str:
        return unicodedata.normalize("NFC", self.item.text())


def references(rig: Item) -> list[Reference]:
    """`rig` must be a valid rig file."""
    fields = _fields(rig)
    found = [
        Reference(item)
        for key in ("preset", "set_list", "morph")
        if key in fields
        for item in fields[key].entries()
    ]
    for own, control in _targets(rig):
        if own["to"].text() == "preset" and "value" in own:
            found.append(Reference(own["value"], control))
    return found


def file_references(rig: Item) -> Iterator[tuple[Item, str]]:
    """Each with what comes before the pattern in its text."""
    for own, _ in _targets(rig):
        kind, slash, _ = own["to"].text().partition("/")
        if slash and kind in (*KINDS, "teach"):
            yield own["to"], kind + slash
        elif kind in ACTIONS and "FILE" in ACTIONS[kind].arguments and "value" in own:
            yield own["value"], ""


def _targets(rig: Item) -> Iterator[tuple[Fields, str]]:
    """The fields of each thing that a map moves, and the control that moves it."""
    top = _fields(rig)
    for section in (top, *(_fields(top[key]) for key in ("midi", "osc") if key in top)):
        for shared in map(_fields, section["map"].entries() if "map" in section else ()):
            key = next(key for key in (*NUMBERED, "source", "address") if key in shared)
            control = f"{key} {shared[key].text()}" if key in NUMBERED else shared[key].text()
            for to in (x for key in ("to", *AXES) if key in shared for x in shared[key].entries()):
                yield shared | (_fields(to) if to.is_mapping else {"to": to}), control


def _fields(item: Item) -> Fields:
    return {key.text(): value for key, value in item.pairs()}
