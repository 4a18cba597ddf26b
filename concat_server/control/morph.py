"""Values on the way from one setting to another."""

from collections.abc import Mapping

from concat_server.config.knobs import follows, is_own, plain
from concat_server.config.presets.modulation import is_live
from concat_server.engine.parameters import Parameter, Value

Values = Mapping[str, Value]


def between(knob: Parameter, start: Value, end: Value, share: float) -> Value:
    """Along the knob's own curve. To or from `auto` there is no way, so that jumps half way."""
    if start is None or end is None or start == end or share in (0, 1):
        return start if share < 0.5 else end
    return knob.from_norm((1 - share) * knob.to_norm(start) + share * knob.to_norm(end))


def morphed(knobs: Mapping[str, Parameter], start: Values, end: Values, share: float) -> Values:
    """The live parameters between two presets. Levels on which they agree stay the performer's.

    A layer that has its own value at one end only goes to the preset's at the other.
    """
    values: dict[str, Value] = {}
    for name, knob in knobs.items():
        own = [ends.get(name) for ends in (start, end)]
        if not is_live(knob) or not (is_own(name) or (name in start and name in end)):
            continue
        first, last = (
            ends[plain(name)] if follows(name, value) else value
            for ends, value in zip((start, end), own, strict=True)
        )
        if not knob.desk or own[0] != own[1]:
            values[name] = own[int(share)] if share in (0, 1) else between(knob, first, last, share)
        if plain(name) == "grain_beats" and 0 < share < 1 and not (first and last):
            values[name] = 0.0  # Its 0 means off, not very short, so the length morphs.
    return values
