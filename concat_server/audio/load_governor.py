"""Lets the quality drop before a deadline does."""

import math

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct

LEAST_EFFORT = 0.1
_SHED_ABOVE, _AIM, _RESTORE_BELOW = 0.6, 0.45, 0.4  # Shares of the time that a hop may take.
_CALM_S, _RESTORE_STEP = 0.25, 1.15
_MEMORY_S = 0.5
_LATE_ABOVE, _SPARE = 0.25, 0.9  # Shares of the lag.
# An engine that took all of a core would fall behind until no headroom was left, however much it
# had. Linux would also stop it, and the callback, for 50 ms a second, to let other programs run.
_MOST_LOAD = 0.75
_CREDIT_HOPS, _EXCESS_STEP = 2.0, 0.9


class LoadGovernor(Struct):
    """Times are by the wall clock."""

    effort: float  # The share of the particles to use.
    is_pressed: bool  # There would be no time for a second deck's search.
    cost_s: float
    calm_s: float
    excess_hops: float  # Time taken beyond `_MOST_LOAD`.

    def __init__(self) -> None:
        self.effort = 1.0


@kernel
def must_coast(governor: LoadGovernor, late_s: float, lag_s: float) -> bool:
    """Whether a search that starts this late would end too late, or cannot be afforded."""
    if governor.effort == LEAST_EFFORT and governor.excess_hops > _CREDIT_HOPS:
        return True
    return late_s > _LATE_ABOVE * lag_s and late_s + governor.cost_s > _SPARE * lag_s


@kernel
def note_work(
    governor: LoadGovernor, busy_s: float, played_s: float, lag_s: float, hop_s: float
) -> None:
    """Takes in that `played_s` of sound took `busy_s` to make."""
    more_hops = min((busy_s - _MOST_LOAD * played_s) / hop_s, 1.0)  # It may be one stall.
    governor.excess_hops = min(max(governor.excess_hops + more_hops, 0.0), _CREDIT_HOPS + 1)
    if governor.excess_hops > _CREDIT_HOPS:
        governor.effort, governor.calm_s = max(governor.effort * _EXCESS_STEP, LEAST_EFFORT), 0.0
    allowed_s = min(lag_s, max(hop_s, played_s))
    remembered_s = governor.cost_s * math.exp(-played_s / _MEMORY_S)
    governor.cost_s = max(remembered_s, min(busy_s, _SHED_ABOVE * allowed_s))
    governor.is_pressed = 2 * governor.cost_s > _SHED_ABOVE * allowed_s
    pressure = busy_s / allowed_s
    if pressure > _SHED_ABOVE:
        # By half at most, since one slow hop may be the system's doing.
        governor.effort = max(governor.effort * max(_AIM / pressure, 0.5), LEAST_EFFORT)
    governor.calm_s = governor.calm_s + played_s if pressure < _RESTORE_BELOW else 0.0
    if governor.calm_s >= _CALM_S:
        governor.effort, governor.calm_s = min(governor.effort * _RESTORE_STEP, 1.0), 0.0
