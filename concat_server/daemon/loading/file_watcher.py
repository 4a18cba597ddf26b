"""Notices edits to the sounding preset, its samples and the presets folder.

File events only say when to look. What changed comes from reading everything again, so it does not
matter how an editor saves, nor whether events were lost.
"""

import asyncio
import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import SUFFIXES
from concat_server.config.presets.preset import Preset, read_again
from concat_server.corpus.decoding.recognise import is_audio
from concat_server.corpus.sources import stamp_of
from concat_server.daemon.loading.arriving_files import ArrivingFiles
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

log = logging.getLogger(__name__)

_SECOND_LOOK_S = 0.25  # An editor may be between emptying a file and writing it.
_POLL_S = 1.0


class Watched(Protocol):
    presets: PresetFolder

    @property
    def watched(self) -> Preset: ...

    def edited(self, preset: Preset) -> bool: ...

    def folder_changed(self) -> None: ...

    def fail(self, cause: str) -> None: ...


class FileWatcher:
    def __init__(self, instrument: Watched, *, poll: bool) -> None:
        self._instrument, self._poll = instrument, poll
        self._wake, self._arriving = asyncio.Event(), ArrivingFiles()
        self._events: _Events | None = None
        self._reported: Preset | str | None = None
        self._listing = self._list()
        self._task = asyncio.create_task(self._run())

    def look(self, *, afresh: bool = False) -> None:
        """`afresh` reports an edit even if it has been reported before."""
        if afresh:
            self._reported = None
        self._wake.set()

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        if self._events:
            await asyncio.to_thread(self._events.stop().join)

    async def _run(self) -> None:
        while True:
            self._wake.clear()
            sounding = self._instrument.watched
            if (listing := await asyncio.to_thread(self._list)) != self._listing:
                self._listing = listing
                self._instrument.folder_changed()
            started = clock_s()
            found = await asyncio.to_thread(self._survey, sounding)
            rest_s = 4 * (clock_s() - started)  # A huge corpus is looked at less often.
            self._follow(found if isinstance(found, Preset) else sounding)
            if found == sounding:
                self._reported = None
            elif found and found != self._reported:
                await asyncio.sleep(_SECOND_LOOK_S)
                if found == await asyncio.to_thread(self._survey, sounding):
                    self._report(found, sounding)
                else:
                    self._wake.set()
            # What is missing, such as a drive, may come back where nothing is watching.
            polling = (
                self._poll
                or isinstance(found, str)
                or sounding.missing
                or not (self._events and self._events.works)
            )
            patience_s = _SECOND_LOOK_S if self._arriving.busy else _POLL_S if polling else None
            await asyncio.sleep(rest_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(patience_s):
                    await self._wake.wait()

    def _survey(self, sounding: Preset) -> Preset | str | None:
        """The preset as it is now, or why it cannot be read, or None while files arrive."""
        try:
            return self._arriving.settled(read_again(sounding), sounding)
        except (ConcatError, OSError) as error:
            self._arriving.busy = False
            return str(error)

    def _report(self, found: Preset | str, sounding: Preset) -> None:
        if sounding is not self._instrument.watched:
            return self._wake.set()
        self._reported = found
        if isinstance(found, str):
            self._instrument.fail(f"{found} (the sound stays as it was)")
        elif not self._instrument.edited(found):
            self._reported = None

    def _list(self) -> object:
        with suppress(ConcatError):
            return {path: stamp_of(path) for path in self._instrument.presets.files().values()}
        return None

    def _follow(self, preset: Preset) -> None:
        if self._poll:
            return
        documents = [*preset.documents, *map(Path, map(os.path.realpath, preset.documents))]
        folders = {self._instrument.presets.folder, *(path.parent for path in documents)}
        folders.update(*(layer.folders for layer in (*preset.layers, *preset.takes)))
        if not self._events or self._events.folders != folders or self._events.outdated:
            if self._events:
                self._events.stop()
            loop = asyncio.get_running_loop()
            self._events = _Events(folders, lambda: loop.call_soon_threadsafe(self._wake.set))


class _Events(threading.Thread):
    """Calls `ring` once it is watching, and on each change that could matter.

    It watches each folder by itself. Watching trees would take in all of a home folder that holds
    one preset, and would go round symlink loops.
    """

    def __init__(self, folders: set[Path], ring: Callable[[], object]) -> None:
        super().__init__(name="file-events", daemon=True)
        self.folders, self._ring = folders, ring
        self.works, self.outdated = True, False
        self._stopping = threading.Event()
        self.start()

    def stop(self) -> "_Events":
        self._stopping.set()
        return self

    def run(self) -> None:
        present = [folder for folder in self.folders if folder.is_dir()]
        watched = {*map(str, present)}
        try:
            import watchfiles

            batches = watchfiles.watch(
                *present, watch_filter=None, debounce=200, stop_event=self._stopping,
                rust_timeout=200, yield_on_timeout=True, recursive=False,
                ignore_permission_denied=True,
            )  # fmt: skip
            for number, changes in enumerate(batches):
                paths = {path for _, path in changes}
                # A folder that was replaced has lost its watch, and one unmounted says nothing.
                gone = number % 10 == 9 and not all(map(os.path.isdir, watched))
                self.outdated |= gone or not paths.isdisjoint(watched)
                if not number or self.outdated or any(map(_matters, paths)):
                    self._tell()
        except Exception as error:  # Such as the system's limit on watches.
            log.warning("looking for changed files once a second, since events failed: %s", error)
            self.works = False
            self._tell()

    def _tell(self) -> None:
        if not self._stopping.is_set():
            with suppress(RuntimeError):  # The loop has closed.
                self._ring()


def _matters(path: str) -> bool:
    name = os.path.basename(path)
    if name.startswith("."):
        return False
    return is_audio(path) or name.lower().endswith(SUFFIXES) or not os.path.isfile(path)
