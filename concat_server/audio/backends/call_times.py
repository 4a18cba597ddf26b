"""Reads the clock in a callback, and ties the count of frames to it."""

from typing import Any

import numpy as np

from concat_server.engine.kernels.intrinsics import call_c
from concat_server.engine.kernels.jit import inner
from concat_server.system.clock import clock_call

CLOCK = np.dtype([("call", np.int64, 3), ("ticks", np.int64, 2), ("tick_s", np.float64)])
# How fast it follows later calls: more than a card drifts, and too slow to follow the beating of
# the host's period against the block.
_CREEP = 0.0005


def wind(clock: np.ndarray) -> None:
    """Readies a `CLOCK`, which may not move afterwards."""
    clock["call"], clock["tick_s"] = clock_call(clock["ticks"].ctypes.data)


@inner
def read_s(clock: Any) -> float:
    """As `clock_s` has it."""
    call_c(clock["call"][0], (clock["call"][1], clock["call"][2]))
    return float(clock["ticks"][0] * clock["tick_s"] + clock["ticks"][1] * 1e-9)


@inner
def note_time(shared: Any, called_s: float, frames: int, rate: float, swing: float) -> None:
    """Call it before `exchange`. Calls come late and never early, so the earliest are believed.

    Time has been lost if there was an xrun, or if this call is most of a block later than their
    usual `swing`, in frames. That shows sooner, since JACK reports xruns on another thread.
    """
    late = (called_s - shared["origin_s"]) * rate - shared["captured"]
    xruns_before, shared["xruns_timed"] = shared["xruns_timed"], shared["xruns"]
    if late < swing + 0.75 * frames and shared["xruns_timed"] == xruns_before:
        late = min(late, _CREEP * frames)
    shared["origin_s"] += late / rate
