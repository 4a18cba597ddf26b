"""Finds and reads the files that waiting changes need, each as soon as it can be known which."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import name_of
from concat_server.config.presets.preset import Preset, read_again
from concat_server.control.playable import Step
from concat_server.daemon.changes.kinds import AddTake, Change, Choose, Edit
from concat_server.daemon.changes.planner import within_reach
from concat_server.errors import ConcatError


class Reader:
    """`preloaded` gives a preset that needs no reading. `wake` is called when a reading ends."""

    def __init__(
        self,
        presets: PresetFolder,
        preloaded: Callable[[Path], Preset | None],
        wake: Callable[[], None],
    ) -> None:
        self.heading_for = ""  # The last preset asked for, even if it failed: steps count from it.
        self._presets, self._preloaded, self._wake = presets, preloaded, wake

    def locate(self, choice: Choose) -> None:
        """Call it in the order of the choices, and not ahead of a barrier."""
        choice.path = self.path_of(choice.which)
        self.heading_for = name_of(choice.path)

    def path_of(self, which: str | int | Step) -> Path:
        if isinstance(which, Step):
            if not (names := self._presets.names()):
                raise ConcatError("there are no presets to step through")
            outside = -1 if which.places > 0 else 0
            place = names.index(self.heading_for) if self.heading_for in names else outside
            which = (place + which.places) % len(names)
        return self._presets.path(which)

    def advance(
        self, changes: Sequence[Change], playing: Preset
    ) -> tuple[Change, Exception] | None:
        """Takes in the readings that have ended, and starts others. Gives the first that failed."""
        for change in takewhile(lambda change: not change.is_barrier, changes):
            if isinstance(change, Choose) and not change.path:
                try:
                    self.locate(change)
                except ConcatError as error:
                    return change, error
        for change in changes:
            if not change.is_ready and change.reading and change.reading.done():
                try:
                    _fill_in(change, change.reading.result())
                except Exception as error:
                    return change, error
        self._start(changes, playing)
        return None

    def _start(self, changes: Sequence[Change], playing: Preset) -> None:
        # From the last back, since of a burst only the last preset with a corpus need be read.
        for change in reversed(within_reach(changes)):
            if isinstance(change, Choose) and change.path:
                if not change.is_ready and not change.reading:
                    change.preset = self._preloaded(change.path)
                    if not change.is_ready:
                        self._read(change, asyncio.to_thread(self._presets.load, change.path))
                if change.has_corpus or not change.is_ready:
                    break
        is_playing_known = True
        for change in changes:
            is_playing_known &= not (isinstance(change, Choose) or change.is_barrier)
            if change.is_ready or change.reading:
                continue
            if isinstance(change, AddTake):
                self._read(change, change.stored)
            elif isinstance(change, Edit) and is_playing_known:
                self._read(change, asyncio.to_thread(read_again, playing))

    def _read(self, change: Change, work: Awaitable[object]) -> None:
        def ended(reading: asyncio.Future[object]) -> None:
            if not reading.cancelled():
                reading.exception()  # One that is no longer wanted may fail in silence.
            self._wake()

        change.reading = asyncio.ensure_future(work)
        change.reading.add_done_callback(ended)


def _fill_in(change: Change, read: Any) -> None:
    if isinstance(change, AddTake):
        change.layer = read
    elif isinstance(change, Choose | Edit):
        change.preset = read
    if isinstance(change, Edit) and change.answer and not change.answer.done():
        change.answer.set_result(None)  # A reload answers before its samples are analysed.
