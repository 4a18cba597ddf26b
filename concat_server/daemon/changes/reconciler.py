"""The one place that brings the engine to what has been asked for."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset, check_layer, renamed
from concat_server.config.scene import Scene
from concat_server.control.playable import Complain
from concat_server.corpus.paths import printable
from concat_server.daemon.changes.backlog import Backlog
from concat_server.daemon.changes.history import History
from concat_server.daemon.changes.kinds import (
    AddTake,
    Change,
    Choose,
    Edit,
    FadeMatching,
    FileChange,
    ImmediateChange,
    Reanalyse,
    Revisit,
    Turn,
    Written,
)
from concat_server.daemon.changes.planner import Plan, plan
from concat_server.daemon.changes.reader import Reader
from concat_server.daemon.changes.stage import Stage
from concat_server.errors import ConcatError


class Reconciler:
    """`settled` is the scene after every change that is done.

    The stage plays that, with the moves and takes of the backlog ahead of their turn. `on_work` is
    called before each round of work, and `on_rest` once there is none left.
    """

    def __init__(
        self,
        stage: Stage,
        presets: PresetFolder,
        preloaded: Callable[[Path], Preset | None],
        fail: Complain,
    ) -> None:
        self.settled, self.backlog, self.history = stage.scene, Backlog(), History()
        self.on_work: Callable[[], None] = lambda: None
        self.on_rest: Callable[[], None] = lambda: None
        self._stage, self._fail = stage, fail
        self._news = asyncio.Event()
        self.reader = Reader(presets, preloaded, self._news.set)
        self._worker: asyncio.Task[None] | None = None
        self._load: tuple[object, asyncio.Task[None]] | None = None  # Which corpora, and the work.
        self._tried_early: list[AddTake] = []

    @property
    def has_barrier(self) -> bool:
        return any(change.is_barrier for change in self.backlog)

    async def begin(self, scene: Scene) -> None:
        """The first scene. Raises why it cannot be played."""
        await self._stage.fetch(scene)
        await self._stage.cue(scene)
        self.settled, self.reader.heading_for = scene, scene.preset.name
        self._stage.show(scene, is_chosen=True)

    def submit(self, change: Change, origin: object = None) -> None:
        change.asked_s = asyncio.get_running_loop().time()
        if isinstance(change, Choose) and not self.has_barrier:
            self.reader.locate(change)
        if not self.backlog and isinstance(change, Revisit) and self._revisit_at_once(change):
            return
        if not self.backlog and isinstance(change, ImmediateChange):
            goal = change.apply(self.settled)
            if not change.needs_deck or self._stage.can_turn_to(goal):
                self._settle(change, goal)
                self._stage.turn_to(goal, origin)
                return
        if not self.backlog:
            self._stage.progress = 0.0
        self.backlog.add(change)
        if isinstance(change, ImmediateChange):
            self._stage.turn_to(change.heard_in(self._stage.scene), origin)
        else:
            self._news.set()
        if not self._worker or self._worker.done():
            self._worker = asyncio.create_task(self._work())

    async def close(self) -> None:
        tasks = [self._worker, self._load and self._load[1], *(c.reading for c in self.backlog)]
        if running := [task for task in tasks if task]:
            for task in running:
                task.cancel()
            await asyncio.wait(running)

    async def _work(self) -> None:
        while self.backlog:
            self._news.clear()
            self._read_ahead()
            self.on_work()
            if self.backlog and not await self._try_step():
                await self._play_takes_early()
                await self._news.wait()
        self._call_off_load()
        self.on_rest()

    def _read_ahead(self) -> None:
        while failure := self.reader.advance([*self.backlog], self.settled.filed):
            self._refuse(*failure)

    async def _try_step(self) -> bool:
        """False if the next step has to wait for a file or a load."""
        blamed = self.backlog.waiting[0]
        try:
            if isinstance(blamed, FileChange):
                await self._change_files(blamed)
                return True
            if isinstance(blamed, Revisit):
                blamed.goal = self.history.goal(blamed.way, self.settled)
            if not blamed.needs_deck:  # Whatever of it can be heard, is.
                self._settle(blamed, blamed.apply(self.settled))
                self.backlog.remove(blamed)
                if isinstance(blamed, AddTake):
                    self._stage.revise(lambda scene: replace(scene, takes=self.settled.takes))
                _complain_of_strays([blamed], self.settled)
                return True
            if not (step := plan(self.settled, self.backlog.waiting)):
                return False
            blamed = self.backlog.waiting[step.changes - 1]
            if not self._is_loaded(step.goal):
                return False
            await self._land(step)
        except Exception as error:  # Whatever went wrong, the sounding deck plays on.
            self._refuse(blamed, error)
        return True

    def _is_loaded(self, goal: Scene) -> bool:
        """Starts to load it if need be, in place of any other. Raises why the load failed."""
        if not self._load or self._load[0] != goal.corpora:
            self._call_off_load()
            self._load = goal.corpora, asyncio.create_task(self._stage.fetch(goal))
            self._load[1].add_done_callback(lambda _: self._news.set())
        if not (load := self._load[1]).done():
            return False
        self._load = None
        load.result()
        return True

    def _call_off_load(self) -> None:
        if self._load and not self._load[1].cancel():
            self._load[1].exception()
        self._load = None

    async def _land(self, step: Plan) -> None:
        """The moves that follow come too, so that the new deck is built for them."""
        backlog, goal = self.backlog, step.goal
        rest = backlog.waiting[step.changes :]
        moves = [*takewhile(lambda change: isinstance(change, ImmediateChange), rest)]
        for move in moves:
            goal = move.apply(goal)
        done = backlog.landing = backlog.waiting[: step.changes] + moves
        backlog.waiting = rest[len(moves) :]
        try:
            await self._stage.cue(self._as_heard(goal))
        except Exception:
            backlog.waiting[:0] = done
            raise
        finally:
            backlog.landing = ()
        last, is_other = done[step.changes - 1], goal.preset.name != self.settled.preset.name
        for passed in done[: step.changes - 1]:
            self._settle_passed(passed)
        undone = self._settle(last, step.goal)
        for move in moves:
            self._settle(move, move.apply(self.settled))
        self._tried_early = []
        if any(isinstance(change, Choose | Edit) for change in done):
            self.history.revise(partial(_following, Written("", goal.filed), goal.preset.name))
        self._stage.show(
            self._as_heard(goal),
            is_chosen=is_other or any(isinstance(change, Choose) for change in done),
            is_edited=any(isinstance(change, Edit) for change in done),
        )
        _complain_of_strays(done[step.changes - 1 :], goal)
        for change in done:
            _answer(change, undone)

    def _settle(self, change: Change, after: Scene) -> str:
        """Notes it in the history. Gives what an undo or a redo has changed."""
        before, self.settled = self.settled, after
        if isinstance(change, Revisit):
            self.reader.heading_for = after.preset.name
            return self.history.step(change.way, before, change.asked_s)
        if isinstance(change, Turn | Reanalyse | FadeMatching):
            names = (
                [*filter(change.matches, after.faders)]
                if isinstance(change, FadeMatching)
                else [*change.values]
            )
            is_clocked = isinstance(change, Turn) and change.is_clocked
            self.history.note_turn(before, after, names, change.asked_s, is_clocked=is_clocked)
        else:
            self.history.note(before, after, change.described(after), change.asked_s)
        return ""

    def _settle_passed(self, change: Change) -> None:
        """Or an undo would lose a take, or lift a fader that was pulled down during the load."""
        with suppress(ConcatError):
            if isinstance(change, ImmediateChange):
                self._settle(change, change.heard_in(self.settled))
            elif isinstance(change, AddTake):
                self._settle(change, change.apply(self.settled))

    def _revisit_at_once(self, change: Revisit) -> bool:
        """If only live knobs differ, so that nothing has to load."""
        if not self.history.next_step(change.way):
            return False
        now, goal = self.settled, self.history.goal(change.way, self.settled)
        is_alike = replace(goal, base=now.base, knobs=now.knobs) == now
        if not (is_alike and self._stage.can_turn_to(goal)):
            return False
        _answer(change, self._settle(change, goal))
        self._stage.turn_to(goal)
        return True

    async def _change_files(self, change: FileChange) -> None:
        written = await asyncio.to_thread(change.write, self.settled)
        self.backlog.remove(change)
        before = self.settled
        saved_as = written.saved.name if written.saved else None
        follow = partial(_following, written, before.preset.name)
        # Saving under a new name leaves the scenes that went before with the old preset.
        self.history.revise(partial(_following, written, saved_as))
        self.settled = follow(before)
        self._stage.revise(follow)
        if saved_as not in (None, before.preset.name):
            self.history.note(before, self.settled, change.described(self.settled), change.asked_s)
        if self.settled.preset.path != before.preset.path:
            self.reader.heading_for = self.settled.preset.name
        _answer(change, written.text)

    async def _play_takes_early(self) -> None:
        """A take is played for now, so it does not wait for a preset that is still loading."""
        for take in self.backlog.waiting[1:]:
            if (
                isinstance(take, AddTake)
                and take.layer
                and take.plays
                and take not in self._tried_early
            ):
                self._tried_early.append(take)
                with suppress(Exception):  # It may fare better in its turn.
                    await self._stage.cue(take.apply(self._stage.scene))
                    self._stage.show(self._as_heard(take.apply(self._stage.scene)))

    def _as_heard(self, scene: Scene) -> Scene:
        for change in self.backlog.waiting:
            scene = change.heard_in(scene) if isinstance(change, ImmediateChange) else scene
        return scene

    def _refuse(self, change: Change, error: Exception) -> None:
        self.backlog.remove(change, leaving=change.if_refused())
        if isinstance(change, Revisit):
            self.history.give_up(change.way)
        if not isinstance(error, ConcatError):
            error = ConcatError(f"cannot load: {error!r}")
        if change.answer and not change.answer.done():
            change.answer.set_exception(error)  # Its kind tells the caller what remedy to offer.
            return
        self._fail(cause := str(error))
        if change.complain:
            change.complain(printable(cause))


def _following(written: Written, saved_from: str | None, scene: Scene) -> Scene:
    """`scene` as it stands once these files are written, if it is of the preset `saved_from`."""
    if written.renamed:
        newer = scene.newer_file and renamed(scene.newer_file, *written.renamed)
        return replace(scene, preset=renamed(scene.preset, *written.renamed), newer_file=newer)
    if written.saved and scene.preset.name == saved_from:
        return scene.refiled(written.saved, written.copies)
    return replace(scene, copies=scene.copies | {*written.copies})


def _answer(change: Change, result: object) -> None:
    if change.answer and not change.answer.done():
        change.answer.set_result(result)


def _complain_of_strays(changes: Sequence[Change], scene: Scene) -> None:
    """Of knobs that were moved for a layer that did not come."""
    for change in changes:
        if isinstance(change, Turn) and change.complain:
            try:
                for name in change.values:
                    check_layer(name, scene.layer_names)
            except ConcatError as error:
                change.complain(str(error))
