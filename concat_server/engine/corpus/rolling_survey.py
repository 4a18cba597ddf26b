"""Kernels that say what a rolling corpus may play, and where that lies on the map.

Its windows are numbered by age here, the oldest first. Each is in `outlook` at slot `first` and
on, modulo `lap`, and again in every further lap.
"""

import numpy as np

from concat_server.engine.corpus.rolling_batches import DRIFT, LOUDNESS
from concat_server.engine.corpus.territory import SIDE
from concat_server.engine.kernels.jit import inner, kernel

RANK_STEPS = 1024  # Between a trait's least and greatest. Within a step, the older comes first.
_QUIETEST = 10 ** (-45 / 20)  # Of the loudest window.


@kernel
def find_loud(
    traits: np.ndarray,
    first: int,
    gate: float,
    freshness: np.ndarray,
    ripe: int,
    outlook: np.ndarray,
    loud: np.ndarray,
) -> tuple[int, int]:
    """Sets lives and drifts in the first lap, and ends `loud` with the slots that have a life.

    Returns how many those are, and how many of them are among the oldest `ripe`.
    """
    lap, kept, least = traits.shape[1], len(freshness), gate
    for age in range(kept):
        least = max(least, _QUIETEST * traits[LOUDNESS, _wrapped(first + age, lap)])
    count, members, life = 0, 0, kept  # A sound that reaches the newest goes on as it is played.
    for age in range(kept, lap):
        outlook[_wrapped(first + age, lap)]["life"] = 0
    for age in range(kept - 1, -1, -1):
        slot = _wrapped(first + age, lap)
        life = life + 1 if traits[LOUDNESS, slot] > least else 0
        outlook[slot]["life"], outlook[slot]["drift"] = life, traits[DRIFT, slot] + freshness[age]
        if life:
            count, members = count + 1, members + (age < ripe)
            loud[np.uintp(kept - count)] = slot
    return count, members


@inner
def _wrapped(slot: int, lap: int) -> np.uintp:
    return np.uintp(slot - lap if slot >= lap else slot)


@kernel
def place_on_axis(
    bits: np.ndarray, loud: np.ndarray, side: int, outlook: np.ndarray, below: np.ndarray
) -> None:
    """By rank. `bits` are a trait's, whose order is that of its values. Counting beats sorting."""
    least, most = np.int32(2**31 - 1), np.int32(0)
    for slot in loud:
        least, most = min(least, bits[slot]), max(most, bits[slot])
    shift = 0
    while (most - least) >> shift >= RANK_STEPS:
        shift += 1
    for at in range(len(below)):
        below[at] = 0
    for slot in loud:
        below[np.uintp(((bits[slot] - least) >> shift) + 1)] += 1
    _accumulate(below)
    cells_a_rank = SIDE / max(len(loud), 1)
    for slot in loud:
        step = np.uintp((bits[slot] - least) >> shift)
        outlook[slot]["cell"][side] = int((below[step] + 0.5) * cells_a_rank)
        below[step] += 1


@kernel
def lay_out(
    loud: np.ndarray,
    leaves: np.ndarray,
    lead: int,
    outlook: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    by_cell: np.ndarray,
) -> None:
    """Fills the later laps, and a territory's tables with the first of `loud`.

    No grain starts in the `lead` slots at either end. `starts` comes as zeros, with one to spare.
    """
    lap = len(leaves)
    for slot in range(lap, len(outlook)):
        outlook[np.uintp(slot)] = outlook[np.uintp(slot - lap)]
    for slot in range(len(outlook) - lead, len(outlook)):
        outlook[slot]["life"] = 0
    for number in range(len(members)):
        members[number] = loud[number] + lap * (loud[number] < lead)
        starts[_cell(outlook[loud[number]]) + np.uintp(2)] += 1
    _accumulate(starts)
    for number in range(len(members)):
        cell = _cell(outlook[loud[number]]) + np.uintp(1)
        place = np.uintp(starts[cell])
        by_cell[place, 0], by_cell[place, 1] = members[number], leaves[loud[number]]
        starts[cell] += 1


@inner
def _cell(outlook: np.void) -> np.uintp:
    return np.uintp(np.int64(outlook["cell"][1]) * SIDE + outlook["cell"][0])


@inner
def _accumulate(counts: np.ndarray) -> None:
    running = 0
    for at in range(len(counts)):
        running += counts[at]
        counts[at] = running
