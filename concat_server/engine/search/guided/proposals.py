"""Where guided particles jump to: windows that the index finds for a wanted spectrum."""

import numpy as np

from concat_server.engine.corpus.search_index import Index
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance, pick
from concat_server.engine.search.guided.candidates import Candidates, appraise, offer
from concat_server.engine.search.guided.index_lookup import IndexLookup, draw_member, look_up

_PER_LEAF = 2
_BLIND = 2  # As in the paper, so that every window stays within reach.
_SPEEDS = 20  # Tried in each proposal, at a new offset each time.


@inner
def propose(
    candidates: Candidates,
    lookup: IndexLookup,
    corpus: CorpusView,
    index: Index,
    rng: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """Adds grains that resemble `wanted` to the candidates."""
    state, first, speed = candidates.state[0], candidates.filled[0], 1.0
    best, trials = -1.0, 1 + _SPEEDS if state["top_speed"] > 1 else 0
    offset = chance(rng) if trials else 0.0
    for step in range(trials + 1):  # The recorded speed, the others, and then the best in full.
        is_trial = step < trials
        trial = state["top_speed"] ** (2 * (step - 1 + offset) / _SPEEDS - 1) if step else 1.0
        leaves = lookup.leaves[: 1 if is_trial else len(lookup.leaves)]
        likeness = look_up(lookup, index, wanted, trial if is_trial else speed, leaves)
        if is_trial and likeness > best:
            best, speed = likeness, trial
    for leaf in lookup.leaves:
        for _ in range(_PER_LEAF if leaf >= 0 else 0):
            offer(candidates, corpus, draw_member(index, leaf, rng), speed)
    for _ in range(int(_BLIND * (1 + 4 * state["variety"]))):
        offer(candidates, corpus, index.members[pick(rng, len(index.members))], 1.0)
    appraise(candidates, corpus, index, first)
