"""Where guided particles jump to: windows that the index finds for a wanted spectrum."""

import numpy as np

from concat_server.engine.corpus.reading import expect_window
from concat_server.engine.corpus.scout import draw_near
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.intrinsics import prefetch
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance, pick
from concat_server.engine.search.guided.candidates import Candidates, appraise, offer
from concat_server.engine.search.guided.grounds import Grounds, is_shared
from concat_server.engine.search.guided.index_lookup import (
    BEAM,
    SCOUTED,
    IndexLookup,
    accumulate,
    draw_members,
    look_up,
    shortlist_scouted,
)

_PER_LEAF = 2
_BLIND = 2  # As in the paper, so that every window stays within reach.
_FIRST_SPEEDS, _LATER_SPEEDS = 12, 6  # Tried in a hop's proposals, at a new offset each time.
_TRIAL_BEAM = 2


@inner
def propose(
    candidates: Candidates,
    lookup: IndexLookup,
    corpus: CorpusView,
    grounds: Grounds,
    layer: int,
    rng: np.ndarray,
    wanted: np.ndarray,
    is_first: bool,
) -> None:
    """Adds grains of that layer that resemble `wanted` to the candidates."""
    state, first, speed = candidates.state[0], candidates.filled[0], 1.0
    index, by_cell, circle, origin = grounds[layer]
    best, top_speed, found = -1.0, state["top_speed"], lookup.leaves[: state["leaves"][layer]]
    speeds = _FIRST_SPEEDS if is_first else _LATER_SPEEDS
    trials, offset = (2 + speeds, chance(rng)) if top_speed > 1 else (0, 0.0)
    accumulate(lookup, wanted)
    # The recorded speed, the last one used and the others, and then the best of them in full.
    for step in range(trials + 1):
        is_trial = step < trials
        trial = min(max(state["last_speed"][layer], 1 / top_speed), top_speed)
        if step != 1:
            trial = top_speed ** (2 * (step - 2 + offset) / speeds - 1) if step else 1.0
        leaves, beam = (lookup.leaves[:1], _TRIAL_BEAM) if is_trial else (found, BEAM)
        likeness = look_up(lookup, index, trial if is_trial else speed, leaves, beam)
        if is_trial and likeness > best:
            best, speed = likeness, trial
    state["last_speed"][layer] = speed
    # Repitched spectra take longer to work out, so there are fewer of them.
    if speed != 1 and not is_first:
        found = found[: (2 * len(found) + 2) // 3]
    drawn = draw_members(lookup, index, found, _PER_LEAF if speed == 1 else 1, rng)
    blind = int(_BLIND * (1 + 4 * state["variety"]) * (1 - state["map_pull"]))
    for number in range(drawn + blind):
        if number >= drawn:
            lookup.windows[number] = pick(rng, len(index.members))
        window = lookup.windows[number] = index.members[lookup.windows[number]]
        expect_window(corpus, origin + window)
        prefetch(np.int64(index.outlook.ctypes.data) + window * index.outlook.itemsize)
    count, scouted = drawn + blind, lookup.leaves[: state["scouted"][layer]]
    if len(scouted):
        seen = lookup.scouted[layer, : SCOUTED // 2 if is_shared(state) else SCOUTED]
        if state["scouted_at"][layer] <= state["hops"]:
            draw_near(by_cell, circle, rng, state["near"][layer], seen)
            state["scouted_at"][layer] = state["hops"] + 1
        shortlist_scouted(lookup, index, seen, rng, scouted)
    for window in scouted:
        lookup.windows[count] = window
        count += window >= 0
    for number in range(count):
        is_blind = drawn <= number < drawn + blind
        offer(candidates, corpus, origin + lookup.windows[number], 1.0 if is_blind else speed)
    appraise(candidates, corpus, grounds, first)
