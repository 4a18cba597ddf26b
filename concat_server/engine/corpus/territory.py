"""The part of a corpus that may be played now, laid out by likeness and by place on the map."""

from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.chart import TOP_RANK
from concat_server.engine.corpus.search_index import BRANCHES, DEPTH, FIRST_LEAF, LEAVES, Index
from concat_server.engine.corpus.tables import Corpus, frozen
from concat_server.engine.parameters import AXES, Settings

SIDE = 64  # Cells across the map.
_MOST_ATTACKS = 4096  # That each attack of the input is compared with.


class Territory(NamedTuple):
    """It is replaced whole, so a hop never sees half of a change."""

    playable: Index  # A window that may not be played has no life, and is no member.
    cell_starts: np.ndarray  # int32 places in `by_cell`, row after row
    by_cell: np.ndarray  # int32 (members, 2): each window, and the leaf whose centre is like it
    attacks: np.ndarray
    muted_takes: np.ndarray
    has_tree: bool  # If not, the leaves' centres are good but their lists are not.


def axes_of(settings: Settings) -> tuple[int, int]:
    return AXES.index(settings.map_x_axis), AXES.index(settings.map_y_axis)


def cells_of(ranks: np.ndarray) -> np.ndarray:
    return ranks // ((TOP_RANK + 1) // SIDE)


def territory_of(
    corpus: Corpus, axes: tuple[int, int], muted: np.ndarray | None = None
) -> Territory | None:
    """None if nothing is left. `muted` has a flag for each file. Not for the audio thread."""
    centres, starts, members, outlook = corpus.index
    leaves = np.repeat(np.arange(LEAVES, dtype=np.int32), np.diff(starts))
    outlook, attacks = outlook.view(np.uint8).copy().view(outlook.dtype), corpus.chart.attacks
    for side, axis in enumerate(axes):
        outlook["cell"][:, side] = cells_of(corpus.chart.ranks[axis])
    audible, is_muted = np.arange(len(attacks)), np.zeros(len(corpus.view.takes), bool)
    if muted is not None and muted.any():
        is_muted = muted[corpus.view.takes["file"]]
        outlook["life"] *= np.repeat(~is_muted, corpus.view.takes["windows"])
        is_kept = outlook["life"][members] > 0
        members, leaves = members[is_kept], leaves[is_kept]
        starts = np.searchsorted(leaves, np.arange(LEAVES + 1, dtype=np.int32)).astype(np.int32)
        centres = _pruned(centres, np.diff(starts) > 0)
        audible = audible[~is_muted[attacks["take"]]]
    if not len(members):
        return None
    # The first of each take comes first: in a folder of hits, those are the hits.
    is_later = np.diff(attacks["take"][audible], prepend=-1) == 0
    lots = np.random.default_rng(0).random(len(audible)) + is_later
    attacks = attacks.take(np.sort(audible[lots.argsort()[:_MOST_ATTACKS]]))
    index = Index(centres, starts, members, outlook)
    return _laid_out(index, leaves, attacks, is_muted, has_tree=True)


def nothing_of(corpus: Corpus) -> Territory:
    """For a search that is at rest until there is something to play."""
    nothing = np.zeros(0, np.int32)
    index = corpus.index._replace(members=nothing)
    return _laid_out(index, nothing, corpus.chart.attacks[:0], nothing, has_tree=False)


def _laid_out(
    index: Index,
    leaves: np.ndarray,
    attacks: np.ndarray,
    muted_takes: np.ndarray,
    *,
    has_tree: bool,
) -> Territory:
    """`leaves` are those of the members."""
    across, up = (index.outlook["cell"][:, side][index.members] for side in range(2))
    cells = up.astype(np.uint16) * SIDE + across
    order, starts = cells.argsort(kind="stable"), np.zeros(SIDE * SIDE + 1, np.int32)
    np.cumsum(np.bincount(cells, minlength=SIDE * SIDE), out=starts[1:])
    by_cell = np.empty((len(order), 2), np.int32)
    by_cell[:, 0], by_cell[:, 1] = index.members[order], leaves[order]
    return Territory(Index(*map(frozen, index)), starts, by_cell, attacks, muted_takes, has_tree)


def _pruned(centres: np.ndarray, is_alive: np.ndarray) -> np.ndarray:
    """Without the nodes that lead to no leaf that is alive, so that no lookup goes there."""
    centres, first = centres.copy(), FIRST_LEAF
    for _ in range(DEPTH):
        centres[first : first + len(is_alive)][~is_alive] = 0
        is_alive, first = np.max(is_alive.reshape(-1, BRANCHES), axis=1), (first - 1) // BRANCHES
    return centres
