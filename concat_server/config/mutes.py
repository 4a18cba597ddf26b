"""Mute and solo: rules that name files, of which the last that matches a file decides."""

import fnmatch
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError, suggestion

KINDS = ("mute", "solo")
MOST_RULES = 2000
_LONGEST = 1000

Rule = tuple[str, bool]  # A file's name or a pattern, and False for an exception.
Rules = tuple[Rule, ...]


def checked_pattern(text: str) -> str:
    if not 0 < len(text) <= _LONGEST or not text.strip():
        raise ConcatError("mute and solo need a file's name, or a pattern such as hat*")
    return text


class FileNames:
    """A corpus's files, ready for patterns. Case does not count, and the extension is optional.

    A pattern with a / in it is for the end of the path, so it can name a folder.
    """

    def __init__(self, files: Sequence[str]) -> None:
        self.files = files
        self.matching = functools.lru_cache(MOST_RULES)(self._matching)

    def check(self, pattern: str) -> None:
        if not len(self.matching(pattern)):
            names = [re.split(r"[/\\]", file)[-1] for file in self.files[:_LONGEST]]
            raise ConcatError(
                f"no file in this corpus matches '{pattern}'{suggestion(pattern, names)}"
            )

    @functools.cached_property
    def _paths(self) -> list[str]:
        return ["/" + folded(file).replace("\\", "/") for file in self.files]

    def _matching(self, pattern: str) -> np.ndarray:
        pattern = folded(pattern).replace("\\", "/")
        pattern += "*" * pattern.endswith("/")
        longest = max(re.split(r"[*?]", pattern), key=len)  # Spares most names the regex.
        is_path = "/" in pattern
        text = f"*/{pattern.lstrip('/')}" if is_path else pattern
        fits = re.compile(fnmatch.translate(text.replace("[", "[[]"))).match
        found = []
        for number, path in enumerate(self._paths):
            if longest in path:
                name = path if is_path else path.rpartition("/")[2]
                if fits(name) or fits(name.rpartition(".")[0]):
                    found.append(number)
        return np.array(found, np.intp)


class Mutes(NamedTuple):
    mute: Rules = ()
    solo: Rules = ()

    def turned(self, kind: str, pattern: str, is_on: bool) -> "Mutes":
        """Rules that this one overrides are dropped, so `*` and 0 clears them all."""
        before: Rules = getattr(self, kind)
        covered = FileNames([text for text, _ in before]).matching(pattern).tolist()
        rules = [rule for number, rule in enumerate(before) if number not in covered]
        if is_on or any(was_on and _may_overlap(text, pattern) for text, was_on in rules):
            rules.append((pattern, is_on))
        return self._replace(**{kind: tuple(rules[-MOST_RULES:])})

    def is_on(self, kind: str, pattern: str) -> bool:
        names, rules = FileNames([pattern]), reversed(getattr(self, kind))
        return next((is_on for text, is_on in rules if len(names.matching(text))), False)

    def flags(self, kind: str, names: FileNames) -> np.ndarray:
        flags = np.zeros(len(names.files), bool)
        for pattern, is_on in getattr(self, kind):
            flags[names.matching(pattern)] = is_on
        return flags

    def silenced(self, names: FileNames) -> np.ndarray:
        """A flag for each file. Mute beats solo, and a solo that matches nothing does nothing."""
        soloed = self.flags("solo", names)
        return self.flags("mute", names) | (~soloed & soloed.any())

    def strays(self, names: FileNames) -> list[str]:
        """A line for each rule that matches no file."""
        return [
            f"{kind} '{pattern}' matches no file in this corpus"
            for kind in KINDS
            for pattern, is_on in getattr(self, kind)
            if is_on and not len(names.matching(pattern))
        ]

    def as_turns(self) -> dict[str, int]:
        """Moves that lead here from any other."""
        return {
            f"{kind}/{pattern}": int(is_on)
            for kind in KINDS
            for pattern, is_on in (("*", False), *getattr(self, kind))
        }


def _may_overlap(earlier: str, later: str) -> bool:
    if "/" in earlier + later or (re.search(r"[*?]", earlier) and re.search(r"[*?]", later)):
        return True
    lacks_extension = "." not in later and "*" in earlier and "." in earlier
    return lacks_extension or bool(len(FileNames([later]).matching(earlier)))
