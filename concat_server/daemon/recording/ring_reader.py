"""Copies the input or the output out of the shared rings, at no cost to the audio process."""

import queue
import threading
from collections.abc import Iterator

import numpy as np

from concat_server.audio.shared_state import RING_FRAMES, SharedState

_NAP_S = 0.02
_SAFE_FRAMES = RING_FRAMES - 8192  # The oldest frames may be under the writer's pen.
_BACKLOG_BLOCKS = 3000  # A minute: a disk that stalls for longer has failed.
_COUNTERS = {"input": "captured", "output": "rendered", "target": "rendered"}


def frames_in(shared: SharedState, ring: str) -> int:
    """All that have passed through it."""
    return int(shared[_COUNTERS[ring]])


def copy_out(shared: SharedState, ring: str, start: int, end: int) -> tuple[np.ndarray, int]:
    """The frames, and how many were overwritten already. Silence stands in for those."""
    block = shared[ring][np.arange(start, end) % RING_FRAMES]
    lost = min(max(frames_in(shared, ring) - _SAFE_FRAMES - start, 0), len(block))
    block[:lost] = 0
    return np.nan_to_num(block, copy=False, posinf=0, neginf=0), lost


class RingReader:
    """From now until `stop`, or until it has `most_frames`. Its thread never waits for a disk."""

    def __init__(self, shared: SharedState, ring: str, most_frames: int = 2**62) -> None:
        self._shared, self._ring = shared, ring
        self._at = self._now()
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
        """float32 (frames, 2), as they come."""
        while (block := self._blocks.get()) is not None:
            yield block

    def _now(self) -> int:
        return frames_in(self._shared, self._ring)

    def _run(self) -> None:
        while self._at < self._end and not self.overflowed:
            self._stopping.wait(_NAP_S)
            if (end := min(self._now(), self._end)) > self._at:
                block, lost = copy_out(self._shared, self._ring, self._at, end)
                self._at, self.lost_frames = end, self.lost_frames + lost
                self._blocks.put(block)
            self.overflowed = self._blocks.qsize() > _BACKLOG_BLOCKS
        self._blocks.put(None)
