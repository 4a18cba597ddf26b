"""With `reach` or the map, the grains that lie nearest to what is asked for are the loudest.

Grains change more slowly than the input's ranks do. And within the map's circle, the fit alone
would turn up whichever is most like the input, which is the same one on either side of the map.
"""

import math

from concat_server.engine.corpus.layer_index import distance_from_aim
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles
from concat_server.engine.listening.input_range import distance_from_input
from concat_server.engine.search.guided.walks import nearness
from concat_server.engine.weighing.grains import Grains

_EVENED = 0.7  # How much of the fit's say in the gains the map takes.


@kernel
def steer_gains(grains: Grains, gains: Doubles) -> None:
    """Changes the playing grains' `gains`, and keeps their power."""
    candidates, knobs, index = grains.candidates, grains.candidates.knobs, grains.candidates.index
    by_reach, by_map = (knobs.wander * knobs.steering) ** 2, knobs.controls.map_pull**3
    before = after = 1e-30
    for number in range(grains.count):
        window, size = grains.playing[number].entry.window, abs(gains[number]) + 1e-9
        before += size * size
        if by_map:
            away = distance_from_aim(index, window) / (index.radius + 1)
            size = size ** (1 - _EVENED * by_map) / (1 + (2 * away) ** 2) ** (2 * by_map)
        distance = distance_from_input(candidates.range, index.playable.hints[window])
        size *= nearness(distance) ** by_reach
        gains[number], after = math.copysign(size, gains[number]), after + size * size
    for number in range(grains.count):
        gains[number] *= math.sqrt(before / after)
