"""Finds corpus windows that resemble a spectrum, at a cost that does not grow with the corpus."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.search_index import (
    BANDS,
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    Index,
    band_edges_hz,
)
from concat_server.engine.kernels.intrinsics import prefetch
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance
from concat_server.engine.kernels.simd import (
    LANES,
    aligned,
    load,
    load_bfloat,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.search.particle_weights import largest

BEAM = 4
LEAVES = 12
SCOUTED = 192


class IndexLookup(NamedTuple):
    edges: np.ndarray  # Of the bands, in steps of frequency,
    bins_below: np.ndarray  # and how many bins lie below each step.
    sums: np.ndarray
    sketch: np.ndarray
    nodes: np.ndarray  # The children of the beam, and how like the sketch each is.
    likeness: np.ndarray
    beam: np.ndarray
    leaves: np.ndarray  # Room for the results.
    windows: np.ndarray
    scouted: np.ndarray  # By layer: windows that were found another way, each with its leaf.


def new_index_lookup(hz: np.ndarray) -> IndexLookup:
    step_hz = np.diff(hz).min() / 4
    return IndexLookup(
        edges=band_edges_hz(hz) / step_hz + 0.5,
        bins_below=np.searchsorted(hz, np.arange(0, hz[-1] + 2 * step_hz, step_hz), "right").astype(
            np.int16
        ),
        sums=np.zeros(len(hz) + 1),
        sketch=aligned(BANDS),
        nodes=np.zeros(BEAM * BRANCHES, np.int32),
        likeness=np.zeros(max(BEAM * BRANCHES, SCOUTED)),
        beam=np.zeros(BEAM, np.int32),
        leaves=np.zeros(LEAVES, np.int32),
        windows=np.zeros(5 * LEAVES, np.int64),
        scouted=np.zeros((2, SCOUTED, 2), np.int32),
    )


@inner
def accumulate(lookup: IndexLookup, spectrum: np.ndarray) -> None:
    """Makes `spectrum` the one to look up. As running sums it can be cut into any bands."""
    running = 0.0
    for at in range(len(lookup.sums) - 1):
        running += spectrum[at]
        lookup.sums[at + 1] = running


@inner
def look_up(
    lookup: IndexLookup, index: Index, speed: float, leaves: np.ndarray, width: int
) -> float:
    """Fills `leaves` with those most like the spectrum when played at `speed`, or with -1.

    The beam keeps `width` nodes of each level. Returns the best leaf's likeness, 0 to 1.
    With no room in `leaves`, it only makes the sketch.
    """
    sketch, likeness, sums, before = lookup.sketch, lookup.likeness, lookup.sums, 0.0
    for band in range(BANDS):
        step = min(speed * lookup.edges[band], len(lookup.bins_below) - 1.0)
        upto = sums[np.uintp(lookup.bins_below[np.uintp(step)])]
        sketch[band], before = upto - before, upto
    for at in range(0, BANDS, LANES):
        store(sketch, at, root(load(sketch, at) * splat(1 / (before + 1e-20))))
    centres = np.int64(index.centres.ctypes.data)
    beam = lookup.beam[:width]
    beam[:] = -1
    beam[0], top = 0, 0.0
    for level in range(DEPTH if len(leaves) else 0):
        count = 0
        for parent in beam:
            for child in range(BRANCHES if parent >= 0 else 0):
                node = parent * BRANCHES + 1 + child
                lookup.nodes[count], likeness[count] = node, _likeness(sketch, centres, node)
                count += likeness[count] > 0
        best = leaves if level == DEPTH - 1 else beam
        largest(likeness[:count], best)
        top = 0.0
        for rank in range(len(best)):
            if best[rank] >= 0:
                top = max(top, likeness[best[rank]])
                best[rank] = lookup.nodes[best[rank]] - (FIRST_LEAF if level == DEPTH - 1 else 0)
    return top


@inner
def _likeness(sketch: np.ndarray, centres: np.int64, node: int) -> float:
    running = splat(0)
    for at in range(0, BANDS, LANES):
        running += load(sketch, at) * load_bfloat(centres + 2 * (node * BANDS + at))
    return total(running)


@inner
def shortlist_scouted(
    lookup: IndexLookup, index: Index, scouted: np.ndarray, rng: np.ndarray, best: np.ndarray
) -> None:
    """Fills `best` with the scouted windows most like what was last looked up, or with -1."""
    centres = np.int64(index.centres.ctypes.data)
    for number in range(len(scouted)):
        likeness = _likeness(lookup.sketch, centres, FIRST_LEAF + scouted[number, 1])
        is_again = number > 0 and scouted[number, 0] == scouted[number - 1, 0]
        # A leaf's windows score alike, and one leaf is not to fill the list.
        lookup.likeness[number] = -np.inf if is_again else likeness + 0.05 * chance(rng)
    largest(lookup.likeness[: len(scouted)], best)
    for rank in range(len(best)):
        best[rank] = scouted[best[rank], 0] if best[rank] >= 0 else -1


@inner
def draw_members(
    lookup: IndexLookup, index: Index, leaves: np.ndarray, each: int, rng: np.ndarray
) -> int:
    """Fills `lookup.windows` with places in `index.members`, steady windows' more often than not.

    Returns how many. In a long corpus each is a wait for memory, so all are asked for together.
    """
    count = 0
    for leaf in leaves:
        for _ in range(each if leaf >= 0 else 0):
            start, way = index.starts[leaf], chance(rng)
            place = start + int(way * math.sqrt(way) * (index.starts[leaf + 1] - start))
            prefetch(np.int64(index.members.ctypes.data) + place * index.members.itemsize)
            lookup.windows[count], count = place, count + 1
    return count
