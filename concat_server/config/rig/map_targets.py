"""What a mapped control moves, and how. The MIDI and OSC maps share this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from concat_server.config.actions import ACTIONS
from concat_server.config.knobs import is_fixed
from concat_server.config.knobs import knob as knob_of_corpus
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.text_and_numbers import parse_value
from concat_server.engine.parameters import PARAMETERS, Parameter, Value
from concat_server.errors import ConcatError, suggestion

# Knobs of the control process: they are played like parameters, but no preset holds them.
GESTURES = {
    knob.name: knob
    for knob in (
        Parameter("morph", 0.0, "Moves the live parameters between the two `morph/presets`"),
        Parameter("note/pitch", 60.0, "A modular's pitch, as a MIDI note number", 0, 127),
        Parameter("note/gate", 0.0, "Sounds `note/pitch` with this velocity; 0 releases it"),
        Parameter("note/bend", 0.0, "Bends every note by a share of `bend_range`", -1, 1),
        Parameter("note/pedal", 0, "Holds notes as a piano's pedal does", kind="switch"),
    )
}
BUTTONS = {
    "preset/next": "Swaps to the next preset, and from the last to the first",
    "preset/previous": "Swaps to the preset before",
    "note/off": "Releases every note",
}
TEACH = "teach/"  # With a pattern after it, as one name that can be learned.
CURVES = ("linear", "log")
KEYS = ("to", "range", "curve", "invert", "steps", "toggle", "value")


@dataclass(frozen=True)
class Target:
    name: str
    range: tuple[Value, Value] | None = None  # None is the knob's whole travel.
    curve: str | float = 1.0  # One of `CURVES`, or a power applied along the knob's own curve.
    invert: bool = False
    steps: tuple[Value, ...] = ()  # The only values that it takes.
    toggle: bool = False
    value: Value = None  # What a press sets, or the name that it passes on.

    def value_at(self, knob: Parameter, position: float) -> Value:
        """The value for a control at `position`, 0 to 1."""
        position = 1 - position if self.invert else position
        if isinstance(self.curve, float):
            position **= self.curve
        if self.steps:
            return self.steps[round(position * (len(self.steps) - 1))]
        if self.range and position in (0, 1):
            return self.range[int(position)]
        low, high = self._ends(knob)
        along = low + (high - low) * position
        if isinstance(self.curve, float):
            return knob.from_norm(along)
        return knob.coerce(math.exp(along) if self.curve == "log" else along)

    def position_of(self, knob: Parameter, value: Value) -> float:
        """Where the control would be for `value`, or the nearest that it can get."""
        if self.steps:
            gaps = [abs(knob.to_norm(step) - knob.to_norm(value)) for step in self.steps]
            position = gaps.index(min(gaps)) / max(len(gaps) - 1, 1)
        else:
            low, high = self._ends(knob)
            along = low if value is None else self._along(knob, value)
            position = min(max((along - low) / (high - low), 0.0), 1.0)
        if isinstance(self.curve, float):
            position **= 1 / self.curve
        return 1 - position if self.invert else position

    def turned_to(self, name: str) -> "Target":
        """For another parameter, with its limits carried over. A level stops at 0 dB or below."""
        old, new = knob_called(self.name), knob_called(name)
        target = Target(name, invert=self.invert, toggle=self.toggle)
        if not new or new.kind == "trigger":
            return target

        def carried(value: Value) -> Value:
            assert old and new
            if old.unit == new.unit != "" and not new.choices:
                return new.coerce(value)
            moved = new.from_norm(old.to_norm(value))
            moved = float(f"{moved:.6g}") if isinstance(moved, float) else moved
            return min(float(moved or 0), 0.0) if new.unit == "dB" else moved

        if old:
            ends = (carried(self.range[0]), carried(self.range[1])) if self.range else None
            target = replace(
                target, range=ends if ends and ends[0] != ends[1] else None,
                steps=tuple(map(carried, self.steps)),
                value=None if self.value is None else carried(self.value),
                curve=self.curve if isinstance(self.curve, float) else 1.0,
            )  # fmt: skip
        is_limited = target.range or target.steps or target.value is not None
        if new.unit == "dB" and new.high > 0 and not is_limited:
            return replace(target, range=(float(new.low), 0.0))
        return target

    def _ends(self, knob: Parameter) -> tuple[float, float]:
        low, high = self.range or (knob.from_norm(0), knob.from_norm(1))
        start, end = self._along(knob, low), self._along(knob, high)
        return start, end if end != start else start + 1  # A choice of one has no travel.

    def _along(self, knob: Parameter, value: Value) -> float:
        if isinstance(self.curve, float):
            return knob.to_norm(value)
        return math.log(max(float(value or 0), 1e-9)) if self.curve == "log" else float(value or 0)


def knob_called(name: str) -> Parameter | None:
    """The knob of that name, None for a button, or an error. Any layer or file is let through."""
    if name.startswith(TEACH) and name != TEACH:
        return None
    if not is_fixed(name):
        return knob_of_corpus(name)
    knobs = {**PARAMETERS, **GESTURES}
    if name not in (known := [*knobs, "preset", *BUTTONS, *ACTIONS]):
        raise ConcatError(f"unknown parameter '{name}'{suggestion(name, known)}")
    return knobs.get(name)


def fields_of(targets: Sequence[Target]) -> dict[str, Any]:
    """As a map's entry has them, which `read_targets` reads."""
    if len(targets) > 1:
        listed = (fields_of([target]) for target in targets)
        return {"to": [one if len(one) > 1 else one["to"] for one in listed]}
    (target,), usual = targets, Target("")
    given = {key: getattr(target, key) for key in KEYS[1:]}
    fields = {key: value for key, value in given.items() if value != getattr(usual, key)}
    return {"to": target.name} | {k: [*v] if isinstance(v, tuple) else v for k, v in fields.items()}


