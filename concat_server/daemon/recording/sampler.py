"""Live sampling: records the input into takes that play as layers."""

import asyncio
import shutil
from collections.abc import Awaitable, Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.library_section import LibraryRig
from concat_server.corpus.sources import Layer, Sample, stamp_of
from concat_server.corpus.takes import SILENCE
from concat_server.daemon.recording.recorder import on_own_thread
from concat_server.daemon.recording.ring_reader import RingReader
from concat_server.daemon.recording.wav_writer import WavWriter, recordings_folder, unused_path
from concat_server.errors import ConcatError
from concat_server.system.scratch_folder import ScratchFolder

LIVE_LAYER = "live"


class Sampler:
    """`play` brings a take in under its layer's name, or with no samples takes it away."""

    def __init__(
        self,
        shared: SharedState,
        ring: str,
        rate: int,
        library: LibraryRig,
        play: Callable[[Layer], Awaitable[None]],
        fail: Callable[[str], None],
    ) -> None:
        self._shared, self._ring, self._rate, self._library = shared, ring, rate, library
        self._play, self._fail = play, fail
        self._scratch: ScratchFolder | None = None
        self._files: dict[str, Path] = {}
        self._running: tuple[str, RingReader, asyncio.Task[str]] | None = None
        self._tasks: set[asyncio.Task[str]] = set()
        self._turn = asyncio.Lock()  # Takes come in the order in which they ended.
        self._unattended: set[asyncio.Task[str]] = set()
        self.latest = LIVE_LAYER

    @property
    def sampling(self) -> bool:
        return bool(self._running and not self._running[2].done())

    def start(self, layer: str) -> None:
        if self._running and self.sampling:
            if self._running[0] == layer:
                return
            self._running[1].stop()
        reader = RingReader(
            self._shared, self._ring, round(self._library.sample_seconds * self._rate)
        )
        task = asyncio.create_task(self._take(layer, reader, self._rate))
        task.add_done_callback(self._ended)
        self._tasks.add(task)
        self._unattended.add(task)
        self._running, self.latest = (layer, reader, task), layer

    async def stop(self) -> str | None:
        """Returns once the take is sounding."""
        running, self._running = self._running, None
        if not running or running[2].done():
            return None
        _, reader, task = running
        reader.stop()
        self._unattended.discard(task)
        return await asyncio.shield(task)

    def retune(self, rate: int) -> None:
        """A take has one rate, so one that is running ends here."""
        if self._running:
            self._running[1].stop()
        self._rate = rate

    async def keep(self, layer: str) -> Path:
        async with self._turn:
            return await asyncio.to_thread(self._copy, self._file(layer))

    async def clear(self, layer: str) -> None:
        async with self._turn:
            self._file(layer)
            await self._play(Layer(layer))
            self._files.pop(layer).unlink(missing_ok=True)

    async def close(self) -> None:
        if self._running:
            self._running[1].stop()
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
        if self._scratch:
            self._scratch.close()

    def _file(self, layer: str) -> Path:
        if layer not in self._files:
            raise ConcatError(f"nothing has been sampled into the layer '{layer}'")
        return self._files[layer]

    def _ended(self, task: asyncio.Task[str]) -> None:
        self._tasks.discard(task)
        error = None if task.cancelled() else task.exception()
        if error and task in self._unattended:
            self._fail(str(error))
        self._unattended.discard(task)

    async def _take(self, layer: str, reader: RingReader, rate: int) -> str:
        blocks: list[np.ndarray] = []
        try:
            await on_own_thread(blocks.extend, reader.blocks())
        finally:
            reader.stop()
        async with self._turn:
            path = await asyncio.to_thread(self._store, layer, blocks, rate)
            try:
                await self._play(Layer(layer, samples=[Sample(path, stamp=stamp_of(path))]))
            except ConcatError:
                path.unlink(missing_ok=True)
                raise
            if earlier := self._files.get(layer):
                earlier.unlink(missing_ok=True)
            self._files[layer] = path
        return f"sampled {sum(map(len, blocks)) / rate:.1f} s into {layer}"

    def _store(self, layer: str, blocks: list[np.ndarray], rate: int) -> Path:
        """As a file, so that a change of window or rate can analyse it again."""
        if not any(np.ptp(block, axis=0).max() > 2 * SILENCE for block in blocks):
            raise ConcatError(f"nothing was sampled into '{layer}': the input was silent")
        try:
            self._scratch = self._scratch or ScratchFolder()
        except OSError as error:
            raise ConcatError(f"cannot store the take: {error.strerror}") from error
        sound = np.concatenate(blocks)
        sound /= max(sound.max(), -sound.min(), 1)  # A float input may pass full scale.
        with closing(WavWriter(self._scratch.path, layer, rate, durable=False)) as writer:
            for start in range(0, len(sound), 1 << 16):
                writer.write(sound[start : start + (1 << 16)])
        return writer.path

    def _copy(self, take: Path) -> Path:
        folder = recordings_folder(self._library)
        draft = folder / f".{take.name}.part"  # Hidden, since the folder may be in a corpus.
        try:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                shutil.copyfile(take, draft)
                return draft.rename(unused_path(folder, take.stem))
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise ConcatError(f"cannot keep the take in {folder}: {error.strerror}") from error
