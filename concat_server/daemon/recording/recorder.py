"""Records each output to a file. They all begin and end at the same sample."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from concat_server.audio.shared_state import SharedState
from concat_server.config.groups import MAIN
from concat_server.daemon.recording.ring_reader import RingReader, Rings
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
        self,
        shared: SharedState,
        rate: int,
        folder: Path,
        fail: Callable[[str], None],
        outputs: Sequence[str] = (MAIN,),
    ) -> None:
        self._labels = ["output" if name == MAIN else f"output {name}" for name in outputs]
        self._shared, self._rate, self._folder, self._fail = shared, rate, folder, fail
        self._running: tuple[RingReader, list[WavWriter], asyncio.Task[None]] | None = None
        self._turn = asyncio.Lock()

    @property
    def recording(self) -> bool:
        return bool(self._running and not self._running[2].done())

    async def start(self) -> str:
        async with self._turn:
            if not (self._running and self.recording):
                reader = RingReader(self._shared, Rings.outputs(self._shared))
                try:
                    writers = await asyncio.to_thread(self._open)
                except BaseException:
                    reader.stop()
                    raise
                self._running = reader, writers, asyncio.create_task(self._record(reader, writers))
                log.info("recording to %s", _named(writers))
            return _named(self._running[1])

    async def stop(self) -> str | None:
        async with self._turn:
            if not self._running:
                return None
            (reader, writers, task), self._running = self._running, None
            reader.stop()
            await asyncio.wait([task])
            return _named(writers)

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

    def _open(self) -> list[WavWriter]:
        with ExitStack() as opened:
            writers = []
            for label in self._labels:
                writers.append(writer := WavWriter(self._folder, label, self._rate))
                opened.callback(writer.path.unlink)
                opened.callback(writer.close)
            opened.pop_all()
        return writers

    async def _record(self, reader: RingReader, writers: list[WavWriter]) -> None:
        try:
            await on_own_thread(_copy, reader, writers)
        except ConcatError as error:
            self._fail(f"{error}; what was recorded so far is kept")
        finally:
            reader.stop()
        if reader.lost_frames:
            self._fail(
                f"{_named(writers)} has {reader.lost_frames / self._rate:.2f} s of gaps, "
                "from a stall"
            )


def _named(writers: Sequence[WavWriter]) -> str:
    more = len(writers) - 1
    return f"{writers[0].path}" + f" and {more} more beside it" * bool(more)


def _copy(reader: RingReader, writers: Sequence[WavWriter]) -> None:
    with ExitStack() as files:
        for writer in writers:
            files.enter_context(closing(writer))
        for block in reader.blocks():
            for number, writer in enumerate(writers):
                writer.write(block[:, 2 * number : 2 * number + 2])
    if reader.overflowed:
        raise ConcatError(f"cannot record to {writers[0].path}: the disk does not keep up")
