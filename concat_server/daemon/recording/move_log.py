"""Writes the knobs' moves beside a recording, as `render --automate` reads them."""

import csv
import io
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path

from concat_server.config.automation_file import COLUMNS, acts_on_the_input
from concat_server.config.knobs import Knobs, is_mute, plain
from concat_server.config.presets.params_editing import spelled
from concat_server.control.playable import Changed, Event, PresetChanged
from concat_server.engine.parameters import PARAMETERS, Value
from concat_server.errors import ConcatError
from concat_server.system import durable

_SWEEP_S = 0.03  # Moves that are further apart are steps, and the knob rested between them.


class MoveLog:
    """Times are those of the recorded output, which comes `latency_s` after its input.

    The event loop calls `follow`, and the recording's thread the rest.
    """

    def __init__(
        self, knobs_now: Callable[[], Knobs], now_s: Callable[[], float], latency_s: float
    ) -> None:
        self._knobs_now, self._now_s, self._latency_s = knobs_now, now_s, latency_s
        self._first = knobs = knobs_now()
        self._rows: deque[tuple[str, ...]] = deque([COLUMNS])
        self._last: dict[str, tuple[float, Value]] = {}
        for name in (*PARAMETERS, *knobs.layered):
            if plain(name) != "reset":
                self._note(0.0, name, knobs[name])

    def follow(self, event: Event) -> None:
        if isinstance(event, PresetChanged):
            self._rows.append((f"# {self._now_s():.3f} s: the preset {event.name}",))
            knobs = self._knobs_now()  # The layers that it brings have not been told of.
            self._move({name: knobs[name] for name in knobs.layered if plain(name) != "reset"})
        elif isinstance(event, Changed):
            self._move(event.values)

    def open(self, beside: Path) -> None:
        self.path = durable.unused(beside.with_suffix(".csv"))
        self._append("x")

    def write(self) -> None:
        if self._rows:
            self._append("a")

    def _append(self, mode: str) -> None:
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        csv.writer(text := io.StringIO()).writerows(rows)
        try:
            with self.path.open(mode + "b", buffering=0) as file:
                size, data = file.tell(), text.getvalue().encode(errors="replace")
                if file.write(data) < len(data):
                    file.truncate(size)  # Half a row would spoil the whole file.
                    raise ConcatError(f"cannot record to {self.path}: the disk is full")
        except OSError as error:
            raise ConcatError(f"cannot record to {self.path}: {error.strerror}") from error

    def _move(self, values: Mapping[str, Value]) -> None:
        now_s = self._now_s()
        for name in (name for name in values if not is_mute(name)):  # Those are of these files.
            time_s = now_s + self._latency_s * acts_on_the_input(name)
            then_s, before = self._last.get(name) or (-1.0, self._first[name])
            if plain(name) == "reset":
                self._note(time_s, name, 1)
            elif values[name] != before:
                if time_s - then_s > _SWEEP_S:
                    self._note(time_s, name, before)
                self._note(time_s, name, values[name])

    def _note(self, time_s: float, name: str, value: Value) -> None:
        self._last[name] = time_s, value
        self._rows.append((f"{time_s:.4f}", name, spelled(value)))
