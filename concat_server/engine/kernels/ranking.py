"""Finds the greatest few of some values without a branch for the processor to guess wrong."""

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import (
    LANES,
    greatest,
    lane_numbers,
    load,
    maximum,
    splat,
    store,
    tag_of,
    tagged,
    where,
)
from concat_server.engine.kernels.structs import Floats, SmallInts


@kernel
def rank(values: Floats, count: int, best: SmallInts) -> None:
    """Fills `best` with the places of the greatest of the first `count` values, or with -1.

    There are at most 256, with room for whole vectors, and they are spoilt. Only those above zero
    count, and only their first four digits.
    """
    for at in range(0, count, LANES):
        places, value = splat(at) + lane_numbers(), load(values, at)
        value = where(splat(count) - places, value, splat(0))
        store(values, at, where(value, tagged(value, places), splat(0)))
    bound = splat(1e30)
    for place in range(len(best)):
        running = splat(0)
        for at in range(0, count, LANES):
            value = load(values, at)
            running = maximum(running, where(bound - value, value, splat(0)))
        top = greatest(running)
        best[place], bound = tag_of(top) if top > 0 else -1, splat(top)
