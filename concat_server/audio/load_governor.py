"""Lets the quality drop before a deadline does."""

import math

LEAST_EFFORT = 0.1
_SHED_ABOVE, _AIM, _RESTORE_BELOW = 0.6, 0.45, 0.4  # Shares of the time that a hop may take.
_CALM_S, _RESTORE_STEP = 0.25, 1.15
_MEMORY_S = 0.5
_LATE_ABOVE, _SPARE = 0.25, 0.9  # Shares of the lag.
# An engine that took all of a core would fall behind until no headroom was left, however much it
# had. Linux would also stop it, and the callback, for 50 ms a second, to let other programs run.
_MOST_LOAD = 0.75
_CREDIT_HOPS, _DEBT_STEP = 2.0, 0.9


class LoadGovernor:
    """`effort` is the share of the particles to use. Times are by the wall clock."""

    def __init__(self) -> None:
        self.effort = 1.0
        self.is_pressed = False  # There would be no time for a second deck's search.
        self._cost_s = self._calm_s = 0.0
        self._debt_hops = 0.0  # Time taken beyond `_MOST_LOAD`.

    def must_coast(self, late_s: float, lag_s: float) -> bool:
        """Whether a search that starts this late would end too late, or cannot be afforded."""
        if self.effort == LEAST_EFFORT and self._debt_hops > _CREDIT_HOPS:
            return True
        return late_s > _LATE_ABOVE * lag_s and late_s + self._cost_s > _SPARE * lag_s

    def note(self, busy_s: float, played_s: float, lag_s: float, hop_s: float) -> None:
        """Takes in that `played_s` of sound took `busy_s` to make."""
        excess_hops = min((busy_s - _MOST_LOAD * played_s) / hop_s, 1.0)  # It may be one stall.
        self._debt_hops = min(max(self._debt_hops + excess_hops, 0.0), _CREDIT_HOPS + 1)
        if self._debt_hops > _CREDIT_HOPS:
            self.effort, self._calm_s = max(self.effort * _DEBT_STEP, LEAST_EFFORT), 0.0
        allowed_s = min(lag_s, max(hop_s, played_s))
        remembered_s = self._cost_s * math.exp(-played_s / _MEMORY_S)
        self._cost_s = max(remembered_s, min(busy_s, _SHED_ABOVE * allowed_s))
        self.is_pressed = 2 * self._cost_s > _SHED_ABOVE * allowed_s
        pressure = busy_s / allowed_s
        if pressure > _SHED_ABOVE:
            # By half at most, since one slow hop may be the system's doing.
            self.effort = max(self.effort * max(_AIM / pressure, 0.5), LEAST_EFFORT)
        self._calm_s = self._calm_s + played_s if pressure < _RESTORE_BELOW else 0.0
        if self._calm_s >= _CALM_S:
            self.effort, self._calm_s = min(self.effort * _RESTORE_STEP, 1.0), 0.0
