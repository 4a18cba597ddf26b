"""The part of a corpus that may be played now, laid out by likeness and by place on the map."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.search_index import (
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    LEAVES,
    Hint,
    Index,
)
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.kernels.structs import SmallInts, SmallInts2D, Struct
from concat_server.engine.parameters import AXES

SIDE = 64  # Cells across the map.
TOP_RANK = 65_535
_MOST_ATTACKS = 4096  # That each attack of the input is compared with.


class PlayableWindows(Struct):
    """It is replaced whole, so a hop never sees half of a change."""

    centres: Annotated[np.ndarray, np.uint16, 2]  # These six are as in `Index`.
    starts: SmallInts
    members: SmallInts
    hints: Annotated[np.ndarray, Hint, 1]  # A window that may not be played has no life.
    note_starts: SmallInts
    by_note: SmallInts
    cell_starts: SmallInts  # Places in `by_cell`, row after row.
    by_cell: SmallInts2D  # Each member, and the leaf whose centre is like it.
    attacks: Annotated[np.ndarray, Attack, 1]
    muted_segments: Annotated[np.ndarray, np.bool_, 1]
    # Of a corpus that is written round and round. Its leaves have centres, but no lists.
    lap: int  # In windows, as are the next two.
    newest: int
    margin: int  # How near to being written a grain may come.

    def __init__(
        self, index: Index, leaves: np.ndarray, attacks: np.ndarray, muted_segments: np.ndarray
    ) -> None:
        """`leaves` are those of the members."""
        self.centres, self.starts, self.members, self.hints, self.note_starts, self.by_note = index
        across, up = (index.hints["cell"][:, side][index.members] for side in range(2))
        cells = up.astype(np.uint16) * SIDE + across
        order, self.cell_starts = cells.argsort(kind="stable"), np.zeros(SIDE * SIDE + 1, np.int32)
        np.cumsum(np.bincount(cells, minlength=SIDE * SIDE), out=self.cell_starts[1:])
        self.by_cell = np.column_stack([index.members[order], leaves[order]])
        audible = np.flatnonzero(~muted_segments[attacks["segment"]])
        if len(audible) > _MOST_ATTACKS:
            # The first of each segment comes first: in a folder of hits, those are the hits.
            is_later = np.diff(attacks["segment"][audible], prepend=-1) == 0
            lots = np.random.default_rng(0).random(len(audible)) + is_later
            audible = np.sort(audible[lots.argsort()[:_MOST_ATTACKS]])
        self.attacks, self.muted_segments = attacks.take(audible), muted_segments


def place_hints(
    hints: np.ndarray, ranks: Callable[[int], np.ndarray], axes: tuple[int, int]
) -> None:
    """Fills in where they lie, from the `ranks` along any of `AXES`. The map has these `axes`."""
    for side, axis in enumerate(axes):
        hints["cell"][:, side] = ranks(axis) // ((TOP_RANK + 1) // SIDE)
    for name in ("brightness", "noisiness", "loudness"):
        hints[name] = ranks(AXES.index(name)) >> 16 - 8 * hints[name].itemsize


def unmuted(index: Index, leaves: np.ndarray, is_muted: np.ndarray) -> tuple[Index, np.ndarray]:
    """Both without the flagged windows, whose lives are ended in place."""
    index.hints["life"] *= ~is_muted
    is_kept = ~is_muted[index.members]
    starts = np.searchsorted(leaves[is_kept], np.arange(LEAVES + 1, dtype=np.int32))
    centres, first, is_alive = index.centres.copy(), FIRST_LEAF, np.diff(starts) > 0
    for _ in range(DEPTH):  # So that no lookup goes down a branch with nothing at its end.
        centres[first : first + len(is_alive)][~is_alive] = 0
        is_alive, first = np.max(is_alive.reshape(-1, BRANCHES), axis=1), (first - 1) // BRANCHES
    kept_notes = np.flatnonzero(~is_muted[index.by_note])
    note_starts = kept_notes.searchsorted(index.note_starts).astype(np.int32)
    return Index(
        centres, starts.astype(np.int32), index.members[is_kept], index.hints, note_starts,
        index.by_note[kept_notes],
    ), leaves[is_kept]  # fmt: skip
