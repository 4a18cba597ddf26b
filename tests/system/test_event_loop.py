"""The loop keeps fine time where Python's own clock is as coarse as it was on Windows."""

import asyncio
import time
from types import SimpleNamespace

from concat_server.system.clock import clock_s
from concat_server.system.event_loop import FineLoop

STEP_S = 0.0156


def test_no_timer_runs_early_and_no_two_moments_are_the_same(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: clock_s() // STEP_S * STEP_S)
    monkeypatch.setattr(time, "get_clock_info", lambda _: SimpleNamespace(resolution=STEP_S))

    async def ticks():
        loop, waits, moments = asyncio.get_running_loop(), [], []
        for _ in range(20):
            began_s, done = clock_s(), asyncio.Event()
            loop.call_later(0.01, done.set)
            while not done.is_set():  # As a busy controller keeps waking it.
                await asyncio.sleep(0.001)
                moments.append(loop.time())
            waits.append(clock_s() - began_s)
        return waits, moments

    with asyncio.Runner(loop_factory=FineLoop) as runner:
        waits, moments = runner.run(ticks())
    assert min(waits) > 0.0099 and len({*moments}) == len(moments)
