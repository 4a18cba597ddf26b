"""Records the output to disk."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from concat_server.audio.shared_state import Panel
from concat_server.daemon.recording.ring_reader import Tap
from concat_server.daemon.recording.wav_writer import Tape
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


async def on_own_thread(work: Callable[..., object], *args: object) -> None:
    """For work that lasts, which would starve the loop's small pool of threads."""
    thread = ThreadPoolExecutor(1)
    try:
        await asyncio.get_running_loop().run_in_executor(thread, work, *args)
    finally:
        thread.shutdown(wait=False)


class Recorder:
    def __init__(self, panel: Panel, rate: int, folder: Path, fail: Callable[[str], None]) -> None:
        self._panel, self._rate, self._folder, self._fail = panel, rate, folder, fail
        self._running: tuple[Tap, Tape, asyncio.Task[None]] | None = None
        self._turn = asyncio.Lock()

    @property
    def recording(self) -> bool:
        return bool(self._running and not self._running[2].done())

    async def start(self) -> Path:
        async with self._turn:
            if not (self._running and self.recording):
                tap = Tap(self._panel, "output")
                try:
                    tape = await asyncio.to_thread(Tape, self._folder, "output", self._rate)
                except BaseException:
                    tap.stop()
                    raise
                self._running = tap, tape, asyncio.create_task(self._record(tap, tape))
                log.info("recording to %s", tape.path)
            return self._running[1].path

    async def stop(self) -> Path | None:
        async with self._turn:
            if not self._running:
                return None
            (tap, tape, task), self._running = self._running, None
            tap.stop()
            await asyncio.wait([task])
            return tape.path

    async def retune(self, rate: int) -> None:
        """A file has one rate, so a recording goes on in another."""
        was_recording = self.recording
        await self.stop()
        self._rate = rate
        if was_recording:
            try:
                await self.start()
            except ConcatError as error:
                self._fail(str(error))

    async def _record(self, tap: Tap, tape: Tape) -> None:
        try:
            await on_own_thread(_copy, tap, tape)
        except ConcatError as error:
            self._fail(f"{error}; what was recorded so far is kept")
        finally:
            tap.stop()
        if tap.lost_frames:
            self._fail(
                f"{tape.path} has {tap.lost_frames / self._rate:.2f} s of gaps, from a stall"
            )


def _copy(tap: Tap, tape: Tape) -> None:
    with closing(tape):
        for block in tap.blocks():
            tape.write(block)
    if tap.overflowed:
        raise ConcatError(f"cannot record to {tape.path}: the disk does not keep up")
