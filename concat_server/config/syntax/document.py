"""YAML files read with their line numbers, so that every complaint can say where."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from concat_server.config.syntax.text_and_numbers import parse_value, plain_number, read_text
from concat_server.config.syntax.yaml_parser import compose
from concat_server.corpus.paths import located
from concat_server.engine.parameters import Parameter, Value, parameter
from concat_server.errors import ConcatError, suggestion


@dataclass(frozen=True)
class Item:
    """A value in a file. It stays text until asked for as something, so `no` can be a name."""

    node: yaml.Node
    path: Path

    def error(self, cause: str) -> ConcatError:
        return ConcatError(f"{self.path}:{self.node.start_mark.line + 1}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this item's file and line on an error raised within."""
        try:
            yield
        except ConcatError as error:
            raise self.error(str(error)) from error

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_empty(self) -> bool:
        return self.node.tag == "tag:yaml.org,2002:null" and not self.node.value

    def pairs(self) -> list[tuple["Item", "Item"]]:
        """The keys and values of a mapping."""
        if self.is_empty:
            return []
        if not isinstance(self.node, yaml.MappingNode):
            raise self.error("expected lines of the form 'name: value'")
        pairs = [(Item(key, self.path), Item(value, self.path)) for key, value in self.node.value]
        seen = set()
        for key, _ in pairs:
            if key.text() in seen:
                raise key.error(f"'{key.text()}' is given twice")
            seen.add(key.text())
            if self.node.flow_style and key.text().isdigit() and key.follows(r"\d,"):
                raise key.error("between braces a comma parts values; write a decimal point")
        merged = [value for key, value in pairs if key.text() == "<<"]
        for key, value in (
            pair for item in merged for one in item.entries() for pair in one.pairs()
        ):
            if key.text() not in seen:
                seen.add(key.text())
                pairs.append((key, value))
        return [(key, value) for key, value in pairs if key.text() != "<<"]

    def follows(self, pattern: str) -> bool:
        """Whether the text just before this item ends in `pattern`."""
        mark = self.node.start_mark
        return bool(re.search(rf"{pattern}\Z", (mark.buffer or "")[: mark.index][-8:]))

    def fields(self, known: Collection[str]) -> dict[str, "Item"]:
        """A mapping whose keys must be among `known`."""
        pairs = self.pairs()
        for key, _ in pairs:
            if key.text() not in known:
                raise key.error(f"unknown key '{key.text()}'{suggestion(key.text(), known)}")
        return {key.text(): value for key, value in pairs}

    def entries(self) -> list["Item"]:
        """A list. A lone value counts as a list of one."""
        if isinstance(self.node, yaml.SequenceNode):
            return [Item(node, self.path) for node in self.node.value]
        return [] if self.is_empty else [self]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value, not a list or a mapping")
        if not (text := str(self.node.value).strip()):
            raise self.error("a value is missing")
        return text

    def location(self) -> Path:
        """A path, which if relative starts from this file's folder."""
        text = self.path_text()
        with self.blamed():
            return located(text, self.path.parent)

    def path_text(self) -> str:
        """A path as it was typed, where YAML would read "drums\\new" as two lines."""
        text, start, end = self.text(), self.node.start_mark, self.node.end_mark
        if text == "~":
            raise self.error("~ alone means 'nothing' in YAML; write ~/ for the home folder")
        typed = (start.buffer or "")[start.index : end.index]
        if re.fullmatch(r'"[^"\n]*"', typed) and not re.search(r"\\[\\/xuU]", typed):
            text = typed[1:-1].strip()
        if not re.fullmatch(r"[^\0\ud800-\udfff]+", text):
            raise self.error("a path holds a character that no file name can")
        return text

    def word(self, choices: Collection[str]) -> str:
        if (word := self.text().lower()) not in choices:
            raise self.error(f"unknown value '{self.text()}'{suggestion(word, choices)}")
        return word

    def flag(self) -> bool:
        return self.word(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def number(self, low: float, high: float, unit: str = "") -> float:
        text = self.text()
        with self.blamed():
            text = plain_number(text, unit)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            raise self.error(f"expected a number from {low:g} to {high:g}, not '{self.text()}'")
        return number

    def integer(self, low: int, high: int) -> int:
        if (number := self.number(low, high)) != int(number):
            raise self.error(f"expected a whole number, not '{self.text()}'")
        return int(number)

    def params(self, find: Callable[[str], Parameter] = parameter) -> dict[str, Value]:
        """A `params:` mapping."""
        values = {}
        for key, item in self.pairs():
            name, text = key.text(), item.text()
            with key.blamed():
                knob = find(name)
                values[knob.name] = parse_value(knob, text)
        return values


def read_document(path: Path) -> Item:
    return Item(compose(read_text(path).text, path), path)


def check_version(document: Item, newest: int) -> None:
    """Comes before any other check, since a later format's keys would look like mistakes."""
    for key, item in document.pairs():
        if key.text() == "version" and (version := item.integer(1, 10**6)) > newest:
            raise item.error(f"format version {version} needs a newer concat-server")
