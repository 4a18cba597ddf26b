"""Mute and solo: rules that name files, of which the last that matches a file decides."""

import fnmatch
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from concat_server.corpus.decoding.recognise import AUDIO_SUFFIXES
from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError, suggestion

KINDS = ("mute", "solo")
MOST_RULES = 2000
_LONGEST = 1000
_TAKE = re.compile(r"([\w-]+) \d{4}-\d\d-\d\d \d\d\.\d\d\.\d\d( \(\d+\))*\.wav")  # Layer, and time.
_WILD = re.compile(r"[*?]")

Rule = tuple[str, bool]  # A file's name or a pattern, and False for an exception.
Rules = tuple[Rule, ...]


def checked_pattern(text: str) -> str:
    if not 0 < len(text) <= _LONGEST or not text.strip():
        raise ConcatError("mute and solo need a file's name, or a pattern such as hat*")
    return text


class FileNames:
    """A corpus's files, ready for patterns. Case does not count, and the extension is optional.

    A pattern with a / in it is for the end of the path, so it can name a folder. A take also
    goes by its layer's name, as does the rolling layer that it may stand in for.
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
        glob = _glob(pattern)
        longest = max(_WILD.split(glob), key=len)  # Spares most names the regex.
        fits, found = _compiled(glob), []
        for number, path in enumerate(self._paths):
            if longest in path:
                folder, slash, name = path.rpartition("/")
                start = folder + slash if "/" in glob else ""
                if any(fits(start + one) for one in _names_of(name)):
                    found.append(number)
        return np.array(found, np.intp)


class Mutes(NamedTuple):
    mute: Rules = ()
    solo: Rules = ()

    def turned(self, kind: str, pattern: str, is_on: bool) -> "Mutes":
        """Rules that this one overrides are dropped, so `*` and 0 clears them all."""
        before: Rules = getattr(self, kind)
        rules = [rule for rule in before if not _covers(pattern, rule[0])]
        if is_on or any(was_on and _may_overlap(text, pattern) for text, was_on in rules):
            rules.append((pattern, is_on))
        return self._replace(**{kind: tuple(rules[-MOST_RULES:])})

    def is_on(self, kind: str, pattern: str) -> bool:
        """Whether it is for all that the pattern names."""
        stem, dot, suffix = pattern.rpartition(".")
        names = [pattern, stem] if stem and dot + suffix.lower() in AUDIO_SUFFIXES else [pattern]
        rules = reversed(getattr(self, kind))
        return next((on for text, on in rules if any(_covers(text, one) for one in names)), False)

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
        turns: dict[str, int] = {}
        for kind in KINDS:
            for pattern, is_on in (("*", False), *getattr(self, kind)):
                turns.pop(name := f"{kind}/{pattern}", None)  # It is the last place that counts.
                turns[name] = int(is_on)
        return turns


def _names_of(file: str) -> set[str]:
    take = _TAKE.fullmatch(file)
    return {file, file.rpartition(".")[0] or file, take[1] if take else file}


@functools.lru_cache(2 * MOST_RULES)
def _glob(pattern: str) -> str:
    pattern = folded(pattern).replace("\\", "/")
    pattern += "*" * pattern.endswith("/")
    return f"*/{pattern.lstrip('/')}" if "/" in pattern else pattern


@functools.lru_cache(2 * MOST_RULES)
def _compiled(glob: str, any_letter: str = "?") -> Callable[[str], object]:
    return re.compile(fnmatch.translate(glob.replace("[", "[[]").replace("?", any_letter))).match


def _own_name(glob: str) -> str:
    """What it asks of a file's name. In a path, a wildcard may stand for folders too."""
    name = glob.rpartition("/")[2]
    return "*" if "/" in glob and _WILD.search(name) else name


def _covers(wide: str, narrow: str) -> bool:
    """Whether `wide` matches all that `narrow` does, in any corpus. In doubt, it does not."""
    wide, narrow = _glob(wide), _glob(narrow)
    if not _WILD.search(wide):  # Spares most rules the regex.
        return wide == _own_name(narrow)
    return bool(_compiled(wide, "[!*]")(narrow if "/" in wide else _own_name(narrow)))


def _may_overlap(one: str, other: str) -> bool:
    """Whether some file could match both. In doubt, one could."""
    one, other = _own_name(_glob(one)), _own_name(_glob(other))
    if not _WILD.search(one + other):
        files = one, other, f"{one}.wav", f"{other}.wav"
        return any({one, other} <= _names_of(file) for file in files)
    one, other = _WILD.split(one)[0], _WILD.split(other)[0]
    return one.startswith(other) or other.startswith(one)
