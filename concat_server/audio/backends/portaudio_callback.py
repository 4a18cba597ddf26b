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
from concat_server.audio.ring_buffers import count_dropout, give_output, pass_block, take_input
from concat_server.audio.shared_state import SharedState
from concat_server.engine.kernels.intrinsics import call_c, floats_at
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Ints, Ints2D, Struct
from concat_server.system.priority import thread_id_function

_XRUN_FLAGS = 0b1111  # Underflow and overflow, of input and of output.


class Stream(Struct):
    """Channels are counted from 0, and `counts` has how many inputs and outputs are open.

    With a bridge it is one of two streams, and has only inputs or only outputs.
    """

    shared: SharedState
    bridge: Bridge
    counts: Annotated[Ints, 2]
    # The places of each group's left and right, or -1. With a bridge, `ins` has its rows.
    ins: Ints2D
    outs: Ints2D
    clock: Clock  # PortAudio's own times have a different origin for each stream.
    get_thread: int  # A C function, or 0...
    thread: int  # ...and what it said in the first call.
    bursts: Bursts

    def __init__(
        self,
        shared: SharedState,
        rate: int,
        ins: list[list[int]],
        outs: list[list[int]],
        counts: tuple[int, int],
    ) -> None:
        self.shared, self.clock, self.bursts = shared, Clock(), Bursts(rate=rate)
        self.get_thread = thread_id_function()
        self.counts[:] = counts
        self.ins, self.outs = (
            np.array([(x[0], x[-1]) if x else (-1, -1) for x in way], np.int64).reshape(-1, 2)
            for way in (ins, outs)
        )


@kernel
def callback(
    source: int, sink: int, count: np.uint32, _time: int, flags: np.uint32, stream: Stream
) -> np.int32:
    shared, bridge, ins, frames = stream.shared, stream.bridge, stream.ins, int(np.int64(count))
    step = stream.counts[0]
    if flags & _XRUN_FLAGS:
        shared.xruns += 1
    if stream.get_thread and not stream.thread:
        stream.thread = call_c(stream.get_thread, ()) & 0xFFFFFFFF
    heard, now_s = floats_at(source, frames * step if source else 0), read_s(stream.clock)
    if not bridge:
        note_call(stream.bursts, frames, now_s)
        for number in range(len(ins)):
            left, right = ins[number, 0], ins[number, 1]
            sound = heard[: len(heard) * (left >= 0)]
            take_input(shared, number, frames, sound[max(left, 0) :], sound[max(right, 0) :], step)
        _play(stream, stream.bursts, now_s, sink, frames)
    elif step:
        store(bridge, frames if source else 0, heard, step, now_s)
    else:
        slips, fetched = bridge.slips, min(frames, MOST_FRAMES)
        fetch(bridge, fetched, now_s)
        if bridge.slips != slips:
            count_dropout(shared, 0)
        shared.drift = bridge.drift
        shared.bridge_lag = round(bridge.delay_s * bridge.out_rate) - frames
        for number in range(len(ins)):
            left, right, end = ins[number, 0], ins[number, 1], fetched * (ins[number, 0] >= 0)
            lefts, rights = bridge.heard[max(left, 0), :end], bridge.heard[max(right, 0), :end]
            take_input(shared, number, frames, lefts, rights, 1)
        _play(stream, bridge.out_bursts, now_s, sink, frames)
    return np.int32(0)


@kernel
def _play(stream: Stream, bursts: Bursts, now_s: float, sink: int, frames: int) -> None:
    """Silence, until the first fifth of a second has shown what lag the calls need."""
    shared, step = stream.shared, stream.counts[1]
    made = floats_at(sink, frames * step)
    made[:] = 0  # Also for the channels in between.
    if frames and is_learned(bursts):
        shared.burst, dropouts = burst_frames(bursts, frames), shared.dropouts
        note_time(shared, now_s, frames, bursts.rate, bursts.swing)
        pass_block(shared, frames)
        for number in range(len(stream.outs)):
            left, right = stream.outs[number, 0], stream.outs[number, 1]
            if left >= 0:
                rights = made[len(made) if left == right else right :]
                give_output(shared, number, frames, made[left:], rights, step)
        if shared.dropouts != dropouts:
            note_dropout(bursts, frames, shared.lag)
