"""The one desk that every controller plays: it gathers their moves for the instrument."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, NamedTuple

from concat_server.config.knobs import OF_THE_CORPUS, follows, is_mute, merged_turns, plain
from concat_server.config.presets.modulation import is_live
from concat_server.config.rig.map_targets import GESTURES
from concat_server.control.keyboard import Keyboard
from concat_server.control.morph import Values, between, morphed
from concat_server.control.playable import (
    Changed,
    Complain,
    Event,
    Outcome,
    Playable,
    PresetsListed,
    Step,
)
from concat_server.engine.parameters import PARAMETERS, Parameter, Value
from concat_server.errors import ConcatError, suggestion

MAX_GLIDE_MS = 3_600_000
MAX_JOBS = 32
CLOCK = object()  # The origin of a tempo that MIDI clock or Link has set.
_GATHER_S = 0.001  # A flood of moves costs the instrument no more than one change in this long.
_MOST_CPU = 0.25  # Nor, on a slow machine, more than this share of the time.
_LONE_S = 0.1  # A level that has been still for this long does not wait behind such a flood.
_MODULAR = "modular"
_LEVELS = {name for name, knob in PARAMETERS.items() if knob.desk}


class _Glide(NamedTuple):
    start: Value
    end: Value
    started: float
    seconds: float


def is_trigger(knob: Parameter) -> bool:
    return knob.kind == "trigger"


class Console:
    """Moves made in one turn of the event loop reach the sound together.

    `keys` is the note synth's. `watchers` are told the name of each knob that has changed, and
    `mover` says who changed it. `traces` gets a line for each thing done, while it is a list.
    """

    def __init__(self, instrument: Playable, keys: Any) -> None:
        self.instrument = instrument
        self.keyboard = Keyboard(keys, lambda: float(self.value("bend_range") or 0))
        self.watchers: list[Callable[[str], None]] = []
        self.traces: list[str] | None = None
        self.morph_presets: Sequence[str] = ()
        self.preset_names: Sequence[str] = instrument.preset_names()  # Spares the disk.
        self._loop = asyncio.get_running_loop()
        self._gestures = {name: knob.default for name, knob in GESTURES.items()}
        self._pending: dict[str, Value] = {}
        self._complain: Complain | None = None
        self._flush_due: asyncio.Handle | None = None
        self._rested_at, self._is_urgent = 0.0, False
        self._level_moved_at: dict[str, float] = {}
        self._flushing: Values = {}
        self._movers: dict[str, object] = {}
        self._glides: dict[str, _Glide] = {}
        self._morph_ends: tuple[Values, Values] | None = None
        self._morph_asks = self._morph_loads = 0
        self._morph_waits = False
        self._jobs: set[asyncio.Task[None]] = set()
        instrument.listeners.append(self._follow)

    def knob(self, name: str) -> Parameter:
        if knob := self.instrument.knob(name) or GESTURES.get(name):
            return knob
        known = [*self.instrument.parameters, *GESTURES]
        raise ConcatError(f"unknown parameter '{name}'{suggestion(name, known)}")

    def value(self, name: str) -> Value:
        """Where the knob stands, which for a layer that follows the preset is where that does."""
        value = self.own_value(name)
        return self.own_value(plain(name)) if follows(name, value) else value

    def own_value(self, name: str) -> Value:
        if name in self._gestures:
            return self._gestures[name]
        if name in self._pending and not self.knob(name).rebuilds:
            return self._pending[name]
        return self.instrument.value(name)

    def asked_value(self, name: str) -> Value:
        """For a move that counts from the last, which may not be sounding yet."""
        if name in self._gestures:
            return self._gestures[name]
        value = self._pending[name] if name in self._pending else self.instrument.asked_value(name)
        return self.asked_value(plain(name)) if follows(name, value) else value

    def mover(self, name: str) -> object:
        """The `origin` of the knob's last move, or None if that was not made here."""
        return self._movers.get(name)

    def set(
        self, name: str, value: Value, origin: object = None, complain: Complain | None = None
    ) -> None:
        """`value` must be valid for the knob."""
        if value and is_mute(name) and not self.instrument.is_loading:
            self.instrument.file_names.check(name.partition("/")[2])
        self._trace(f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}")
        if name in GESTURES:
            self._gesture(name, float(value or 0))
        else:
            if name in self._pending and self._movers.get(name) != origin:
                # If this undoes the other's move, the instrument will see no change to tell it of.
                for watcher in self.watchers:
                    watcher(name)
            self._gather({name: value}, complain)
            if plain(name) in _LEVELS:
                now = self._loop.time()
                self._is_urgent |= now - self._level_moved_at.get(name, -math.inf) > _LONE_S
                self._level_moved_at[name] = now
        if not is_mute(name):  # There is no end to their names.
            self._movers[name] = origin

    def hold(self, name: str) -> None:
        self.flush()
        self.instrument.hold([*self.morphed_to(0.5)] if name == "morph" else [name])

    def press(self, knob: Parameter, origin: object = None) -> None:
        """Steps a trigger's counter."""
        count = int(self.value(knob.name) or 0) + 1
        self.set(knob.name, knob.coerce(count if count <= knob.high else knob.low), origin)

    def glide(self, knob: Parameter, value: Value, duration_ms: float) -> None:
        """Any other move of the knob ends the glide."""
        if not is_live(knob):
            raise ConcatError(f"{knob.name} cannot glide, since it cannot be swept while playing")
        if not 0 <= duration_ms <= MAX_GLIDE_MS:
            raise ConcatError(f"a glide lasts 0 to {MAX_GLIDE_MS} ms, not {duration_ms:g}")
        start = self.value(knob.name)
        glide = _Glide(start, value, self._loop.time(), duration_ms / 1000)
        self.set(knob.name, start if duration_ms else value, glide)
        self._glides[knob.name] = glide
        self._trace(f"gliding to {value} in {duration_ms:g} ms")

    def tick(self, now: float) -> None:
        for name, glide in list(self._glides.items()):
            if self.mover(name) is not glide or not (
                name in GESTURES or self.instrument.knob(name)
            ):
                del self._glides[name]
                continue
            share = min(max(now - glide.started, 0) / glide.seconds, 1) if glide.seconds else 1
            if share == 1:
                del self._glides[name]
            self.set(name, between(self.knob(name), glide.start, glide.end, share), glide)

    def flush(self) -> None:
        if self._flush_due:
            self._flush_due.cancel()
        pending, complain = self._pending, self._complain
        self._pending, self._complain, self._flush_due, self._is_urgent = {}, None, None, False
        # A swap may have taken a layer away since its fader moved.
        self._flushing = {n: v for n, v in pending.items() if self.instrument.knob(n)}
        if self._flushing:
            started = self._loop.time()
            is_clocked = self._movers.get("tempo") is CLOCK
            self.instrument.set(self._flushing, complain, self, is_clocked=is_clocked)
            rest_s = min((self._loop.time() - started) / _MOST_CPU, 10 * _GATHER_S)
            self._rested_at = started + max(rest_s, _GATHER_S)

    def end_message(self) -> None:
        """A new analysis can fail, so it is gathered only with the rest of its own bundle."""
        if self._is_urgent or any(plain(name) in OF_THE_CORPUS for name in self._pending):
            self.flush()

    def fade_matching(self, matches: Callable[[str], bool], weight: Value) -> None:
        self.flush()
        self.instrument.fade_matching(matches, weight)
        self._trace(f"matching layers = {weight}")

    def choose_preset(self, which: str | int | Step, complain: Complain | None = None) -> None:
        """Asking for another ends the glides, whose later moves would override its values."""
        self.flush()
        before = self.heading_for
        self.instrument.choose_preset(which, complain)
        self.list_presets()
        if self.heading_for != before:
            self._glides = {name: one for name, one in self._glides.items() if name in GESTURES}
        self._trace(f"preset {self.heading_for}")

    def step_preset(self, steps: int, complain: Complain | None = None) -> None:
        self.choose_preset(Step(steps), complain)

    @property
    def heading_for(self) -> str:
        return self.instrument.heading_for

    def list_presets(self) -> Sequence[str]:
        self.preset_names = self.instrument.preset_names()
        return self.preset_names

    def push(self, button: str, complain: Complain | None = None) -> None:
        """Presses one of `BUTTONS`."""
        if button == "note/off":
            self.keyboard.release_all()
            self._trace("all notes off")
        else:
            self.step_preset(1 if button == "preset/next" else -1, complain)

    def run(
        self, name: str, args: Sequence[object], complain: Complain, done: Callable[[str], None]
    ) -> None:
        """Starts one of the instrument's commands."""
        if not (command := self.instrument.commands.get(name)):
            raise ConcatError(f"{name} is not available")

        async def finish(outcome: Outcome) -> None:
            done((await outcome if isinstance(outcome, Awaitable) else outcome) or "")

        self.flush()
        self._check_room()
        if name in ("undo", "redo"):  # Or their later moves would spoil it.
            self._glides.clear()
        self._start(finish(command.run(args)), complain)
        self._trace(" ".join(map(str, [name, *args])))

    def choose_morph(self, start: str | int, end: str | int, complain: Complain) -> None:
        """Nothing moves until `morph` does. A move made while the files are read is kept."""

        async def read(ask: int = self._morph_asks + 1) -> None:
            try:
                ends = await self.instrument.values_of(start), await self.instrument.values_of(end)
                if ask == self._morph_asks:
                    names = self.list_presets()
                    self.morph_presets = [
                        names[p] if isinstance(p, int) else p for p in (start, end)
                    ]
                    self._morph_ends = ends
                    if self._morph_waits:
                        self._morph(float(self.value("morph") or 0))
            finally:
                self._morph_loads -= 1
                self._morph_waits &= self._morph_loads > 0

        self._check_room()
        self._start(read(), complain)
        self._morph_asks += 1
        self._morph_loads += 1

    def morphed_to(self, share: float) -> Values:
        start, end = self._morph_ends or ({}, {})
        knobs = {name: knob for name in {**start, **end} if (knob := self.instrument.knob(name))}
        return morphed(knobs, start, end, share)

    def follow_rename(self, name: str, new: str) -> None:
        self.morph_presets = [new if one == name else one for one in self.morph_presets]

    def close(self) -> None:
        self.instrument.listeners.remove(self._follow)
        for pending in (self._flush_due, *self._jobs):
            if pending:
                pending.cancel()

    def _gather(self, values: Values, complain: Complain | None) -> None:
        if (pending := merged_turns(self._pending, values)) is None:
            self.flush()
        self._pending = pending or dict(values)
        self._complain = complain or self._complain
        if not self._flush_due:
            self._flush_due = self._loop.call_at(self._rested_at, self.flush)

    def _gesture(self, name: str, value: float) -> None:
        pitch = value if name == "note/pitch" else float(self._gestures["note/pitch"] or 0)
        if name == "morph" and self._morph_loads:
            self._morph_waits = True
        elif name == "morph" and self._morph_ends:
            self._morph(value)
        elif name == "morph":
            raise ConcatError("choose two presets first, with /concat/morph/presets or 'morph:'")
        elif name == "note/bend":
            self.keyboard.bend(None, value)
        elif name == "note/pedal":
            self.keyboard.pedal(bool(value))
        elif name == "note/pitch":
            self.keyboard.slide(_MODULAR, 0, pitch)
        elif not value:
            self.keyboard.release(_MODULAR, 0)
        elif self.keyboard.is_held(_MODULAR, 0):
            self.keyboard.slide(_MODULAR, 0, pitch, value)
        else:
            self.keyboard.press(_MODULAR, 0, pitch, value)
        self._gestures[name] = GESTURES[name].coerce(value)
        self._tell(name)

    def _morph(self, share: float) -> None:
        self._gather(values := self.morphed_to(share), None)
        self._movers.update(dict.fromkeys(values))

    def _check_room(self) -> None:
        if len(self._jobs) >= MAX_JOBS:
            raise ConcatError(f"{MAX_JOBS} commands are still running; wait for them")

    def _start(self, work: Coroutine[Any, Any, None], complain: Complain) -> None:
        def ended(job: asyncio.Task[None]) -> None:
            self._jobs.discard(job)
            try:
                if not job.cancelled():
                    job.result()
            except ConcatError as error:
                complain(str(error))

        self._jobs.add(job := self._loop.create_task(work))
        job.add_done_callback(ended)

    def _follow(self, event: Event) -> None:
        if isinstance(event, Changed):
            for name in event.values:
                if event.origin is not self or name not in self._flushing:
                    self._movers.pop(name, None)
                self._tell(name)
            if "bend_range" in event.values:
                self.keyboard.retune()
        elif isinstance(event, PresetsListed):
            self.preset_names = event.names

    def _tell(self, name: str) -> None:
        for watcher in self.watchers:
            watcher(name)

    def _trace(self, line: str) -> None:
        if self.traces is not None:
            self.traces.append(line)
