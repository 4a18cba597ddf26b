"""One MIDI map at work: smoothing, hysteresis, pickup and feedback."""

import math
from collections import deque

from concat_server.config.rig.midi_section import MidiMap, Scope
from concat_server.control.console import Console
from concat_server.control.mapped_control import MappedControl
from concat_server.control.midi.cc_decoding import (
    TOP_7,
    TOP_14,
    ControlMove,
    clicks,
    position_of,
    value_at,
)
from concat_server.control.midi.port_names import is_called
from concat_server.control.playable import Complain

_CATCH = 0.02  # Pickup also takes hold when the knob comes this near.
_MOST_HYSTERESIS = 0.035  # Just over four 7-bit steps.
_ECHO_S = 0.05  # Any longer, and a quick second tap could pass for the echo of a lamp.


def takes(scope: Scope | None, port: str, channel: int | None = None) -> bool:
    """`channel` counts from 0."""
    if scope is None or (channel is not None and scope.channel not in (None, channel + 1)):
        return False
    return scope.port is None or is_called(port, scope.port)


class Grip:
    """A control's hold on one target."""

    def __init__(
        self, control: MappedControl, console: Console, mapped: MidiMap, pickup: bool
    ) -> None:
        self.control, self._console, self._map = control, console, mapped
        # Buttons and notes jump: they are never on their way past a value.
        jumps = (
            mapped.kind == "note" or control.steps == 1 or control.target.name.startswith("note/")
        )
        self._pickup = pickup and not jumps
        self._seen: float | None = None
        self._held = 0.0
        self._heading = 0
        self._preset: str | None = None

    @property
    def in_charge(self) -> bool:
        """Whether the target is still where this control left it."""
        if self.control.target.name == "preset":
            return self._preset == self._console.heading_for
        return self._console.mover(self.control.target.name) is self

    def move(self, position: float, complain: Complain) -> None:
        before, self._seen = self._seen, position
        if self.in_charge or not self.control.sweeps:
            if self._is_jitter(position):
                return
        elif self._pickup and not self._has_caught(before, position):
            return
        self._go(position, complain)

    def turn(self, turned: int, complain: Complain) -> None:
        control = self.control
        if control.target.name == "preset" and control.target.value is None:
            self._console.step_preset(-turned if control.target.invert else turned, complain)
        elif not control.sweeps:
            if turned > 0:
                control.press(self, complain)
        else:
            # Its own count, or small turns would be rounded away on a stepped parameter.
            start = self._held if self.in_charge else control.position() or 0.0
            self._go(min(max(start + turned * self._map.step, 0.0), 1.0), complain)

    def _go(self, position: float, complain: Complain) -> None:
        if position != self._held:
            self._heading = 1 if position > self._held else -1
        self._held = position
        self.control.move(position, self, complain)
        self._preset = self._console.heading_for

    def _is_jitter(self, position: float) -> bool:
        """Only a turn back must be wide enough, so that a sweep stays exact."""
        if position in (0, 1) or (position - self._held) * self._heading > 0:
            return False
        if (width := self._map.hysteresis) is None:
            steps = self.control.steps if self.control.sweeps else 1
            width = min(0.5 / steps, _MOST_HYSTERESIS) if steps > 0 else 0.0
        return abs(position - self._held) < width

    def _has_caught(self, before: float | None, position: float) -> bool:
        if (goal := self.control.position()) is None or abs(position - goal) <= _CATCH:
            return True
        return before is not None and (before - goal) * (position - goal) <= 0


class ParameterBinding:
    def __init__(self, mapped: MidiMap, console: Console, *, pickup: bool) -> None:
        self.map = mapped
        if mapped.pickup is not None:
            pickup = mapped.pickup
        controls = [MappedControl(target, console) for target in mapped.targets]
        self._grips = [Grip(control, console, mapped, pickup) for control in controls]
        self.channel = (mapped.scope.channel or 1) - 1  # Feedback goes where it was last heard.
        self.heard: tuple[str, int] | None = None  # The last port and channel to move it.
        self._hand_on: str | None = None
        self.last_value: int | None = None
        self._top = TOP_14 if mapped.kind in ("cc14", "nrpn", "bend") else TOP_7
        self._goal = self._smoothed = self._smoothed_at = 0.0
        self._shown: int | None = None
        self._sent: deque[tuple[float, int]] = deque(maxlen=8)

    def receive(
        self, move: ControlMove, port: str, channel: int, now: float, complain: Complain
    ) -> bool:
        """Says whether it counted: it may be our own feedback, sent back."""
        for sent in self._sent:
            if sent[1] == move.value and now - sent[0] < _ECHO_S:
                self._sent.remove(sent)
                return False
        is_first, self.heard = self.heard is None, (port, channel)
        self._hand_on, self.channel = port, channel
        self._sent.clear()
        self._shown = None
        if self.map.relative:
            if turned := clicks(self.map.relative, move.value):
                for grip in self._grips:
                    grip.turn(turned, complain)
            return True
        self.last_value = move.value
        position = position_of(move.value, move.top, centred=self._is_centred)
        settled, self._goal = self._smoothed == self._goal, position
        if move.kind == "note":
            self._goal = float(move.value > 0)
        if not self.map.smooth_ms or is_first:
            self._move(self._goal, complain)
        elif settled:
            self._smoothed_at = now
        return True

    def tick(self, now: float, complain: Complain) -> None:
        if self._smoothed != self._goal:
            kept = math.exp(-1000 * max(now - self._smoothed_at, 0) / self.map.smooth_ms)
            gap, self._smoothed_at = (self._smoothed - self._goal) * kept, now
            self._move(self._goal + (gap if abs(gap) > 1e-4 else 0), complain)

    def feedback(self, now: float) -> tuple[ControlMove, str | None] | None:
        """News for the controllers, with the port to spare it because a hand is on that one."""
        grip = self._grips[0]
        if (position := grip.control.position()) is None:
            return None
        value = value_at(position, self._top, centred=self._is_centred)
        if self.map.kind == "note":
            value = TOP_7 * (position >= 0.5)
        if value == self._shown:
            return None
        self._shown = value
        by_hand = grip.control.sweeps and not self.map.relative and self.map.kind != "note"
        is_moving = grip.in_charge or self._smoothed != self._goal
        spared = self._hand_on if by_hand and is_moving else None
        if spared is None:
            self._sent.append((now, value))
        return ControlMove(self.map.kind, self.map.number, value, self._top), spared

    def forget_sent(self) -> None:
        """So that the next move cannot pass for an echo."""
        self._sent.clear()

    def forget_shown(self) -> None:
        self._shown = self._hand_on = None

    @property
    def _is_centred(self) -> bool:
        control = self._grips[0].control
        if self.map.kind == "bend" or not control.knob or control.knob.choices:
            return self.map.kind == "bend"
        low, high = control.target.range or (control.knob.low, control.knob.high)
        return float(low or 0) == -float(high or 0)

    def _move(self, position: float, complain: Complain) -> None:
        self._smoothed = position
        for grip in self._grips:
            grip.move(position, complain)
