"""What the guided search aims at: the sound that is coming, mixed with chance as `fit` falls."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import add_spectrum
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance, pick
from concat_server.engine.kernels.simd import aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.grain_length import time_jumps
from concat_server.engine.search.guided.grounds import (
    Grounds,
    layer_of,
    outlook_of,
    pick_layer,
    share_of,
)

# A grain has to serve for a while, and music returns to what it has just played.
_PAST, _FORGETTING = 0.04, 0.1
# With `latency=low` grains come too late for all but a held note, so they have to cover more.
_LATE_PAST, _LATE_FORGETTING = 0.26, 0.02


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
    grounds: Grounds,
    rng: np.ndarray,
) -> None:
    target, past, mass = search_target.target, search_target.past, np.float32(1e-20)
    time_jumps(state, heard, search_target.previous)
    weight = np.float32(_PAST + _LATE_PAST * state["at_once"] * (1 - state["steadiness"]))
    forgetting = _LATE_FORGETTING if state["at_once"] else _FORGETTING
    for at in range(len(target)):
        past[at] += np.float32(forgetting) * (heard[at] - past[at])
        target[at], search_target.previous[at] = heard[at] + weight * past[at], heard[at]
        if state["at_once"] and not state["steadiness"]:  # Flatter, for a voice in every band.
            target[at] = math.sqrt(target[at] * math.sqrt(target[at]))
        mass += target[at]
    scale = np.float32((1 - state["wander"]) / mass)
    for at in range(len(target)):
        target[at] *= scale
    for voice in range(state["voices"] if state["wander"] > 0 else 0):
        ghost = search_target.ghosts[voice]
        if (
            ghost < 0
            or share_of(state, layer_of(grounds, ghost)) == 0
            or outlook_of(grounds, ghost)["life"] < 1 + max(state["pace"], 1.0)
            or chance(rng) * state["grain_hops"] < 0.5
        ):
            ground = grounds[pick_layer(state, rng)]
            ghost = ground.first + ground.playable.members[pick(rng, len(ground.playable.members))]
        else:
            ghost += int((state["hops"] + 1) * state["pace"]) - int(state["hops"] * state["pace"])
        share = state["wander"] / state["voices"] / (corpus.windows[ghost]["total"] + 1e-9)
        add_spectrum(corpus, ghost, share, target)
        search_target.ghosts[voice] = ghost
