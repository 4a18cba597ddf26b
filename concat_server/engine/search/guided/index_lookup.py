"""Finds corpus windows that resemble a spectrum, at a cost that does not grow with the corpus."""

from typing import Annotated

import numpy as np

from concat_server.engine.corpus.playable_windows import PlayableWindows
from concat_server.engine.corpus.search_index import (
    BANDS,
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    band_edges_hz,
)
from concat_server.engine.kernels.intrinsics import address_of
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.ranking import rank
from concat_server.engine.kernels.rng import Rng, chance
from concat_server.engine.kernels.simd import LANES, load, load_bfloat, root, splat, store, total
from concat_server.engine.kernels.structs import (
    Doubles,
    Floats,
    SmallInts,
    SmallInts2D,
    Struct,
    aligned,
)

BEAM = 4
SAMPLED = 192


class IndexLookup(Struct):
    edges: Doubles  # Of the bands, in steps of frequency,
    bins_below: Annotated[np.ndarray, np.int16, 1]  # and how many bins lie below each step.
    sums: Doubles
    sketch: Floats
    nodes: Annotated[SmallInts, BEAM * BRANCHES]  # The children of the beam,
    likeness: Annotated[Floats, SAMPLED]  # and how like the sketch each is.
    beam: Annotated[SmallInts, BEAM]

    def __init__(self, hz: np.ndarray) -> None:
        step_hz = np.diff(hz).min() / 4
        steps_hz = np.arange(0, hz[-1] + 2 * step_hz, step_hz)
        self.edges = band_edges_hz(hz) / step_hz + 0.5
        self.bins_below = np.searchsorted(hz, steps_hz, "right").astype(np.int16)
        self.sums, self.sketch = np.zeros(len(hz) + 1), aligned(BANDS)


@kernel
def accumulate(lookup: IndexLookup, spectrum: Floats) -> None:
    """Makes `spectrum` the one to look up. As running sums it can be cut into any bands."""
    running = 0.0
    for at in range(len(lookup.sums) - 1):
        running += spectrum[at]
        lookup.sums[at + 1] = running


@kernel
def look_up(
    lookup: IndexLookup, playable: PlayableWindows, speed: float, leaves: SmallInts, width: int
) -> float:
    """Fills `leaves` with those most like the spectrum when played at `speed`, or with -1.

    The beam keeps `width` nodes of each level. Returns the best leaf's likeness, 0 to 1.
    With no room in `leaves`, it only makes the sketch.
    """
    sketch, likeness, sums, before = lookup.sketch, lookup.likeness, lookup.sums, 0.0
    for band in range(BANDS):
        step = min(speed * lookup.edges[band], len(lookup.bins_below) - 1.0)
        upto = sums[lookup.bins_below[int(step)]]
        sketch[band], before = upto - before, upto
    for at in range(0, BANDS, LANES):
        store(sketch, at, root(load(sketch, at) * splat(1 / (before + 1e-20))))
    centres = address_of(playable.centres)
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
        rank(likeness, count, best)
        top = 0.0
        for place in range(len(best)):
            if best[place] >= 0:
                top = max(top, likeness[best[place]])
                best[place] = lookup.nodes[best[place]] - (FIRST_LEAF if level == DEPTH - 1 else 0)
    return top


@inline
def _likeness(sketch: Floats, centres: int, node: int) -> float:
    running = splat(0)
    for at in range(0, BANDS, LANES):
        running += load(sketch, at) * load_bfloat(centres + 2 * (node * BANDS + at))
    return total(running)


@kernel
def shortlist_sampled(
    lookup: IndexLookup, playable: PlayableWindows, sampled: SmallInts2D, rng: Rng, best: SmallInts
) -> None:
    """Fills `best` with the sampled windows most like what was last looked up, or with -1."""
    centres = address_of(playable.centres)
    for number in range(len(sampled)):
        likeness = _likeness(lookup.sketch, centres, FIRST_LEAF + sampled[number, 1])
        is_again = number > 0 and sampled[number, 0] == sampled[number - 1, 0]
        # A leaf's windows score alike, and one leaf is not to fill the list.
        lookup.likeness[number] = 0 if is_again else likeness + 0.05 * chance(rng)
    rank(lookup.likeness, len(sampled), best)
    for place in range(len(best)):
        best[place] = sampled[best[place], 0] if best[place] >= 0 else -1
