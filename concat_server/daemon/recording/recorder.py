"""Records the output to disk."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from concat_server.audio.shared_state import SharedState
from concat_server.daemon.recording.ring_reader import RingReader
from concat_server.daemon.recording.wav_writer import WavWriter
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
    def __init__(
        self, shared: SharedState, rate: int, folder: Path, fail: Callable[[str], None]
    ) -> None:
        self._shared, self._rate, self._folder, self._fail = shared, rate, folder, fail
        self._running: tuple[RingReader, WavWriter, asyncio.Task[None]] | None = None
        self._turn = asyncio.Lock()

    @property
    def recording(self) -> bool:
        return bool(self._running and not self._running[2].done())

    async def start(self) -> Path:
        async with self._turn:
            if not (self._running and self.recording):
                reader = RingReader(self._shared, "output")
                try:
                    writer = await asyncio.to_thread(WavWriter, self._folder, "output", self._rate)
                except BaseException:
                    reader.stop()
                    raise
                self._running = reader, writer, asyncio.create_task(self._record(reader, writer))
                log.info("recording to %s", writer.path)
            return self._running[1].path

    async def stop(self) -> Path | None:
        async with self._turn:
            if not self._running:
                return None
            (reader, writer, task), self._running = self._running, None
            reader.stop()
            await asyncio.wait([task])
            return writer.path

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

    async def _record(self, reader: RingReader, writer: WavWriter) -> None:
        try:
            await on_own_thread(_copy, reader, writer)
        except ConcatError as error:
            self._fail(f"{error}; what was recorded so far is kept")
        finally:
            reader.stop()
        if reader.lost_frames:
            self._fail(
                f"{writer.path} has {reader.lost_frames / self._rate:.2f} s of gaps, from a stall"
            )


def _copy(reader: RingReader, writer: WavWriter) -> None:
    with closing(writer):
        for block in reader.blocks():
            writer.write(block)
    if reader.overflowed:
        raise ConcatError(f"cannot record to {writer.path}: the disk does not keep up")
