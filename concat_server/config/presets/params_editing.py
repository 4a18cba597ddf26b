"""Writes values into a preset's text, leaving every other character as it was."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import yaml

from concat_server.config.knobs import knob
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.yaml_parser import compose
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError

Edit = tuple[int, int, str]  # From here to there, put this.


def spelled(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "auto" if value is None else str(value)


def with_params(text: str, values: Mapping[str, Value], path: Path) -> str:
    """`values` must be ones that `spelled` keeps exactly."""
    document = Item(compose(text, path), path)
    params, rest = _contents(document)
    if not (changes := {n: v for n, v in values.items() if n not in params or params[n] != v}):
        return text
    for start, end, new in sorted(_edits(text, document, changes), reverse=True):
        text = text[:start] + new + text[end:]
    with suppress(ConcatError):
        if _contents(Item(compose(text, path), path)) == ({**params, **changes}, rest):
            return text
    raise ConcatError(f"cannot save into {path}: its 'params:' share values through YAML aliases")


def _contents(document: Item) -> tuple[dict[str, Value], dict[str, str]]:
    fields = {key.text(): item for key, item in document.pairs()}
    params = fields.pop("params").params(knob) if "params" in fields else {}
    return params, {key: repr(item.node) for key, item in fields.items()}


def _edits(text: str, document: Item, changes: Mapping[str, Value]) -> list[Edit]:
    newline = match[0] if (match := re.search(r"\r\n|\r|\n", text)) else "\n"
    lines = {name: f"{name}: {spelled(value)}" for name, value in changes.items()}

    def below(index: int, column: int, new: list[str]) -> Edit:
        """New lines, after the line that `index` is in."""
        end = index + len(re.split(r"[\r\n]", text[index:], maxsplit=1)[0])
        return end, end, "".join(f"{newline}{' ' * column}{line}" for line in new)

    def within(mapping: yaml.Node, new: list[str]) -> Edit:
        """New entries, in a mapping between braces."""
        at = mapping.value[-1][1].end_mark.index if mapping.value else mapping.end_mark.index - 1
        return at, at, ", " * bool(mapping.value) + ", ".join(new)

    root = document.node
    found = next((pair for pair in document.pairs() if pair[0].text() == "params"), None)
    if not found and _is_flow(root):
        return [within(root, [f"params: {{{', '.join(lines.values())}}}"])]
    if not found:
        last = len(text[: root.end_mark.index].rstrip())
        return [
            below(last, root.start_mark.column, ["params:", *(f"  {x}" for x in lines.values())])
        ]
    key, params = found
    if params.is_empty and _is_flow(root):
        at = params.node.end_mark.index
        return [(at, at, f" {{{', '.join(lines.values())}}}")]
    if params.is_empty:
        return [below(key.node.end_mark.index, key.node.start_mark.column + 2, [*lines.values()])]
    edits = []
    for name, item in params.node.value:
        if name.value != "<<" and lines.pop(known := knob(name.value.strip()).name, None):
            edits.append((item.start_mark.index, item.end_mark.index, spelled(changes[known])))
    if lines and _is_flow(params.node):
        edits.append(within(params.node, [*lines.values()]))
    elif lines:
        last = max(node.end_mark.index for node in params.node.value[-1])
        column = params.node.value[0][0].start_mark.column
        edits.append(below(len(text[:last].rstrip()), column, [*lines.values()]))
    return edits


def _is_flow(node: yaml.Node) -> bool:
    return isinstance(node, yaml.MappingNode) and bool(node.flow_style)
