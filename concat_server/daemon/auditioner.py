"""Streams a file of the corpus to the engine, as it is but for a safe level."""

import asyncio
import itertools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soxr

from concat_server.audio.shared_state import RING_FRAMES, SharedState
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.decoding.decode import Stream, open_stream
from concat_server.daemon.recording.recorder import on_own_thread
from concat_server.engine.audition_ring import FADE_FRAMES, READ, SERIAL, START, WRITTEN
from concat_server.errors import ConcatError

PEAK_DB = -12.0
_AHEAD_FRAMES = RING_FRAMES // 2 - FADE_FRAMES  # The rest may hold the sound that is fading out.
_PIECE_S, _NAP_S = 2.0, 0.05


class Auditioner:
    def __init__(self, shared: SharedState, fail: Callable[[str], None]) -> None:
        self._counts, self._ring, self._fail = shared.audition, shared.rings["audition"][0], fail
        self._name, self._stopping, self._lock = "", threading.Event(), threading.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def playing(self) -> str:
        return "" if self._stopping.is_set() else self._name

    def start(self, name: str, path: Path, start_s: float, rate: int, gain: float) -> None:
        self.stop()
        self._name, self._stopping = name, threading.Event()
        task = asyncio.create_task(self._play(path, start_s, rate, gain, self._stopping))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._counts[START] = self._counts[WRITTEN]
            self._counts[SERIAL] += 1

    async def close(self) -> None:
        self.stop()
        await asyncio.gather(*self._tasks)

    async def _play(
        self, path: Path, start_s: float, rate: int, gain: float, stopping: threading.Event
    ) -> None:
        def stream_in() -> None:
            with open_stream(path, start_s) as stream:
                pieces = _levelled(_pieces(stream, rate, fades_in=start_s > 0))
                self._send((gain * piece for piece in pieces), stopping)

        try:
            await on_own_thread(stream_in)
        except ConcatError as error:
            self._fail(f"cannot audition: {error}")
        finally:
            stopping.set()

    def _send(self, pieces: Iterator[np.ndarray], stopping: threading.Event) -> None:
        """Returns once it has been heard."""
        counts, is_new = self._counts, True
        for piece in pieces:
            while len(piece):
                with self._lock:
                    if stopping.is_set():
                        return
                    room = _AHEAD_FRAMES - (counts[WRITTEN] - max(counts[READ], counts[START]))
                    part, piece = piece[:room], piece[room:]
                    self._ring[(counts[WRITTEN] + np.arange(len(part))) % RING_FRAMES] = part
                    counts[WRITTEN] += len(part)
                    counts[SERIAL], is_new = counts[SERIAL] + is_new, False
                stopping.wait(_NAP_S * bool(len(piece)))
        while counts[WRITTEN] - counts[READ] > FADE_FRAMES and not stopping.wait(_NAP_S):
            pass


def _pieces(stream: Stream, rate: int, *, fades_in: bool) -> Iterator[np.ndarray]:
    """Stereo at that rate, `_PIECE_S` or more at a time, and then the engine's silence."""
    converter = soxr.ResampleStream(stream.rate, rate, stream.channels)
    held, nothing = list[np.ndarray](), np.zeros((0, stream.channels), np.float32)
    for block in itertools.chain(filter(len, stream.blocks), [nothing]):
        is_last = block is nothing
        if stream.rate != rate:
            block = converter.resample_chunk(np.ascontiguousarray(block), is_last)
        held.append(block)
        if is_last or sum(map(len, held)) >= _PIECE_S * rate:
            piece, held = as_stereo(np.concatenate(held)), []
            if fades_in:
                piece[:FADE_FRAMES] *= np.linspace(0, 1, FADE_FRAMES)[: len(piece), None]
            yield np.pad(piece, ((0, FADE_FRAMES * is_last), (0, 0)))
            fades_in = False


def _levelled(pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Never raised. A long file is turned down further, over a piece, before it gets louder."""

    def most_gain(piece: np.ndarray) -> float:
        return 10 ** (PEAK_DB / 20) / max(float(np.abs(piece).max(initial=0)), 10 ** (PEAK_DB / 20))

    gain = None
    for piece, coming in itertools.pairwise(itertools.chain(pieces, [np.zeros((0, 2))])):
        lower = min(most_gain(piece), most_gain(coming), gain or 1.0)
        yield piece * np.linspace(gain or lower, lower, len(piece))[:, None]
        gain = lower
