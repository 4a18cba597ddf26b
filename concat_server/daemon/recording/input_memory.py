"""Keeps one input's last minute or so, for a phrase that was not being sampled."""

import asyncio

import numpy as np

from concat_server.audio.shared_state import SharedState
from concat_server.daemon.recording.ring_reader import Rings, copy_out, frames_in

MOST_REMEMBERED_S = 120.0
_NAP_S = 0.05


class InputMemory:
    def __init__(self, shared: SharedState, ring: Rings, frames: int) -> None:
        self._shared, self._ring = shared, ring
        self._sound = np.full((frames, 2), 0, np.float32)  # All of its memory, from the start.
        self._first = self._at = frames_in(shared, ring)
        self._timer = asyncio.get_running_loop().call_later(_NAP_S, self._keep_up)

    def latest(self, frames: int) -> np.ndarray:
        """As many of the last `frames` as it has."""
        self._catch_up()
        frames = min(frames, len(self._sound), self._at - self._first)
        end = self._at % len(self._sound)
        earlier = self._sound[len(self._sound) - max(frames - end, 0) :]
        return np.concatenate([earlier, self._sound[max(end - frames, 0) : end]])

    def close(self) -> None:
        self._timer.cancel()

    def _keep_up(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(_NAP_S, self._keep_up)
        self._catch_up()

    def _catch_up(self) -> None:
        end, room = frames_in(self._shared, self._ring), len(self._sound)
        start, self._at = max(self._at, end - room), end
        self._sound[np.arange(start, end) % room] = copy_out(self._shared, self._ring, start, end)[
            0
        ]
