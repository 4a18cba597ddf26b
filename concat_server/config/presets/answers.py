"""A preset's `answers:`, which tie examples of the player's hits to the files that answer them."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from concat_server.config.syntax.document import Item
from concat_server.corpus.paths import folded
from concat_server.corpus.sources import Source, find_samples
from concat_server.errors import ConcatError

MOST_ANSWERS, MOST_EXAMPLES = 64, 64
_LONGEST_PATTERN = 1000
_HASHED_BYTES = 1 << 20


@dataclass(frozen=True)
class Example:
    """A file of one or more hits. A copy of it is the same example."""

    id: str
    path: Path = field(compare=False)
    is_temporary: bool = field(default=False, compare=False)  # It goes when the server stops.

    @classmethod
    def of(cls, path: Path, *, is_temporary: bool = False) -> "Example":
        mark = os.fsencode(path)
        if os.path.isfile(path):
            with suppress(OSError), path.open("rb") as file:
                mark = file.read(_HASHED_BYTES) + b"%d" % path.stat().st_size
        return cls(f"example-{hashlib.sha256(mark).hexdigest()[:12]}", path, is_temporary)


@dataclass(frozen=True)
class Answer:
    play: str  # A file's name or a pattern, as for a mute.
    examples: tuple[Example, ...] = ()
    note: int | None = None

    def is_for(self, pattern: str) -> bool:
        return folded(self.play) == folded(pattern)


Answers = tuple[Answer, ...]


class Taught(NamedTuple):
    """What came of listening to the examples."""

    hits: dict[tuple[str, str], int]  # That are used, by an answer's `play` and an example's id.
    faults: list[str]


_NAME = {"type": ["string", "number"]}
_ENTRY = {
    "type": "object",
    "additionalProperties": False,
    "required": ["play"],
    "properties": {
        "play": {"description": "The corpus's files that answer, by name or pattern", **_NAME},
        "examples": {
            "description": "Recordings of the hit, from this file's folder",
            "anyOf": [_NAME, {"type": ["array", "null"], "items": _NAME}],
        },
        "note": {"description": "The MIDI note that fires it", "type": ["integer", "string"]},
    },
}
SCHEMA = {
    "description": "With one_shot, which hits and notes play which files",
    "anyOf": [_ENTRY, {"type": ["array", "null"], "items": _ENTRY}],
}


def checked_play(pattern: str) -> str:
    if not 0 < len(pattern := pattern.strip()) <= _LONGEST_PATTERN:
        raise ConcatError("an answer needs a file's name, or a pattern such as kick*")
    return pattern


def read_answers(item: Item) -> Answers:
    answers: list[Answer] = []
    for entry in item.entries():
        answer = _answer(entry)
        if any(other.is_for(answer.play) for other in answers):
            raise entry.error(f"'{answer.play}' has two answers; list all its examples in one")
        if answer.note is not None and answer.note in (other.note for other in answers):
            raise entry.error(f"note {answer.note} is given to two answers")
        answers.append(answer)
    if len(answers) > MOST_ANSWERS:
        raise item.error(f"a preset may have {MOST_ANSWERS} answers, not {len(answers)}")
    return tuple(answers)


def fields_of(answers: Answers, spelled: Callable[[Example], str]) -> list[dict[str, Any]]:
    return [
        {"play": answer.play, "examples": [*map(spelled, answer.examples)]}
        | ({} if answer.note is None else {"note": answer.note})
        for answer in answers
    ]


def with_example(answers: Answers, pattern: str, example: Example) -> Answers:
    if not any(answer.is_for(pattern) for answer in answers):
        answers = (*answers, Answer(pattern))
    return tuple(
        replace(one, examples=(*dict.fromkeys([*one.examples, example]),))
        if one.is_for(pattern)
        else one
        for one in answers
    )


def without(answers: Answers, pattern: str, example: Example | None) -> Answers:
    """Without that example, or else that whole answer."""
    return tuple(
        replace(one, examples=tuple(x for x in one.examples if x != example))
        if one.is_for(pattern)
        else one
        for one in answers
        if example or not one.is_for(pattern)
    )


def _answer(item: Item) -> Answer:
    fields = item.fields(("play", "examples", "note"))
    if "play" not in fields:
        raise item.error("an answer needs 'play:' with a file's name or a pattern")
    play = fields["play"].text()
    with fields["play"].blamed():
        checked_play(play)
    entries = fields["examples"].entries() if "examples" in fields else []
    paths = [*dict.fromkeys(path for entry in entries for path in _files(entry.location()))]
    if len(paths) > MOST_EXAMPLES:
        raise item.error(f"an answer may have {MOST_EXAMPLES} example files, not {len(paths)}")
    note = fields["note"].integer(0, 127) if "note" in fields else None
    return Answer(play, (*dict.fromkeys(map(Example.of, paths)),), note)


def _files(place: Path) -> list[Path]:
    """One that is not there is kept, and is complained of when it is to be heard."""
    with suppress(ConcatError):
        return [sample.path for sample in find_samples([Source(str(place))])] or [place]
    return [place]
