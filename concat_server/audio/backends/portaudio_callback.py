"""PortAudio's callback, compiled."""

from typing import Annotated

import numpy as np

from concat_server.audio.backends.bursts import (
    Bursts,
    burst_frames,
    is_learned,
    note_call,
    note_dropout,
)
from concat_server.audio.backends.call_times import Clock, note_time, read_s
from concat_server.audio.backends.clock_bridge import MOST_FRAMES, Bridge, fetch, store
from concat_server.audio.ring_buffers import count_dropout, give_output, take_input
from concat_server.audio.shared_state import SharedState
from concat_server.engine.kernels.intrinsics import call_c, floats_at
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Ints, Struct
from concat_server.system.priority import thread_id_function

_XRUN_FLAGS = 0b1111  # Underflow and overflow, of input and of output.


class Stream(Struct):
    """Channels are counted from 0, and `counts` has how many inputs and outputs are open.

    With a bridge it is one of two streams, and has only inputs or only outputs.
    """

    shared: SharedState
    bridge: Bridge
    ins: Annotated[Ints, 3]  # How many channels are open, then the places of left and right.
    outs: Annotated[Ints, 3]
    clock: Clock  # PortAudio's own times have a different origin for each stream.
    get_thread: int  # A C function, or 0...
    thread: int  # ...and what it said in the first call.
    bursts: Bursts

    def __init__(
        self,
        shared: SharedState,
        rate: int,
        ins: list[int],
        outs: list[int],
        counts: tuple[int, int],
    ) -> None:
        self.shared, self.clock, self.bursts = shared, Clock(), Bursts(rate=rate)
        self.get_thread = thread_id_function()
        for layout, places, count in ((self.ins, ins, counts[0]), (self.outs, outs, counts[1])):
            layout[:] = (count, places[0], places[-1]) if places else 0


@kernel
def callback(
    source: int, sink: int, count: np.uint32, _time: int, flags: np.uint32, stream: Stream
) -> np.int32:
    shared, bridge, ins, frames = stream.shared, stream.bridge, stream.ins, int(np.int64(count))
    if flags & _XRUN_FLAGS:
        shared.xruns += 1
    if stream.get_thread and not stream.thread:
        stream.thread = call_c(stream.get_thread, ()) & 0xFFFFFFFF
    heard, now_s = floats_at(source, frames * ins[0] if source else 0), read_s(stream.clock)
    if not bridge:
        note_call(stream.bursts, frames, now_s)
        take_input(shared, frames, heard[ins[1] :], heard[ins[2] :], ins[0])
        _play(stream, stream.bursts, now_s, sink, frames)
    elif ins[0]:
        store(bridge, frames if source else 0, heard[ins[1] :], heard[ins[2] :], ins[0], now_s)
    else:
        slips, fetched = bridge.slips, min(frames, MOST_FRAMES)
        fetch(bridge, fetched, now_s)
        if bridge.slips != slips:
            count_dropout(shared, 0)
        shared.drift = bridge.drift
        shared.bridge_lag = round(bridge.delay_s * bridge.out_rate) - frames
        take_input(shared, frames, bridge.heard[0, :fetched], bridge.heard[1, :fetched], 1)
        _play(stream, bridge.out_bursts, now_s, sink, frames)
    return np.int32(0)


@kernel
def _play(stream: Stream, bursts: Bursts, now_s: float, sink: int, frames: int) -> None:
    """Silence, until the first fifth of a second has shown what lag the calls need."""
    shared, outs, made = stream.shared, stream.outs, floats_at(sink, frames * stream.outs[0])
    made[:] = 0  # Also for the channels in between.
    if frames and is_learned(bursts):
        shared.burst, dropouts = burst_frames(bursts, frames), shared.dropouts
        note_time(shared, now_s, frames, bursts.rate, bursts.swing)
        right = made[len(made) if outs[1] == outs[2] else outs[2] :]
        give_output(shared, frames, made[outs[1] :], right, outs[0])
        if shared.dropouts != dropouts:
            note_dropout(bursts, frames, shared.lag)
