"""Keeps tails from piling up: they fill in under the level that the search has lately played."""

import math

from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.timing import Timing
from concat_server.engine.voices.pool import VoiceGroup

_PRESENT_S, _RISING_S, _FALLING_S = 0.02, 0.15, 0.4
_HEADROOM = 0.35  # Of that power.
_GIVING_WAY_S = 0.04


class TailLimit(Struct):
    timing: Timing
    searched: VoiceGroup
    tails: VoiceGroup
    # Mean squares.
    grains: float
    added: float  # By the tails. In phase with the grains, that is more than their own.
    usual: float  # The grains', while they play. A rest does not lower it.


@kernel
def limit_tails(limit: TailLimit) -> float:
    """Call it for every cell. Returns how far the tails are to be turned down in it, in nats."""
    cell_s, grains, own, shared = limit.timing.cell_s, 1e-20, 0.0, 0.0
    for side in range(2):
        one, other = limit.searched.sound[side], limit.tails.sound[side]
        grains, own = grains + dot(one, one), own + dot(other, other)
        shared += 2 * dot(one, other)
    unit = 1 / (len(one) * (2 if limit.searched.home == 0.5 else 1))
    limit.grains += (unit * grains - limit.grains) * cell_s / _PRESENT_S
    limit.added += (unit * (own + shared) - limit.added) * cell_s / _PRESENT_S
    if limit.grains > limit.usual:
        limit.usual += (limit.grains - limit.usual) * cell_s / _RISING_S
    else:
        playing = math.sqrt(limit.grains / limit.usual)
        limit.usual += (limit.grains - limit.usual) * playing * cell_s / _FALLING_S
    allowed = (1 + _HEADROOM) * limit.usual - min(limit.grains, limit.usual)
    return math.log(max(limit.added / allowed, 1.0)) * cell_s / _GIVING_WAY_S
