"""Where guided particles jump to: windows that the index finds for a wanted spectrum."""

import math

import numpy as np

from concat_server.engine.corpus.layer_index import draw_near
from concat_server.engine.corpus.search_index import NOTE_STEPS, STEP_CENTS
from concat_server.engine.kernels.intrinsics import address_of, prefetch
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance, pick
from concat_server.engine.kernels.structs import Floats, Ints, SmallInts, SmallInts2D, Struct
from concat_server.engine.search.effort import share_of
from concat_server.engine.search.guided.candidates import (
    EDGE_WINDOWS,
    Candidates,
    appraise,
    is_at_edge,
    offer,
    shortfall,
)
from concat_server.engine.search.guided.harmony import clash_of
from concat_server.engine.search.guided.index_lookup import (
    BEAM,
    SAMPLED,
    IndexLookup,
    accumulate,
    look_up,
    shortlist_sampled,
)

_LEAVES, _PER_LEAF = 12, 2
_BLIND = 2  # As in the paper, so that every window stays within reach.
_FIRST_SPEEDS, _LATER_SPEEDS = 12, 6  # Tried in a hop's proposals, at a new offset each time.
_TRIAL_BEAM = 2
_NOTE_DRAWS, _LINE_DRAWS = 5, 40  # On a line of `quantise` there is no second chance.
_NEAR_CENTS = 12.0
_WELL_SERVED, _WORTH_OFFERING, _BREVITY, _SHORT = 0.02, 0.2, 0.3, 0.1  # Clashes.


class Proposer(Struct):
    candidates: Candidates
    lookup: IndexLookup
    rng: Rng
    leaves: SmallInts
    windows: Ints
    sampled: SmallInts2D  # Windows that were drawn without the tree, each with its leaf,
    sampled_hops: int  # and by which hop.
    last_speed: float

    def __init__(self, candidates: Candidates, hz: np.ndarray, rng: Rng) -> None:
        self.candidates, self.lookup, self.rng = candidates, IndexLookup(hz), rng
        self.leaves, self.windows = np.zeros(_LEAVES, np.int32), np.zeros(5 * _LEAVES, np.int64)
        self.sampled = np.zeros((SAMPLED, 2), np.int32)


@kernel
def propose(proposer: Proposer, wanted: Floats, is_first: bool) -> None:
    """Adds grains that resemble `wanted` to the candidates."""
    candidates, windows, rng = proposer.candidates, proposer.windows, proposer.rng
    knobs, index, playable = candidates.knobs, candidates.index, candidates.index.playable
    first = candidates.filled
    pull, leaves = knobs.controls.map_pull, share_of(knobs.timing, _LEAVES)
    # The tree knows nothing of the map, and a rolling corpus has none.
    sampled, near = (1.0, pull) if playable.lap else (pull, 1.0)
    found = proposer.leaves[: math.ceil(leaves * (1 - sampled))]
    accumulate(proposer.lookup, wanted)
    speed = _best_speed(proposer, _FIRST_SPEEDS if is_first else _LATER_SPEEDS)
    look_up(proposer.lookup, playable, speed, found, BEAM)
    if speed != 1 and not is_first:  # Repitched spectra take longer to work out.
        found = found[: (2 * len(found) + 2) // 3]
    # In a long corpus each read is a wait for memory, so all are asked for before any is used.
    drawn = 0
    for leaf in found:
        for _ in range(0 if leaf < 0 else _PER_LEAF if speed == 1 else 1):
            start, way = playable.starts[leaf], chance(rng)  # Steady windows come first.
            windows[drawn] = start + int(way * math.sqrt(way) * (playable.starts[leaf + 1] - start))
            prefetch(address_of(playable.members[windows[drawn] :]))
            drawn += 1
    count = blind_to = drawn + int(_BLIND * (1 + 4 * knobs.controls.variety) * (1 - pull))
    for number in range(count):
        place = windows[number] if number < drawn else pick(rng, len(playable.members))
        window = windows[number] = playable.members[place]
        prefetch(address_of(index.corpus.windows[window]))
        prefetch(address_of(playable.hints[window]))
    if sampled:
        if proposer.sampled_hops <= knobs.hops:
            draw_near(index, rng, near, proposer.sampled)
            proposer.sampled_hops = knobs.hops + 1
        found = proposer.leaves[: math.ceil(leaves * math.sqrt(sampled))]
        shortlist_sampled(proposer.lookup, playable, proposer.sampled, rng, found)
        for window in found:
            windows[count] = window
            count += window >= 0
    for number in range(count):
        offer(candidates, windows[number], 1.0 if drawn <= number < blind_to else speed)
    for note in range(candidates.harmony.count if is_first else 0):
        _propose_note(proposer, note)
    appraise(candidates, first)


@kernel
def _propose_note(proposer: Proposer, note: int) -> None:
    """Of some windows that have it, or can be repitched to it, the one that clashes least."""
    candidates, rng, harmony = proposer.candidates, proposer.rng, proposer.candidates.harmony
    playable, windows = candidates.index.playable, candidates.index.corpus.windows
    cents, starts = harmony.notes[note], playable.note_starts
    top = 100 * candidates.knobs.controls.transpose
    least, best, best_shift = _WORTH_OFFERING, -1, 0.0
    draws = _NOTE_DRAWS if harmony.least_clashes[note] > _WELL_SERVED else 1
    for _ in range(_LINE_DRAWS if candidates.knobs.timing.line >= 0 else draws):
        reach = _NEAR_CENTS + top * chance(rng) ** 2
        first = starts[min(max(int((cents - reach) / STEP_CENTS), 0), NOTE_STEPS)]
        end = starts[min(max(int((cents + reach) / STEP_CENTS) + 1, 0), NOTE_STEPS)]
        if first < end:
            step = windows[playable.by_note[first + pick(rng, end - first)]].note // STEP_CENTS
            way = chance(rng) ** 3  # The best come first.
            window = playable.by_note[starts[step] + int(way * (starts[step + 1] - starts[step]))]
            shift = min(max(cents - windows[window].note, -top), top)
            clash = clash_of(harmony, windows[window], shift)
            clash += _BREVITY / playable.hints[window].sound_hops
            clash += _SHORT * shortfall(candidates, window, 2 ** (shift / 1200))
            if clash < least and not is_at_edge(candidates, window, EDGE_WINDOWS):
                least, best, best_shift = clash, window, shift
    if best >= 0:
        offer(candidates, best, 2 ** (best_shift / 1200))


@kernel
def _best_speed(proposer: Proposer, speeds: int) -> float:
    """Of the recorded speed, the last one used and so many others."""
    top_speed, best, chosen = proposer.candidates.knobs.top_speed, -1.0, 1.0
    offset = chance(proposer.rng) if top_speed > 1 else 0.0
    playable = proposer.candidates.index.playable
    for step in range(2 + speeds if top_speed > 1 else 0):
        speed = min(max(proposer.last_speed, 1 / top_speed), top_speed)
        if step != 1:
            speed = top_speed ** (2 * (step - 2 + offset) / speeds - 1) if step else 1.0
        likeness = look_up(proposer.lookup, playable, speed, proposer.leaves[:1], _TRIAL_BEAM)
        if likeness > best:
            best, chosen = likeness, speed
    proposer.last_speed = chosen
    return chosen
