"""Parses YAML into nodes, within limits that make a runaway file a quick refusal."""

import re
from pathlib import Path
from typing import Any

import yaml

from concat_server.errors import ConcatError

MAX_DEPTH = 20
MAX_ALIASES = 200
MAX_VALUES = 20_000  # With every alias written out.

_HINTS = {
    "escape": "write a Windows path with single quotes, or none",
    "alias": "a value that starts with * needs quotes",
    r"'\t'": "indent with spaces, not tabs",
    "mapping values are not allowed": "check the indentation, and quote a value that holds ': '",
    "'<scalar>'": "a value that starts with [ or { needs quotes",
}


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._aliases = self._values = 0
        self._sizes: dict[int, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark, is_alias = self.peek_event().start_mark, self.check_event(yaml.AliasEvent)

        def limit(count: int, most: int, what: str) -> None:
            if count > most:
                raise yaml.MarkedYAMLError(None, None, f"more than {most} {what}", mark)

        before, self._depth = self._values, self._depth + 1
        limit(self._depth, MAX_DEPTH, "levels of nesting")
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not is_alias:
            self._values += 1
            self._sizes[id(node)] = self._values - before
        elif id(node) in self._sizes:
            self._values, self._aliases = self._values + self._sizes[id(node)], self._aliases + 1
        else:
            raise yaml.MarkedYAMLError(None, None, "a value holds itself", mark)
        limit(self._aliases, MAX_ALIASES, "aliases")
        limit(self._values, MAX_VALUES, "values")
        return node


def compose(text: str, path: Path) -> yaml.Node:
    """The nodes' marks are places in `text`."""
    text = _as_meant(text)
    try:
        node = _Loader(text).get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        said = f"{error.context} {error.problem}"
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if sign in said), "")
        problem = "a second document" if "another document" in said else error.problem
        raise ConcatError(f"{path}:{line}: invalid YAML: {problem}{hint}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = f"not plain text: it holds the control character {error.character:#04x}"
        raise ConcatError(f"{path}:{line}: {cause}") from error
    except (ValueError, OverflowError) as error:  # Such as the escape "\UFFFFFFFF".
        raise ConcatError(f"{path}:1: invalid YAML: {error}") from error
    if node is None:
        raise ConcatError(f"{path}:1: the file is empty")
    return node


def _as_meant(text: str) -> str:
    """Turns what looks like a space into one, without moving anything."""

    def spaces(match: re.Match[str]) -> str:
        return " " * len(match[0])

    text = re.sub(r"[\x1a\0]+\Z", spaces, text)  # DOS's end-of-file mark, or padding.
    # No-break spaces come with text that is pasted from a web page.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:-])\xa0+|(?<!\xa0)\xa0+(?=#)", spaces, text)
    # PyYAML refuses every tab, though YAML forbids only those that indent.
    return re.sub(
        r"(?m)^([ \t]*)([^\r\n]*)",
        lambda m: (m[1] if m[2][:1] not in "#" else " " * len(m[1])) + m[2].replace("\t", " "),
        text,
    )
