"""Turns the position of a mapped control, 0 to 1, into what its target does."""

from collections.abc import Sequence
from dataclasses import replace

from concat_server.config.actions import ACTIONS
from concat_server.config.knobs import LAYER
from concat_server.config.rig.map_targets import BUTTONS, TEACH, Target, knob_called
from concat_server.control.console import Console, is_trigger
from concat_server.control.playable import Complain
from concat_server.engine.parameters import Parameter

_LAMPS = {"sample": "sampling", "record": "recording", "teach": "teaching"}  # Their statuses.


def is_gate(arguments: str) -> bool:
    """Whether a command with these arguments is held down, and so wants the release too."""
    return "1|0" in arguments


class MappedControl:
    def __init__(self, target: Target, console: Console) -> None:
        if target.name.startswith(TEACH):
            target = replace(target, name="teach", value=target.name.removeprefix(TEACH))
        self.target, self._console = target, console
        self._fixed = knob_called(target.name)
        self._is_gate = target.name in ACTIONS and is_gate(ACTIONS[target.name].arguments)
        self._last = 0.0

    @property
    def knob(self) -> Parameter | None:
        """None for a button, and for a layer that the sounding preset lacks."""
        if self.target.name.startswith(LAYER):
            return self._console.instrument.knob(self.target.name)
        return self._fixed

    @property
    def sweeps(self) -> bool:
        """Whether every position counts, and not just presses."""
        if self.target.toggle or self.target.value is not None:
            return False
        return not is_trigger(self._fixed) if self._fixed else self.target.name == "preset"

    @property
    def steps(self) -> int:
        """How many steps its travel has, or 0 if it is smooth."""
        knob, target = self.knob, self.target
        if target.steps:
            return len(target.steps) - 1
        if not knob:
            return len(self._console.preset_names) - 1 if target.name == "preset" else 0
        if knob.kind == "number":
            return 0
        return len(knob.choices) - 1 if knob.choices else int(knob.high - knob.low)

    def position(self) -> float | None:
        """Where a motor fader or a lamp should be; None if there is nothing to show."""
        console, target, knob = self._console, self.target, self.knob
        if knob and not is_trigger(knob):
            value = console.value(knob.name)
            if target.value is not None:
                return float(value == target.value)
            return target.position_of(knob, value)
        if target.name != "preset":
            return float(self._is_on) if self._is_gate else None
        names, sounding = console.preset_names, console.instrument.preset.name
        if target.value is not None:
            return float(self._preset() in (sounding, *_place(names, sounding)))
        position = names.index(sounding) / max(len(names) - 1, 1) if sounding in names else 0.0
        return 1 - position if target.invert else position

    def move(self, position: float, origin: object, complain: Complain) -> None:
        console, target, knob = self._console, self.target, self.knob
        if not self.sweeps:
            position = 1 - position if target.invert else position
            last, self._last = self._last, position
            # A fader fires once as it crosses. A button that sends no release repeats itself.
            if position >= 0.5 and (last < 0.5 or last == position == 1):
                self.press(origin, complain)
            elif position < 0.5 <= last and self._is_gate and not target.toggle:
                self._run_gate(False, complain)
        elif knob:
            console.set(knob.name, target.value_at(knob, position), origin, complain)
        elif target.name == "preset" and (names := console.preset_names):
            name = names[round((1 - position if target.invert else position) * (len(names) - 1))]
            if name != console.heading_for:
                console.choose_preset(name, complain)

    def press(self, origin: object, complain: Complain) -> None:
        console, target, knob = self._console, self.target, self.knob
        if knob and is_trigger(knob):
            console.press(knob, origin)
        elif knob and target.value is not None:
            console.set(knob.name, target.value, origin, complain)
        elif knob:
            other_end = float(target.position_of(knob, console.asked_value(knob.name)) < 0.5)
            console.set(knob.name, target.value_at(knob, other_end), origin, complain)
        elif target.name == "preset" and target.value is not None:
            console.choose_preset(self._preset(), complain)
        elif target.name in BUTTONS or target.name == "preset":
            console.push(target.name if target.name in BUTTONS else "preset/next", complain)
        elif self._is_gate:
            self._run_gate(not (target.toggle and self._is_on), complain)
        elif target.name in ACTIONS:
            self._run([], complain)

    @property
    def _is_on(self) -> bool:
        """Asked of the instrument, since a take also ends by itself or from another control."""
        lamp = self._console.instrument.status().get(_LAMPS.get(self.target.name, ""))
        return lamp == self.target.value if isinstance(lamp, str) else bool(lamp)

    def _preset(self) -> str | int:
        name = str(self.target.value)
        return int(name) if name.isdecimal() and name not in self._console.preset_names else name

    def _run_gate(self, down: bool, complain: Complain) -> None:
        self._run([int(down)], complain)

    def _run(self, args: list[object], complain: Complain) -> None:
        named = [] if self.target.value is None else [self.target.value]
        is_first = ACTIONS[self.target.name].arguments.startswith("FILE")
        args = [*named, *args] if is_first else [*args, *named]
        self._console.run(self.target.name, args, complain, lambda _: None)


def _place(names: Sequence[str], name: str) -> list[int]:
    return [names.index(name)] if name in names else []
