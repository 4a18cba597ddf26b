"""Writes values into a preset's text, leaving every other character as it was."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from concat_server.config.knobs import is_layered, knob, layer_name, plain
from concat_server.config.mutes import Rules
from concat_server.config.presets.corpus_list import read_takes
from concat_server.config.presets.layer_settings import with_layers
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import newline_of, with_value
from concat_server.config.syntax.yaml_parser import compose
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError

Edit = tuple[int, int, str]  # From here to there, put this.


def spelled(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "auto" if value is None else str(value)


class _Section(NamedTuple):
    key: str
    read: Callable[[Item], Mapping[str, Any]]
    name_of: Callable[[str], str]
    spell: Callable[[Any], str]


_PARAMS = _Section("params", lambda item: item.params(knob), lambda key: knob(key).name, spelled)
_TAKES = _Section(
    "takes",
    lambda item: {name: source.path if source else "" for name, source, _ in read_takes(item)},
    layer_name,
    lambda path: "'{}'".format(path.replace("'", "''")) if path else "null",
)


def with_params(text: str, values: Mapping[str, Value], path: Path) -> str:
    """`values` must be ones that `spelled` keeps exactly.

    A layer's own go under `layers:`, unless `params:` names them already.
    """
    there = _contents(Item(compose(text, path), path), _PARAMS)[0]
    own = {n: v for n, v in values.items() if is_layered(n) and plain(n) and n not in there}
    rest = {name: value for name, value in values.items() if name not in own}
    return with_layers(_with(text, path, _PARAMS, rest), own, path)


def with_takes(text: str, files: Mapping[str, str], path: Path) -> str:
    """`files` has each layer's path, or "" for one with no take."""
    return _with(text, path, _TAKES, files)


def with_rules(text: str, rules: Mapping[str, Rules], path: Path) -> str:
    for kind, wanted in rules.items():
        listed = [pattern if is_on else {"except": pattern} for pattern, is_on in wanted]
        text = with_value(text, path, [kind], listed)
    return text


def _others(document: Item, but: str) -> dict[str, str]:
    return {key.text(): repr(item.node) for key, item in document.pairs() if key.text() != but}


def _with(text: str, path: Path, section: _Section, values: Mapping[str, Any]) -> str:
    document = Item(compose(text, path), path)
    there, rest = _contents(document, section)
    if not (changes := {n: v for n, v in values.items() if n not in there or there[n] != v}):
        return text
    spellings = {name: section.spell(value) for name, value in changes.items()}
    for start, end, new in sorted(_edits(text, document, section, spellings), reverse=True):
        text = text[:start] + new + text[end:]
    with suppress(ConcatError):
        if _contents(Item(compose(text, path), path), section) == ({**there, **changes}, rest):
            return text
    raise ConcatError(
        f"cannot save into {path}: its '{section.key}:' share values through YAML aliases"
    )


def _contents(document: Item, section: _Section) -> tuple[Mapping[str, Any], dict[str, str]]:
    fields = {key.text(): item for key, item in document.pairs()}
    values = section.read(fields[section.key]) if section.key in fields else {}
    return values, _others(document, section.key)


def _edits(text: str, document: Item, section: _Section, changes: Mapping[str, str]) -> list[Edit]:
    newline = newline_of(text)
    lines = {name: f"{name}: {value}" for name, value in changes.items()}

    def below(index: int, column: int, new: list[str]) -> Edit:
        """New lines, after the line that `index` is in."""
        end = index + len(re.split(r"[\r\n]", text[index:], maxsplit=1)[0])
        return end, end, "".join(f"{newline}{' ' * column}{line}" for line in new)

    def within(mapping: yaml.Node, new: list[str]) -> Edit:
        """New entries, in a mapping between braces."""
        at = mapping.value[-1][1].end_mark.index if mapping.value else mapping.end_mark.index - 1
        return at, at, ", " * bool(mapping.value) + ", ".join(new)

    root = document.node
    found = next((pair for pair in document.pairs() if pair[0].text() == section.key), None)
    if not found and _is_flow(root):
        return [within(root, [f"{section.key}: {{{', '.join(lines.values())}}}"])]
    if not found:
        last = len(text[: root.end_mark.index].rstrip())
        return [
            below(
                last,
                root.start_mark.column,
                [f"{section.key}:", *(f"  {x}" for x in lines.values())],
            )
        ]
    key, params = found
    if params.is_empty and _is_flow(root):
        at = params.node.end_mark.index
        return [(at, at, f" {{{', '.join(lines.values())}}}")]
    if params.is_empty:
        return [below(key.node.end_mark.index, key.node.start_mark.column + 2, [*lines.values()])]
    edits = []
    for name, item in params.node.value:
        if name.value != "<<" and lines.pop(known := section.name_of(name.value.strip()), None):
            start, end = item.start_mark.index, item.end_mark.index
            edits.append((start, end, " " * (start == end) + changes[known]))
    if lines and _is_flow(params.node):
        edits.append(within(params.node, [*lines.values()]))
    elif lines:
        last = max(node.end_mark.index for node in params.node.value[-1])
        column = params.node.value[0][0].start_mark.column
        edits.append(below(len(text[:last].rstrip()), column, [*lines.values()]))
    return edits


def _is_flow(node: yaml.Node) -> bool:
    return isinstance(node, yaml.MappingNode) and bool(node.flow_style)
