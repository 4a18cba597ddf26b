"""Reorders a list of names in a YAML text, or changes one, so that each keeps its comments."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import newline_of, spelled_out, with_value
from concat_server.config.syntax.yaml_parser import compose
from concat_server.errors import ConcatError


def with_scalars(text: str, nodes: Sequence[yaml.Node], value: str) -> str:
    """With `value` in the place of each. An anchor stays, and its aliases follow."""
    for start, end in sorted({(n.start_mark.index, n.end_mark.index) for n in nodes}, reverse=True):
        start += len(anchor[0]) if (anchor := re.match(r"&\S+\s+", text[start:end])) else 0
        end = start + len(text[start:end].rstrip())
        text = text[:start] + spelled_out(value) + text[end:]
    return text


def with_list(text: str, path: Path, key: str, names: Sequence[str]) -> str:
    """Where the list has a line for each name, the lines move."""
    if (listed := _list_at(text, path, key)) and _names(listed) == [*names]:
        return text
    with suppress(ConcatError):
        if listed and listed.entries() and names and isinstance(listed.node, yaml.SequenceNode):
            edited = _reordered(text, listed, names)
            if (after := _list_at(edited, path, key)) and _names(after) == [*names]:
                return edited
    return with_value(text, path, [key], [*names])


def _list_at(text: str, path: Path, key: str) -> Item | None:
    pairs = Item(compose(text, path), path).pairs()
    return next((value for name, value in pairs if name.text() == key), None)


def _names(listed: Item) -> list[str]:
    return [unicodedata.normalize("NFC", entry.text()) for entry in listed.entries()]


def _reordered(text: str, listed: Item, names: Sequence[str]) -> str:
    """An entry owns its line, and the comments between the entry before it and that."""
    newline, entries = newline_of(text), listed.entries()
    lines = text.split(newline)
    places = [text.count(newline, 0, entry.node.start_mark.index) for entry in entries]
    if len({*places}) < len(places) or not all(lines[n].lstrip().startswith("- ") for n in places):
        raise ConcatError("it has no line for each name")
    first = places[0]
    while first and lines[first - 1].lstrip().startswith("#"):
        first -= 1
    starts = [first, *(place + 1 for place in places)]
    owned = [(x, lines[a:b]) for x, a, b in zip(_names(listed), starts, starts[1:], strict=False)]
    indent, kept = lines[places[0]].partition("-")[0], []
    for name in names:
        place = next((n for n, (other, _) in enumerate(owned) if other == name), None)
        kept += [f"{indent}- {spelled_out(name)}"] if place is None else owned.pop(place)[1]
    for _, (*above, line) in owned:  # What was said of one that has gone stays, with its name.
        if any(map(str.strip, above)) or " #" in line:
            kept += [*above, f"{indent}# {line.strip()}"]
    return newline.join([*lines[:first], *kept, *lines[starts[-1] :]])
