"""Values on the way from one setting to another."""

from collections.abc import Mapping

from concat_server.config.presets.modulation import is_live
from concat_server.engine.parameters import Parameter, Value

Values = Mapping[str, Value]


def between(knob: Parameter, start: Value, end: Value, share: float) -> Value:
    """Along the knob's own curve. To or from `auto` there is no way, so that jumps half way."""
    if start is None or end is None or start == end or share in (0, 1):
        return start if share < 0.5 else end
    return knob.from_norm((1 - share) * knob.to_norm(start) + share * knob.to_norm(end))


def morphed(knobs: Mapping[str, Parameter], start: Values, end: Values, share: float) -> Values:
    """The live parameters between two presets. Levels on which they agree stay the performer's."""
    values = {
        name: between(knob, start[name], end[name], share)
        for name, knob in knobs.items()
        if is_live(knob) and name in start and name in end
        if not knob.desk or start[name] != end[name]
    }
    if 0 < share < 1 and not (start.get("grain_beats") and end.get("grain_beats")):
        values["grain_beats"] = 0.0  # Its 0 means off, not very short, so the length morphs.
    return values
