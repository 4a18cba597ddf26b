"""What the guided search aims at: the sound that is coming, mixed with chance as `fit` falls."""

from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import add_spectrum
from concat_server.engine.corpus.search_index import Index
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance, pick
from concat_server.engine.kernels.simd import aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.grain_length import time_jumps

# A grain has to serve for a while, and music returns to what it has just played.
_PAST = 0.04
_FORGETTING = 0.1


class SearchTarget(NamedTuple):
    target: np.ndarray  # Sums to one.
    past: np.ndarray
    previous: np.ndarray  # What was heard in the last hop.
    ghosts: np.ndarray  # Windows that walk the corpus deaf, as the paper's do at τ = 0.


def new_search_target(width: int) -> SearchTarget:
    return SearchTarget(aligned(width), aligned(width), aligned(width), np.full(MAX_VOICES, -1))


@inner
def update_search_target(
    search_target: SearchTarget,
    heard: np.ndarray,
    state: np.void,
    corpus: CorpusView,
    index: Index,
    rng: np.ndarray,
) -> None:
    target, past, mass = search_target.target, search_target.past, np.float32(1e-20)
    time_jumps(state, heard, search_target.previous)
    for at in range(len(target)):
        past[at] += np.float32(_FORGETTING) * (heard[at] - past[at])
        target[at], search_target.previous[at] = heard[at] + np.float32(_PAST) * past[at], heard[at]
        mass += target[at]
    scale = np.float32((1 - state["wander"]) / mass)
    for at in range(len(target)):
        target[at] *= scale
    for voice in range(state["voices"] if state["wander"] > 0 else 0):
        ghost = search_target.ghosts[voice]
        if (
            ghost < 0
            or index.outlook[ghost]["life"] < 1 + max(state["pace"], 1.0)
            or chance(rng) * state["grain_hops"] < 0.5
        ):
            ghost = index.members[pick(rng, len(index.members))]
        else:
            ghost += int((state["hops"] + 1) * state["pace"]) - int(state["hops"] * state["pace"])
        share = state["wander"] / state["voices"] / (corpus.windows[ghost]["total"] + 1e-9)
        add_spectrum(corpus, ghost, share, target)
        search_target.ghosts[voice] = ghost
