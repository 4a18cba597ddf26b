"""Moves knobs along curves, in a render."""

import bisect
import math
from collections.abc import Mapping

from concat_server.config.automation_file import Curve, acts_on_the_input
from concat_server.config.knobs import knob
from concat_server.engine.parameters import Value
from concat_server.offline.player import Player

_STEPS = 16384  # In a knob's travel, as in 14-bit MIDI. A slow ramp then costs next to nothing.


class _Lane:
    """Until its first point, a knob is left where it is."""

    def __init__(self, name: str, curve: Curve) -> None:
        self.knob, self.curve, self.is_early = knob(name), curve, acts_on_the_input(name)
        one = self.knob
        self._ramps = one.kind in ("number", "integer") and not (one.rebuilds or one.detents)
        self.due_s = curve.times_s[0]  # Before that it does not move.
        self._place, self._step_s = 0, 0.0

    def value_at(self, time_s: float) -> Value:
        times_s, values, _ = self.curve
        place = bisect.bisect_right(times_s, time_s)
        start, self.due_s = values[place - 1], times_s[place] if place < len(values) else math.inf
        if self.knob.kind == "trigger":
            return sum(map(bool, values[:place]))
        if self._ramps and place < len(values) and start != (end := values[place]):
            if start is None or end is None:  # To or from `auto` there is no way.
                return start
            span_s = self.due_s - times_s[place - 1]
            if place != self._place:
                travel = abs(self.knob.to_norm(end) - self.knob.to_norm(start))
                self._place, self._step_s = place, span_s / max(travel * _STEPS, 1)
            self.due_s = min(self.due_s, time_s + self._step_s)
            share = (time_s - times_s[place - 1]) / span_s
            value = float(start) + share * (float(end) - float(start))
            return round(value) if self.knob.kind == "integer" else value
        return start


def opening_values(curves: Mapping[str, Curve]) -> dict[str, Value]:
    return {
        name: _Lane(name, one).value_at(0) for name, one in curves.items() if not one.times_s[0]
    }


class Automation:
    def __init__(self, curves: Mapping[str, Curve]) -> None:
        self.names = {name for name, curve in curves.items() if curve.times_s[-1]}  # That move.
        self._lanes = [_Lane(name, curve) for name, curve in curves.items()]

    def play(self, player: Player, frame: int, frames: int) -> int:
        """Sets the knobs as they are in the middle of these frames."""
        rate, values = player.engine.rate, {}
        early_s = (frame + frames / 2) / rate
        late_s = early_s - player.lag / rate
        for lane in self._lanes:
            if (time_s := early_s if lane.is_early else late_s) >= lane.due_s:
                values[lane.knob.name] = lane.value_at(time_s)
        if values:
            player.turn(values)
            self._lanes = [lane for lane in self._lanes if lane.due_s < math.inf]
        return frames
