"""Changes one value in a YAML text, leaving the rest as it was typed, comments and all."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from concat_server.config.syntax.yaml_parser import compose
from concat_server.errors import ConcatError

Key = str | int  # A mapping's key, or a place in a list. One past the list's end adds to it.
_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z][a-z0-9_/]*")


def spelled_out(value: Any) -> str:
    """On one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {spelled_out(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled_out, value))}]"
    is_plain = isinstance(value, str) and _PLAIN.fullmatch(value)
    return value if is_plain else json.dumps(value, ensure_ascii=False)


def with_value(text: str, path: Path, keys: Sequence[Key], value: Any) -> str:
    """With `value` at the end of those keys, which are made if need be. None takes it out."""
    root = compose(text, path)
    read_back = _plain(compose(f"x: {spelled_out(value)}", path))["x"]
    wanted = _changed(_plain(root), keys, read_back, is_gone=value is None)
    if wanted == _plain(root):
        return text
    with suppress(ConcatError, LookupError):
        edited = _edited(text, root, keys, value)
        if _plain(compose(edited, path)) == wanted:
            return edited
    raise ConcatError(f"cannot change '{keys[0]}:' in {path} as it is laid out; edit it by hand")


def newline_of(text: str) -> str:
    return match[0] if (match := re.search(r"\r\n|\r|\n", text)) else "\n"


def _plain(node: yaml.Node) -> Any:
    """As texts, with None for whatever is empty."""
    if isinstance(node, yaml.MappingNode):
        return {str(key.value).strip(): _plain(value) for key, value in node.value} or None
    if isinstance(node, yaml.SequenceNode):
        return [*map(_plain, node.value)] or None
    return node.value or None


def _changed(plain: Any, keys: Sequence[Key], value: Any, *, is_gone: bool = False) -> Any:
    key, rest = keys[0], keys[1:]
    if isinstance(key, int):
        entries = plain if isinstance(plain, list) else [plain] * (plain is not None)
        inner = (
            [_changed([*entries, None][key], rest, value, is_gone=is_gone)]
            if rest
            else [value][is_gone:]
        )
        return [*entries[:key], *inner, *entries[key + 1 :]] or None
    fields = dict(plain or {})
    if is_gone and (not rest or key not in fields):
        fields.pop(key, None)
    else:
        fields[key] = _changed(fields.get(key), rest, value, is_gone=is_gone) if rest else value
    return fields or None


def _edited(text: str, node: yaml.Node, keys: Sequence[Key], value: Any) -> str:
    key, rest = keys[0], keys[1:]
    if isinstance(node, yaml.SequenceNode) and isinstance(key, int):
        name, inner = None, [*node.value, None][key]
    elif isinstance(node, yaml.MappingNode) and isinstance(key, str):
        name, inner = next(((n, v) for n, v in node.value if n.value.strip() == key), (None, None))
    elif isinstance(node, yaml.ScalarNode) and not node.value:  # An empty document.
        return f"{text}{newline_of(text) * bool(text)}{key}: {spelled_out(_nested(rest, value))}"
    else:
        raise LookupError(key)
    if inner is None:
        if rest and isinstance(key, str) and not node.flow_style and node.value:
            column, newline = node.start_mark.column, newline_of(text)
            return _below(text, node, f"{key}:{_block(rest, value, column + 2, newline)}")
        return _added(text, node, key, _nested(rest, value))
    if name and rest and value is not None and not node.flow_style and _is_blank(inner):
        # Not between braces, since lines below it may be waiting to have their # taken off.
        at = _line_end(text, name.end_mark.index)
        waiting = re.match(r"\s*?[\r\n]( +)#", text[at:])
        column = max(len(waiting[1]) if waiting else 0, name.start_mark.column + 2)
        return text[:at] + _block(rest, value, column, newline_of(text)) + text[at:]
    if (
        rest
        and isinstance(inner, yaml.CollectionNode)
        and isinstance(inner, yaml.SequenceNode) == isinstance(rest[0], int)
    ):
        return _edited(text, inner, rest, value)
    if rest and _plain(inner) is not None:  # A lone entry, which stands for a list of one.
        lone = _changed(_plain(inner), rest, value, is_gone=value is None)
        value, rest = lone or [], ()
    start, end = (name or inner).start_mark.index, _end_of(inner)
    if name:
        end = max(end, text.index(":", name.end_mark.index) + 1)
    if value is None:
        return _cut(text, node, start, end, inner)
    spelling = spelled_out(_nested(rest, value))
    if name and (inner.start_mark.line != name.start_mark.line or _plain(inner) is None):
        return _spliced(text, name.end_mark.index, end, f": {spelling}", inner)
    return _spliced(text, inner.start_mark.index, end, spelling, inner)


