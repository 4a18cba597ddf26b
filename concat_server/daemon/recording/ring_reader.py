"""Copies inputs or outputs out of the shared rings, at no cost to the audio process."""

import queue
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from concat_server.audio.shared_state import RING_FRAMES, SharedState

_NAP_S = 0.02
_SAFE_FRAMES = RING_FRAMES - 8192  # The oldest frames may be under the writer's pen.
_BACKLOG_BLOCKS = 3000  # A minute: a disk that stalls for longer has failed.
_COUNTERS = {"input": "captured", "output": "rendered", "target": "rendered"}


class Rings(NamedTuple):
    """Some of one kind, read side by side."""

    kind: str
    numbers: tuple[int, ...] = (0,)

    @classmethod
    def outputs(cls, shared: SharedState) -> "Rings":
        return cls("output", tuple(range(shared.output_count)))


def frames_in(shared: SharedState, rings: Rings) -> int:
    """All that have passed through them."""
    return int(shared[_COUNTERS[rings.kind]])


def copy_out(shared: SharedState, rings: Rings, start: int, end: int) -> tuple[np.ndarray, int]:
    """Two columns for each ring, and how many frames were overwritten already, and are silent."""
    places = np.arange(start, end) % RING_FRAMES
    block = np.hstack([shared.rings[rings.kind][number, places] for number in rings.numbers])
    lost = min(max(frames_in(shared, rings) - _SAFE_FRAMES - start, 0), len(block))
    block[:lost] = 0
    return np.nan_to_num(block, copy=False, posinf=0, neginf=0), lost


class RingReader:
    """From now, or `start`, until `stop` or `most_frames`. Its thread never waits for a disk."""

    def __init__(
        self, shared: SharedState, rings: Rings, most_frames: int = 2**62, start: int | None = None
    ) -> None:
        self._shared, self._rings = shared, rings
        self._at = self._now() if start is None else start
        self._end = self._at + most_frames
        self.lost_frames = 0  # Silence stands in for them, which keeps the time.
        self.overflowed = False
        self._blocks: queue.SimpleQueue[np.ndarray | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="ring-reader", daemon=True).start()

    def stop(self) -> None:
        self._end = min(self._end, self._now())
        self._stopping.set()

    def blocks(self) -> Iterator[np.ndarray]:
        """As `copy_out` gives them, as they come."""
        while (block := self._blocks.get()) is not None:
            yield block

    def _now(self) -> int:
        return frames_in(self._shared, self._rings)

    def _run(self) -> None:
        while self._at < self._end and not self.overflowed:
            self._stopping.wait(_NAP_S)
            if (end := min(self._now(), self._end)) > self._at:
                block, lost = copy_out(self._shared, self._rings, self._at, end)
                self._at, self.lost_frames = end, self.lost_frames + lost
                self._blocks.put(block)
            self.overflowed = self._blocks.qsize() > _BACKLOG_BLOCKS
        self._blocks.put(None)
