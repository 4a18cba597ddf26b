"""The one history: the scenes that undo and redo step through, whoever changed them."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from concat_server.config.knobs import is_among, plain
from concat_server.config.scene import Scene
from concat_server.corpus.sources import Layer
from concat_server.errors import ConcatError

UNDO, REDO = "undo", "redo"
MOST_STEPS = 200
MOST_TAKE_BYTES = 400_000_000  # They wait among the temporary files, which may be in memory.
GESTURE_GAP_S = 0.5  # A control that rests for longer has been let go.
_RESTLESS_S = 3.0  # One that has not rested for this long has a voltage or an LFO on it.
# Played and not edited: a step back must not end a Panic, or bring back a Bypass.
_NEVER_UNDONE = frozenset({"master", "panic", "bypass", "freeze", "reset"})


class _Step(NamedTuple):
    scene: Scene
    what: str  # What differs between this scene and its neighbour nearer the present.


class _Motion(NamedTuple):
    since_s: float
    last_s: float


class History:
    def __init__(self) -> None:
        self._steps: dict[str, list[_Step]] = {UNDO: [], REDO: []}
        self._motions: dict[str, _Motion] = {}
        self._is_clocked = False

    def next_step(self, way: str) -> str:
        """What an undo or a redo would change, or nothing."""
        return self._steps[way][-1].what if self._steps[way] else ""

    @property
    def takes(self) -> list[Layer]:
        """Those that must not be deleted."""
        steps = (step for steps in self._steps.values() for step in steps)
        return [take for step in steps for take in step.scene.sampled]

    def note_turn(
        self, before: Scene, after: Scene, names: Collection[str], at_s: float, *, is_clocked: bool
    ) -> None:
        """Knobs that are already in motion make no new step. Nor does a clock's tempo."""
        if "tempo" in names:
            self._is_clocked = is_clocked
        controls = {_control(name) for name in names if not self._is_left_alone(name)}
        motions = self._in_motion(at_s)
        if controls - motions.keys():
            if self._carried(before, after).knobs == after.knobs:
                controls &= motions.keys()
            else:
                named = sorted(controls - motions.keys())
                self._add(before, ", ".join(named[:3]) + ("..." if named[3:] else ""))
        began = {name: motions[name].since_s if name in motions else at_s for name in controls}
        self._motions = motions | {name: _Motion(began[name], at_s) for name in controls}

    def hold(self, names: Collection[str], at_s: float) -> None:
        held, motions = {*map(_control, names)}, self._in_motion(at_s)
        self._motions = motions | {name: _Motion(at_s, at_s) for name in held & motions.keys()}

    def note(self, before: Scene, after: Scene, what: str, at_s: float) -> None:
        if self._carried(before, after).sound != after.sound:
            self._add(before, what)
            self._end_gestures(at_s)

    def goal(self, way: str, now: Scene) -> Scene:
        if not self._steps[way]:
            raise ConcatError(f"there is nothing to {way}")
        return self._carried(self._steps[way][-1].scene, now)

    def step(self, way: str, left: Scene, at_s: float) -> str:
        """Once `goal` is sounding. Gives what has changed."""
        what = self._steps[way].pop().what
        self._steps[REDO if way == UNDO else UNDO].append(_Step(left, what))
        self._end_gestures(at_s)
        return what

    def give_up(self, way: str) -> None:
        """For a scene that no longer loads, which would bar the way to those beyond it."""
        del self._steps[way][-1:]

    def revise(self, revised: Callable[[Scene], Scene]) -> None:
        for steps in self._steps.values():
            steps[:] = [step._replace(scene=revised(step.scene)) for step in steps]

    def make_room(self) -> None:
        """Forgets the oldest steps, while their takes are too many."""
        steps = self._steps[UNDO]
        while len(steps) > 1 and _bytes_of(self.takes) > MOST_TAKE_BYTES:
            del steps[0]

    def _add(self, before: Scene, what: str) -> None:
        self._steps = {UNDO: [*self._steps[UNDO], _Step(before, what)][-MOST_STEPS:], REDO: []}

    def _is_left_alone(self, name: str) -> bool:
        return plain(name) in _NEVER_UNDONE or (name == "tempo" and self._is_clocked)

    def _carried(self, scene: Scene, now: Scene) -> Scene:
        names = (*_NEVER_UNDONE, "tempo", *scene.knobs.layered, *now.knobs.layered)
        there = (name for name in names if is_among(name, scene.layer_names))
        return scene.with_played(now, [*filter(self._is_left_alone, there)])

    def _in_motion(self, at_s: float) -> dict[str, _Motion]:
        return {n: m for n, m in self._motions.items() if at_s - m.last_s < GESTURE_GAP_S}

    def _end_gestures(self, at_s: float) -> None:
        """A restless knob goes on, or its next move would be a step in the way of every undo."""
        motions = self._in_motion(at_s).items()
        self._motions = {n: m for n, m in motions if m.last_s - m.since_s > _RESTLESS_S}


def _control(name: str) -> str:
    """The map's two knobs are one."""
    return name[:-2] if plain(name) in ("map_x", "map_y") else name


def _bytes_of(takes: Collection[Layer]) -> int:
    return sum({one.path: one.stamp[0] for take in takes for one in take.samples}.values())
