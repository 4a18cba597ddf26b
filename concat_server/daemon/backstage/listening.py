"""Streams the outputs' sum to a browser. It only reads the rings, so the engine knows nothing."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from aiohttp import web

from concat_server.audio.shared_state import SharedState
from concat_server.daemon.recording.ring_reader import Rings, copy_out, frames_in

MOST_LISTENERS = 4
_NAP_S = 0.04
_MOST_BEHIND_S = 0.25  # A listener that is slower than this misses what lies between.
_PATIENCE_S = 10.0


class Listeners:
    def __init__(self, shared: SharedState, rate: Callable[[], int]) -> None:
        self._shared, self._rate, self._count = shared, rate, 0

    async def serve(self, request: web.Request) -> web.StreamResponse:
        """Little-endian 16-bit stereo, at the rate in `X-Rate`. It ends if that changes."""
        if self._count >= MOST_LISTENERS:
            raise web.HTTPTooManyRequests(text=f"Only {MOST_LISTENERS} can listen at once.")
        rings = Rings.outputs(self._shared)
        rate, at = self._rate(), frames_in(self._shared, rings)
        response = web.StreamResponse(headers={"X-Rate": str(rate), "Cache-Control": "no-store"})
        self._count += 1
        try:
            with suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                while rate == self._rate() and request.transport:
                    await asyncio.sleep(_NAP_S)
                    end = frames_in(self._shared, rings)
                    start, at = max(at, end - round(_MOST_BEHIND_S * rate)), end
                    sound = copy_out(self._shared, rings, start, end)[0]
                    sound = np.clip(sound.reshape(-1, len(rings.numbers), 2).sum(axis=1), -1, 1)
                    async with asyncio.timeout(_PATIENCE_S):
                        await response.write(np.rint(32_767 * sound).astype("<i2").tobytes())
        finally:
            self._count -= 1
            if request.transport:
                request.transport.abort()
        return response
