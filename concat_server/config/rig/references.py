"""Finds every place where a rig file names a preset."""

import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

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
    for section in (_fields(fields[key]) for key in ("midi", "osc") if key in fields):
        for entry in section["map"].entries() if "map" in section else ():
            found += _in_map(_fields(entry))
    return found


def _in_map(shared: Fields) -> Iterator[Reference]:
    key = next(key for key in (*NUMBERED, "source", "address") if key in shared)
    control = f"{key} {shared[key].text()}" if key in NUMBERED else shared[key].text()
    for target in (x for key in ("to", *AXES) if key in shared for x in shared[key].entries()):
        own = shared | (_fields(target) if target.is_mapping else {"to": target})
        if own["to"].text() == "preset" and "value" in own:
            yield Reference(own["value"], control)


def _fields(item: Item) -> Fields:
    return {key.text(): value for key, value in item.pairs()}