def _nested(keys: Sequence[Key], value: Any) -> Any:
    for key in reversed(keys):
        value = [value] if isinstance(key, int) else {key: value}
    return value


def _added(text: str, node: yaml.CollectionNode, key: Key, value: Any) -> str:
    entry = spelled_out(value) if isinstance(key, int) else f"{key}: {spelled_out(value)}"
    if node.flow_style:
        at = _end_of(_last_of(node)) if node.value else node.end_mark.index - 1
        return f"{text[:at]}{', ' * bool(node.value)}{entry}{text[at:]}"
    return _below(text, node, "- " * isinstance(key, int) + entry)


def _below(text: str, node: yaml.CollectionNode, line: str) -> str:
    at = _line_end(text, len(text[: _end_of(node)].rstrip()))
    return f"{text[:at]}{newline_of(text)}{' ' * node.start_mark.column}{line}{text[at:]}"


def _block(keys: Sequence[Key], value: Any, column: int, newline: str) -> str:
    """A line for each key, down to the value or to the entry of a list."""
    key, rest, start = keys[0], keys[1:], newline + " " * column
    if isinstance(key, int):
        return f"{start}- {spelled_out(_nested(rest, value))}"
    inner = _block(rest, value, column + 2, newline) if rest else f" {spelled_out(value)}"
    return f"{start}{key}:{inner}"


def _line_end(text: str, at: int) -> int:
    return at + len(re.split(r"[\r\n]", text[at:], maxsplit=1)[0])


def _is_blank(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.start_mark.index == node.end_mark.index


def _cut(text: str, parent: yaml.CollectionNode, start: int, end: int, node: yaml.Node) -> str:
    if parent.flow_style:
        after, before = re.match(r"\s*, *", text[end:]), re.search(r", *\Z", text[:start])
        start = before.start() if before and not after else start
        return _spliced(text, start, end + (after.end() if after else 0), "", node)
    if isinstance(parent, yaml.SequenceNode):
        start = text.rindex("-", 0, start)
    indent = re.search(r"(?<![^\r\n]) *\Z", text[:start])
    if indent and (blank := re.match(r" *(\r\n|\r|\n|\Z)", text[end:])):
        return _spliced(text, indent.start(), end + blank.end(), "", node)
    # What follows on the line, a comment or the next key of an entry, moves up.
    return _spliced(text, start, len(text) - len(text[end:].lstrip()), "", node)


def _spliced(text: str, start: int, end: int, new: str, node: yaml.Node) -> str:
    """Comments within what is replaced go to lines of their own, above."""
    bare = list(text[start:end])
    for scalar in _scalars(node):
        for at in range(max(scalar.start_mark.index, start), min(scalar.end_mark.index, end)):
            bare[at - start] = "x"
    line = max(text.rfind("\n", 0, start), text.rfind("\r", 0, start)) + 1
    indent = text[line:].removesuffix(text[line:].lstrip(" "))
    found = re.findall(r"(?<!\S)#[^\r\n]*", "".join(bare))
    comments = "".join(f"{indent}{comment}{newline_of(text)}" for comment in found)
    return text[:line] + comments + text[line:start] + new + text[end:]


def _scalars(node: yaml.Node) -> list[yaml.Node]:
    if not isinstance(node, yaml.CollectionNode):
        return [node]
    is_mapping = isinstance(node, yaml.MappingNode)
    children = [one for pair in node.value for one in pair] if is_mapping else node.value
    return [scalar for child in children for scalar in _scalars(child)]


def _last_of(node: yaml.CollectionNode) -> yaml.Node:
    return node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]


def _end_of(node: yaml.Node) -> int:
    """By its own marks, one on several lines runs on to the next key, past any comment on that."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        return _end_of(_last_of(node))
    return int(node.end_mark.index)
