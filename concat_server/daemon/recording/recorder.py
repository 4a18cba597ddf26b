"""Records each output to a file, and beside them the knobs' moves. They all line up."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import NamedTuple, Protocol

import numpy as np

from concat_server.audio.shared_state import SharedState
from concat_server.config.groups import MAIN, as_channels, width_of
from concat_server.config.knobs import Knobs
from concat_server.config.rig.rig import Rig
from concat_server.control.playable import Event
from concat_server.daemon.recording.move_log import MoveLog
from concat_server.daemon.recording.ring_reader import RingReader, Rings
from concat_server.daemon.recording.wav_writer import WavWriter, recordings_folder
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


async def on_own_thread(work: Callable[..., object], *args: object) -> None:
    """For work that lasts, which would starve the loop's small pool of threads."""
    thread = ThreadPoolExecutor(1)
    try:
        await asyncio.get_running_loop().run_in_executor(thread, work, *args)
    finally:
        thread.shutdown(wait=False)


class Recorded(Protocol):
    listeners: list[Callable[[Event], None]]

    @property
    def knobs(self) -> Knobs: ...


class _Recording(NamedTuple):
    readers: list[RingReader]
    name: str
    task: asyncio.Task[None]


class Recorder:
    def __init__(
        self, shared: SharedState, rate: int, rig: Rig, instrument: Recorded,
        fail: Callable[[str], None],
    ) -> None:  # fmt: skip
        outputs = rig.audio.groups.names("output")
        self._labels = ["output" if name == MAIN else f"output {name}" for name in outputs]
        self._inputs = rig.audio.groups.inputs if rig.library.record_inputs else ()
        self._shared, self._rate, self._instrument, self._fail = shared, rate, instrument, fail
        self._folder, self._turn = recordings_folder(rig.library), asyncio.Lock()
        self._running: _Recording | None = None

    @property
    def recording(self) -> bool:
        return bool(self._running and not self._running.task.done())

    async def start(self) -> str:
        async with self._turn:
            if not (self._running and self.recording):
                self._running = await self._begin()
                log.info("recording to %s", self._running.name)
            return self._running.name

    async def stop(self) -> str | None:
        async with self._turn:
            if not self._running:
                return None
            recording, self._running = self._running, None
            for reader in recording.readers:
                reader.stop()
            await asyncio.wait([recording.task])
            return recording.name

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

    async def _begin(self) -> _Recording:
        shared, rate, listeners = self._shared, self._rate, self._instrument.listeners
        start, latency = shared.rendered, min(shared.latency, shared.rendered)
        readers = [RingReader(shared, Rings.outputs(shared), start=start)]
        if self._inputs:
            rings = Rings("input", tuple(range(len(self._inputs))))
            readers.append(RingReader(shared, rings, start=start - latency))
        moves = MoveLog(
            lambda: self._instrument.knobs, lambda: (shared.rendered - start) / rate, latency / rate
        )
        with ExitStack() as ending:
            listeners.append(moves.follow)
            ending.callback(listeners.remove, moves.follow)
            for reader in readers:
                ending.callback(reader.stop)
            writers = await asyncio.to_thread(self._open, moves)
            more = len(self._labels) - 1
            name = f"{writers[0].path}" + f" and {more} more beside it" * bool(more)
            work = self._record(readers, writers, moves, name, ending.pop_all())
        return _Recording(readers, name, asyncio.create_task(work))

    def _open(self, moves: MoveLog) -> list[WavWriter]:
        files = [(label, 2) for label in self._labels]
        files += [("input", width_of(self._inputs))] if self._inputs else []
        with ExitStack() as opened:
            writers = []
            for label, channels in files:
                writers.append(WavWriter(self._folder, label, self._rate, channels=channels))
                opened.callback(writers[-1].path.unlink)
                opened.callback(writers[-1].close)
            moves.open(writers[0].path)
            opened.pop_all()
        return writers

    async def _record(
        self, readers: Sequence[RingReader], writers: Sequence[WavWriter], moves: MoveLog,
        name: str, ending: ExitStack,
    ) -> None:  # fmt: skip
        def write_outputs(block: np.ndarray) -> None:
            for number, writer in enumerate(outputs):
                writer.write(block[:, 2 * number : 2 * number + 2])
            moves.write()

        def write_inputs(block: np.ndarray) -> None:
            writers[-1].write(as_channels(block, self._inputs))

        outputs = writers[: len(self._labels)]
        jobs = [(outputs, write_outputs), (writers[-1:], write_inputs)]
        copies = [
            asyncio.create_task(on_own_thread(_copy, reader, *job))
            for reader, job in zip(readers, jobs, strict=False)
        ]
        with ending:
            await asyncio.wait(copies, return_when=asyncio.FIRST_EXCEPTION)
        try:
            for error in filter(None, await asyncio.gather(*copies, return_exceptions=True)):
                raise error
            await asyncio.to_thread(moves.write)
        except ConcatError as error:
            self._fail(f"{error}; what was recorded so far is kept")
        if lost := max(reader.lost_frames for reader in readers):
            self._fail(f"{name} has {lost / self._rate:.2f} s of gaps, from a stall")


def _copy(
    reader: RingReader, writers: Sequence[WavWriter], write: Callable[[np.ndarray], None]
) -> None:
    with ExitStack() as files:
        for writer in writers:
            files.enter_context(closing(writer))
        for block in reader.blocks():
            write(block)
    if reader.overflowed:
        raise ConcatError(f"cannot record to {writers[0].path}: the disk does not keep up")
