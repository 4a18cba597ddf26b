"""Reads the clock in a callback, and ties the count of frames to it."""

from typing import Annotated

from concat_server.audio.shared_state import SharedState
from concat_server.engine.kernels.intrinsics import call_c
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Ints, Struct
from concat_server.system.clock import clock_call

# How fast it follows later calls: more than a card drifts, and too slow to follow the beating of
# the host's period against the block.
_CREEP = 0.0005


class Clock(Struct):
    call: Annotated[Ints, 3]
    ticks: Annotated[Ints, 2]
    tick_s: float

    def __init__(self) -> None:
        self.call[:], self.tick_s = clock_call(self.ticks.ctypes.data)


@kernel
def read_s(clock: Clock) -> float:
    """As `clock_s` has it."""
    call_c(clock.call[0], (clock.call[1], clock.call[2]))
    return float(clock.ticks[0] * clock.tick_s + clock.ticks[1] * 1e-9)


@kernel
def note_time(shared: SharedState, called_s: float, frames: int, rate: float, swing: float) -> None:
    """Call it before `give_output`. Calls come late and never early, so the earliest are believed.

    Time has been lost if there was an xrun, or if this call is most of a block later than their
    usual `swing`, in frames. That shows sooner, since JACK reports xruns on another thread.
    """
    late = (called_s - shared.origin_s) * rate - shared.captured
    xruns_before, shared.xruns_timed = shared.xruns_timed, shared.xruns
    if late < swing + 0.75 * frames and shared.xruns_timed == xruns_before:
        late = min(late, _CREEP * frames)
    shared.origin_s += late / rate
