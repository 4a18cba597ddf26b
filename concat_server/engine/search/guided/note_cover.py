"""What a particle pays for the input's notes that none of its grains plays well."""

from typing import Annotated

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, SmallInts, Struct
from concat_server.engine.listening.note_finder import MOST_NOTES
from concat_server.engine.search.guided.candidates import Candidates, Entry
from concat_server.engine.search.guided.harmony import Harmony

_WAVERING_COST, _STILL_COST = 0.6, 1.3  # Of lacking them all, in units of misfit.


class NoteCover(Struct):
    candidates: Candidates
    merits: Annotated[Doubles, MOST_NOTES]  # Of the best grain on each note.


@kernel
def cover_notes(cover: NoteCover, members: SmallInts, left_out: int) -> float:
    """With all voices but one, or with all for -1. Returns the cost of what the notes lack."""
    candidates, harmony, lacking = cover.candidates, cover.candidates.harmony, 0.0
    cover.merits[:] = 0
    for voice in range(candidates.knobs.voices):
        entry = candidates.entries[members[voice]]
        for note in range(harmony.count if entry.notes and voice != left_out else 0):
            cover.merits[note] = max(cover.merits[note], entry.merit * (entry.notes >> note & 1))
    for note in range(harmony.count):
        lacking += harmony.weights[note] * (1 - cover.merits[note])
    return _whole_cost(harmony) * lacking


@kernel
def worth_to_notes(cover: NoteCover, entry: Entry) -> float:
    """What `entry` would take off that cost."""
    harmony, worth = cover.candidates.harmony, 0.0
    for note in range(harmony.count):
        more = max(entry.merit - cover.merits[note], 0.0) * (entry.notes >> note & 1)
        worth += harmony.weights[note] * more
    return _whole_cost(harmony) * worth


@kernel
def _whole_cost(harmony: Harmony) -> float:
    cost = _WAVERING_COST + (_STILL_COST - _WAVERING_COST) * harmony.steadiness
    return harmony.strictness * cost
