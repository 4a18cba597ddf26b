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
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance
from concat_server.engine.kernels.simd import LANES, aligned, load, load_bfloat, splat, total
from concat_server.engine.search.particle_weights import largest

BEAM = 4
_LEAVES = 8


class IndexLookup(NamedTuple):
    hz: np.ndarray
    edges_hz: np.ndarray
    sketch: np.ndarray
    nodes: np.ndarray  # The children of the beam, and how like the sketch each is.
    likeness: np.ndarray
    beam: np.ndarray
    leaves: np.ndarray  # Room for the result.


def new_index_lookup(hz: np.ndarray) -> IndexLookup:
    return IndexLookup(
        hz=hz.astype(float),
        edges_hz=band_edges_hz(hz),
        sketch=aligned(BANDS),
        nodes=np.zeros(BEAM * BRANCHES, np.int32),
        likeness=np.zeros(BEAM * BRANCHES),
        beam=np.zeros(BEAM, np.int32),
        leaves=np.zeros(_LEAVES, np.int32),
    )


@inner
def look_up(
    lookup: IndexLookup, index: Index, spectrum: np.ndarray, speed: float, leaves: np.ndarray
) -> float:
    """Fills `leaves` with those most like `spectrum` when played at `speed`, or with -1.

    Returns the best one's likeness, 0 to 1.
    """
    sketch, likeness, band, mass = lookup.sketch, lookup.likeness, 0, np.float32(1e-20)
    sketch[:] = 0
    for at in range(len(lookup.hz)):
        while lookup.hz[at] > speed * lookup.edges_hz[band]:
            band += 1
        sketch[band] += spectrum[at]
        mass += spectrum[at]
    for band in range(BANDS):
        sketch[band] = math.sqrt(sketch[band] / mass)
    centres = np.int64(index.centres.ctypes.data)
    lookup.beam[:] = -1
    lookup.beam[0] = 0
    for level in range(DEPTH):
        count = 0
        for parent in lookup.beam:
            for child in range(BRANCHES if parent >= 0 else 0):
                node, running = parent * BRANCHES + 1 + child, splat(0)
                for at in range(0, BANDS, LANES):
                    running += load(sketch, at) * load_bfloat(centres + 2 * (node * BANDS + at))
                lookup.nodes[count], likeness[count] = node, total(running)
                count += likeness[count] > 0
        best = leaves if level == DEPTH - 1 else lookup.beam
        largest(likeness[:count], best)
        top = 0.0
        for rank in range(len(best)):
            if best[rank] >= 0:
                top = max(top, likeness[best[rank]])
                best[rank] = lookup.nodes[best[rank]] - (FIRST_LEAF if level == DEPTH - 1 else 0)
    return top


@inner
def draw_member(index: Index, leaf: int, rng: np.ndarray) -> int:
    """A window of `leaf`, a steady one more often than not."""
    start, place = index.starts[leaf], chance(rng)
    place *= math.sqrt(place)
    return int(index.members[start + int(place * (index.starts[leaf + 1] - start))])