def read_targets(to: Item, shared: Mapping[str, Item]) -> tuple[Target, ...]:
    """`to` is a name, a mapping with its own options, or a list of either."""
    if not to.entries():
        raise to.error("a value is missing")
    own = [entry.fields(KEYS) if entry.is_mapping else {"to": entry} for entry in to.entries()]
    if not all("to" in fields for fields in own):
        raise to.error("each of these needs 'to:' with a parameter")
    return tuple(_target({**shared, **fields}) for fields in own)


def _target(fields: Mapping[str, Item]) -> Target:
    name = fields["to"].text()
    with fields["to"].blamed():
        knob = knob_called(name)
    flags = {key: key in fields and fields[key].flag() for key in ("invert", "toggle")}
    target = Target(knob.name if knob else name, invert=flags["invert"], toggle=flags["toggle"])
    if knob is None:
        for key in fields.keys() & {"range", "curve", "steps"}:
            raise fields[key].error(f"{name} is not a knob, so it takes no '{key}'")
        return replace(target, value=fields["value"].text()) if "value" in fields else target
    if "value" in fields:
        target = replace(target, value=_values(fields["value"], knob, count=1)[0])
    if "steps" in fields:
        target = replace(target, steps=_values(fields["steps"], knob))
    if "range" in fields:
        low, high = _values(fields["range"], knob, count=2)
        if low == high:
            raise fields["range"].error("the two ends of a range must differ")
        target = replace(target, range=(low, high))
    if "curve" in fields:
        target = replace(target, curve=_curve(fields["curve"], knob, target))
    return target


def _values(item: Item, knob: Parameter, *, count: int | None = None) -> tuple[Value, ...]:
    texts = [entry.text() for entry in item.entries()]
    if count and len(texts) != count:
        raise item.error("expected one value" if count == 1 else "expected [from, to]")
    with item.blamed():
        values = tuple(parse_value(knob, text) for text in texts)
    if None in values:
        raise item.error("a map needs a number here, not 'auto'")
    return values


def _curve(item: Item, knob: Parameter, target: Target) -> str | float:
    if not item.text()[0].isalpha():
        return item.number(0.1, 10)
    curve = item.word(CURVES)
    if knob.choices:
        raise item.error(f"{knob.name} is a choice, so its curve can only be a number")
    if curve == "log" and min(float(end or 0) for end in target.range or (knob.low,)) <= 0:
        raise item.error("a log curve needs a 'range' that is above 0")
    return curve
