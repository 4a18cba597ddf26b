"""What a layer may play at the moment, and which of that lies near the map's point."""

import math

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.corpus.playable_windows import SIDE, PlayableWindows
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.kernels.handover import Handover
from concat_server.engine.kernels.intrinsics import caster, fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance, pick
from concat_server.engine.kernels.structs import SmallInts2D, Struct

_FEWEST, _FEWEST_SHARE = 32, 1 / 16  # Windows that a circle grows to hold, or of a small corpus.
_OUTWARD = 1.25
_playable_at = caster(PlayableWindows)


class LayerIndex(Struct):
    corpus: CorpusView
    handover: Handover  # Of `PlayableWindows`.
    has_windows: bool  # If the last offer had none,
    playable: PlayableWindows  # this is the last that had, for a search to fade out with.
    # The map's circle, in cells. Its radius grows from the one asked for until it holds something.
    x: float
    y: float
    asked_radius: float
    radius: float
    rows: SmallInts2D  # For each row of cells: the circle's windows so far, and where they end.

    def __init__(self, corpus: CorpusView) -> None:
        self.corpus, self.handover, self.rows = corpus, Handover(), np.zeros((SIDE, 2), np.int32)


@kernel
def take_offer(index: LayerIndex) -> bool:
    """Says whether there was a new one."""
    address = index.handover.offered
    if address == index.handover.taken:
        return False
    index.has_windows = len(_playable_at(address).members) > 0
    if index.has_windows:
        index.playable, index.asked_radius = _playable_at(address), -1.0
    fence()
    index.handover.taken = address
    return True


@kernel
def aim_circle(index: LayerIndex, controls: Controls) -> None:
    x, y = controls.map_x * SIDE - 0.5, controls.map_y * SIDE - 0.5
    radius = controls.map_radius * SIDE
    if x == index.x and y == index.y and radius == index.asked_radius:
        return
    index.x, index.y, index.asked_radius, starts = x, y, radius, index.playable.cell_starts
    count, fewest = 0, min(_FEWEST, math.ceil(_FEWEST_SHARE * len(index.playable.members)))
    while count < fewest:
        count, index.radius = 0, radius
        for row in range(SIDE):
            room, end = radius * radius - (row - y) * (row - y), 0
            if room >= 0:
                first = row * SIDE + max(math.ceil(x - math.sqrt(room)), 0)
                end = starts[row * SIDE + min(math.floor(x + math.sqrt(room)) + 1, SIDE)]
                count += end - starts[first]
            index.rows[row, 0], index.rows[row, 1] = count, end
        radius += 1


@kernel
def draw_near(index: LayerIndex, rng: Rng, near: float, found: SmallInts2D) -> None:
    """Fills `found` with rows of `by_cell`: a share `near` from the circle, the rest from anywhere.

    It takes one from each of equal slices of the circle, so that a small one is covered in full.
    """
    rows, by_cell = index.rows, index.playable.by_cell
    row, nearby, count = 0, int(near * len(found)), int(rows[SIDE - 1, 0])
    for number in range(len(found)):
        if number < nearby:
            place = min(int((number + chance(rng)) / nearby * count), count - 1)
            while rows[row, 0] <= place:
                row += 1
            place += rows[row, 1] - rows[row, 0]
        else:
            place = pick(rng, len(by_cell))
        found[number, 0], found[number, 1] = by_cell[place, 0], by_cell[place, 1]


@kernel
def distance_from_point(index: LayerIndex, window: int) -> float:
    """In cells."""
    cell = index.playable.hints[window].cell
    return math.sqrt((cell[0] - index.x) ** 2 + (cell[1] - index.y) ** 2)


@kernel
def distance_from_aim(index: LayerIndex, window: int) -> float:
    """Likewise, from a place further out. The edge cuts a circle, and would move its mean in."""
    cell, middle = index.playable.hints[window].cell, (SIDE - 1) / 2
    x = min(max(middle + _OUTWARD * (index.x - middle), 0.0), SIDE - 1.0)
    y = min(max(middle + _OUTWARD * (index.y - middle), 0.0), SIDE - 1.0)
    return math.sqrt((cell[0] - x) ** 2 + (cell[1] - y) ** 2)


@kernel
def pull_cost(pull: float) -> float:
    """Of lying outside the circle, in misfit. It soars at the top, where fit must not count."""
    return 0.35 * pull / (1 - 0.9 * pull)


@kernel
def frames_in_memory(index: LayerIndex, window: int, speed: float) -> float:
    """In a rolling corpus a fast grain would reach the present, and a slow one be overwritten."""
    lap, margin = index.playable.lap, index.playable.margin
    if not lap:
        return math.inf
    behind = (index.playable.newest - window) % lap
    hops = (len(index.corpus.windows) - window - 2) / speed
    if speed > 1:
        hops = min(hops, (behind - margin) / (speed - 1))
    elif speed < 1:
        hops = min(hops, (lap - behind - 3 * margin) / (1 - speed))
    return max(hops, 1.0) * index.corpus.hop
