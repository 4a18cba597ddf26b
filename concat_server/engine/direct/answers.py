"""Taught hits: which *answer*, a set of the corpus's files, a hit or a MIDI note goes to."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.handover import Handover
from concat_server.engine.kernels.intrinsics import caster, fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Ints, Struct, aligned

NO_ANSWER = -1
_SHRINKAGE = 0.08  # Of the examples' whole variance. Three of them say little about any one way.
_LEAST_VARIANCE = 1e-4
_LEAST_RADIUS, _RADIUS_SPREADS = 0.21, 3.2


class Lesson(NamedTuple):
    """One answer, as the engine is given it."""

    prints: np.ndarray  # A row for each way that an example may be heard.
    peak: float  # Of its loudest example.
    note: int | None
    files: np.ndarray  # A flag for each of the deck's.


class AnswerTable(Struct):
    """Ways in which the examples of one answer differ count for little between answers."""

    prints: Floats2D
    owners: Ints  # The answer of each,
    judged: Floats2D  # and each one as it is compared: through
    whitening: Floats2D
    hit: Floats  # Likewise.
    means: Floats2D  # These five are by answer.
    radii: Floats  # A hit that is further than this from every example is like none.
    peaks: Floats
    notes: Ints
    files: Annotated[np.ndarray, np.bool_, 2]
    has_files: Annotated[np.ndarray, np.bool_, 1]

    def __init__(self, lessons: Sequence[Lesson], size: int) -> None:
        groups = [lesson.prints.reshape(-1, size).astype(float) for lesson in lessons]
        means = np.array([g.sum(axis=0) / max(len(g), 1) for g in groups]).reshape(-1, size)
        self.owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        prints = np.concatenate([np.zeros((0, size)), *groups])
        strays = prints - means[self.owners]
        variances, ways = np.linalg.eigh(strays.T @ strays / max(len(strays), 1))
        whitening = (ways / np.sqrt(variances + _SHRINKAGE * variances.sum() + _LEAST_VARIANCE)).T
        self.prints, self.judged, self.means, self.whitening = (
            np.ascontiguousarray(table, np.float32)
            for table in (prints, prints @ whitening.T, means @ whitening.T, whitening)
        )
        spreads = [np.sqrt(group.var(axis=0).sum()) if len(group) else 0 for group in groups]
        self.radii = np.maximum(_RADIUS_SPREADS * np.array(spreads, np.float32), _LEAST_RADIUS)
        self.peaks = np.array([lesson.peak for lesson in lessons], np.float32)
        self.notes = np.array([-1 if x.note is None else x.note for x in lessons], np.int64)
        self.files = np.array([lesson.files for lesson in lessons] or np.zeros((0, 0)), bool)
        self.has_files, self.hit = np.count_nonzero(self.files, axis=1) > 0, aligned(size)


class Answers(Struct):
    """For one analysis of an input. The table is replaced whole while it plays."""

    handover: Handover
    table: AnswerTable

    def __init__(self, size: int) -> None:
        self.handover, self.size = Handover(), size
        self.learn([])
        take_table(self)

    def learn(self, lessons: Sequence[Lesson]) -> None:
        self.handover.offer(AnswerTable(lessons, self.size))
        self.handover.free(self, "table")


_table_at = caster(AnswerTable)


@kernel
def take_table(answers: Answers) -> None:
    address = answers.handover.offered
    if address != answers.handover.taken:
        answers.table = _table_at(address)
        fence()
        answers.handover.taken = address


@kernel
def answer_to_print(table: AnswerTable, hit: Floats) -> int:
    """By its distance from each answer's mean, and from its nearest example."""
    for way in range(len(hit)):
        table.hit[way] = dot(table.whitening[way], hit)
    least, chosen, is_like_one = math.inf, NO_ANSWER, False
    for number in range(len(table.prints)):
        answer = table.owners[number]
        away = _distance(table.hit, table.judged[number]) + _distance(
            table.hit, table.means[answer]
        )
        if away < least:
            least, chosen = away, answer
        is_like_one |= _distance(hit, table.prints[number]) < table.radii[answer]
    return int(chosen) if is_like_one else NO_ANSWER


@kernel
def answer_to_note(table: AnswerTable, note: int) -> int:
    for answer in range(len(table.notes)):
        if table.notes[answer] == note and table.has_files[answer]:
            return answer
    return NO_ANSWER


@kernel
def _distance(one: Floats, other: Floats) -> float:
    square = np.float32(0)
    for i in range(len(one)):
        square += (one[i] - other[i]) * (one[i] - other[i])
    return math.sqrt(square)
