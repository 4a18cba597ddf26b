"""Live sampling: records the input into takes that play as layers."""

import asyncio
from collections.abc import Awaitable, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from concat_server.audio.shared_state import SharedState, remembered_s
from concat_server.config.rig.library_section import LibraryRig
from concat_server.config.scene import Scene
from concat_server.corpus.segments import SILENCE
from concat_server.corpus.sources import LIVE_LAYER, Layer, Sample, stamp_of
from concat_server.daemon.changes.kinds import AddTake, Change, ClearTake, KeepTake, Written
from concat_server.daemon.recording.input_memory import InputMemory
from concat_server.daemon.recording.recorder import on_own_thread
from concat_server.daemon.recording.ring_reader import RingReader, Rings
from concat_server.daemon.recording.wav_writer import WavWriter, recordings_folder
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.scratch_folder import ScratchFolder


class ChangeQueue(Protocol):
    def submit(self, change: Change) -> None: ...

    def command(self, change: Change) -> Awaitable[Any]: ...

    def input_of(self, layer: str) -> int: ...


class _Sampling(NamedTuple):
    layer: str
    reader: RingReader
    blocks: asyncio.Task[list[np.ndarray]]
    rate: int


class Sampler:
    """Each call takes its place among the other changes at once, and answers when it is done.

    A loop comes in after the device, so with one, every layer samples the first target.
    """

    def __init__(
        self,
        shared: SharedState,
        rate: int,
        library: LibraryRig,
        changes: ChangeQueue,
        *,
        is_looped: bool,
    ) -> None:
        self._shared, self._rate, self._library = shared, rate, library
        inputs = [Rings("input", (number,)) for number in range(shared.input_count)]
        self._inputs = [Rings("target")] if is_looped else inputs
        self._changes = changes
        self._scratch: ScratchFolder | None = None
        self._files: set[Path] = set()
        self._running: _Sampling | None = None
        self._storing = asyncio.Lock()
        self._memories: dict[Rings, InputMemory] = {}
        self.latest = LIVE_LAYER

    @property
    def sampling(self) -> bool:
        return self._running is not None

    def start(self, layer: str) -> None:
        if self._running and self._running.layer == layer:
            return
        self._end_unasked(self._running)
        frames = round(self._library.sample_seconds * self._rate)
        reader = RingReader(self._shared, self._input_of(layer), frames)
        running = _Sampling(layer, reader, asyncio.create_task(_collect(reader)), self._rate)
        running.blocks.add_done_callback(lambda _: self._end_unasked(running))
        self._running, self.latest = running, layer

    def stop(self) -> Awaitable[str] | None:
        """The answer comes once the take is sounding."""
        if not (running := self._running):
            return None
        played = self._changes.command(self._end(running))

        async def answer() -> str:
            await played
            seconds = sum(map(len, running.blocks.result())) / running.rate
            return f"sampled {seconds:.1f} s into {running.layer}"

        return answer()

    def remember(self) -> None:
        """From now on, `capture` can reach back."""
        self._forget()
        seconds = min(self._library.sample_seconds, remembered_s(len(self._inputs)))
        frames = round(seconds * self._rate)
        self._memories = {ring: InputMemory(self._shared, ring, frames) for ring in self._inputs}

    def capture(self, seconds: float, layer: str) -> Awaitable[str]:
        """The answer comes once the take is sounding, and says how much there was."""
        memory = self._memories.get(self._input_of(layer))
        sound = memory.latest(round(seconds * self._rate)) if memory else None
        if sound is None or not len(sound):
            raise ConcatError("there is nothing to capture: no input has come yet")
        self.latest, text = layer, f"captured {len(sound) / self._rate:.1f} s into {layer}"
        take = AddTake(asyncio.create_task(self._stored(layer, [sound], self._rate)))
        played = self._changes.command(take)

        async def answer() -> str:
            await played
            return text

        return answer()

    def retune(self, rate: int) -> None:
        """A take has one rate, so one that is running ends here."""
        self._end_unasked(self._running)
        self._rate = rate
        self.remember()

    def keep(self, layer: str) -> Awaitable[str]:
        """A take that is still running is the one that is meant, so it ends here."""
        if self._running and self._running.layer == layer:
            self._end_unasked(self._running)
        return self._changes.command(KeepTake(partial(self._copy, layer)))

    def clear(self, layer: str) -> Awaitable[None]:
        return self._changes.command(ClearTake(layer))

    def delete_all_but(self, takes: Iterable[Layer]) -> None:
        for path in self._files - {take.samples[0].path for take in takes}:
            self._files.remove(path)
            path.unlink(missing_ok=True)

    async def close(self) -> None:
        self._forget()
        if running := self._running:
            self._running = None
            running.reader.stop()
            await asyncio.wait([running.blocks])
        if self._scratch:
            self._scratch.close()

    def _input_of(self, layer: str) -> Rings:
        return self._inputs[min(self._changes.input_of(layer), len(self._inputs) - 1)]

    def _forget(self) -> None:
        for memory in self._memories.values():
            memory.close()

    def _end_unasked(self, running: _Sampling | None) -> None:
        if running and running is self._running:
            self._changes.submit(self._end(running))

    def _end(self, running: _Sampling) -> AddTake:
        async def stored() -> Layer:
            return await self._stored(running.layer, await running.blocks, running.rate)

        running.reader.stop()
        self._running = None
        return AddTake(asyncio.create_task(stored()))

    async def _stored(self, layer: str, blocks: list[np.ndarray], rate: int) -> Layer:
        async with self._storing:
            path = await asyncio.to_thread(self._store, layer, blocks, rate)
        self._files.add(path)
        return Layer(layer, samples=[Sample(path, stamp=stamp_of(path))])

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
        with closing(WavWriter(self._scratch.path, layer, rate, is_kept=False)) as writer:
            for start in range(0, len(sound), 1 << 16):
                writer.write(sound[start : start + (1 << 16)])
        return writer.path

    def _copy(self, which: str, scene: Scene) -> Written:
        """Several files go into a folder, which has its name only once they are all there."""
        take, folder = scene.take(which), recordings_folder(self._library)
        files = [*dict.fromkeys(sample.path for sample in take.samples)]
        try:
            if len(files) == 1:
                durable.copy(
                    files[0], path := durable.unused(folder / files[0].name), replace=False
                )
            else:
                durable.copy_into_folder(files, path := durable.unused(folder / take.name))
        except OSError as error:
            raise ConcatError(f"cannot keep the take in {folder}: {error.strerror}") from error
        return Written(f"kept {path}", copies=[(files[0], path)])


async def _collect(reader: RingReader) -> list[np.ndarray]:
    blocks: list[np.ndarray] = []
    try:
        await on_own_thread(blocks.extend, reader.blocks())
    finally:
        reader.stop()
    return blocks
