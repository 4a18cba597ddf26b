"""PortAudio's callbacks, compiled: `duplex` for one clock, `capture` and `playback` for two."""

from typing import Any

import numpy as np

from concat_server.audio.backends.bursts import (
    BURSTS,
    burst_frames,
    is_learned,
    note_call,
    note_dropout,
)
from concat_server.audio.backends.call_times import CLOCK, note_time, read_s, wind
from concat_server.audio.backends.clock_bridge import BRIDGE, MOST_FRAMES, fetch, store
from concat_server.audio.ring_buffers import count_dropout, exchange
from concat_server.audio.shared_state import SHARED_STATE
from concat_server.engine.kernels.intrinsics import array_at, call_c
from concat_server.engine.kernels.jit import inner
from concat_server.system.priority import thread_id_function

SIGNATURE = "int32(int64, int64, uint32, int64, uint32, int64)"
_XRUN_FLAGS = 0b1111  # Underflow and overflow, of input and of output.
STREAM = np.dtype(
    [
        ("shared", np.int64),
        ("bridge", np.int64),
        ("ins", np.int64, 3),  # How many channels are open, then the places of left and right.
        ("outs", np.int64, 3),
        ("clock", CLOCK),
        ("get_thread", np.int64),  # A C function, or 0...
        ("thread", np.int64),  # ...and what it said in the first call.
        ("bursts", BURSTS),
    ]
)


def stream_table(
    shared: int, rate: int, ins: list[int], outs: list[int], counts: tuple[int, int]
) -> np.ndarray:
    """What a callback needs to know. `bridge` is left to fill.

    Channels are counted from 0, and `counts` has how many inputs and outputs are open.
    """
    table = np.zeros(1, STREAM)
    stream = table[0]
    stream["shared"], stream["get_thread"] = shared, thread_id_function()
    stream["bursts"]["rate"] = rate
    for way, places, count in (("ins", ins, counts[0]), ("outs", outs, counts[1])):
        if places:
            stream[way] = count, places[0], places[-1]
    wind(table["clock"])  # PortAudio's own times have a different origin for each stream.
    return table


def duplex(source: int, sink: int, frames: int, _time: int, flags: int, address: int) -> int:
    stream = array_at(address, 1, STREAM)[0]
    shared = _shared(stream, flags)
    left, right = _sides(source, frames, stream["ins"])
    now_s = read_s(stream["clock"])
    note_call(stream["bursts"], frames, now_s)
    _play(shared, stream["bursts"], now_s, left, right, sink, frames, stream["outs"])
    return 0


def capture(source: int, _sink: int, frames: int, _time: int, flags: int, address: int) -> int:
    stream = array_at(address, 1, STREAM)[0]
    _shared(stream, flags)
    left, right = _sides(source, frames, stream["ins"])
    store(array_at(stream["bridge"], 1, BRIDGE)[0], left, right, read_s(stream["clock"]))
    return 0


def playback(_source: int, sink: int, frames: int, _time: int, flags: int, address: int) -> int:
    stream = array_at(address, 1, STREAM)[0]
    shared, bridge = _shared(stream, flags), array_at(stream["bridge"], 1, BRIDGE)[0]
    slips, count, now_s = bridge["slips"], min(frames, MOST_FRAMES), read_s(stream["clock"])
    fetch(bridge, count, now_s)
    if bridge["slips"] != slips:
        count_dropout(shared, 0)
    shared["drift"] = bridge["drift"]
    shared["bridge_lag"] = round(bridge["delay_s"] * bridge["out_rate"]) - frames
    left, right = bridge["heard"][0, :count:1], bridge["heard"][1, :count:1]
    _play(shared, bridge["out_bursts"], now_s, left, right, sink, frames, stream["outs"])
    return 0


@inner
def _shared(stream: Any, flags: int) -> Any:
    shared = array_at(stream["shared"], 1, SHARED_STATE)[0]
    if flags & _XRUN_FLAGS:
        shared["xruns"] += 1
    if stream["get_thread"] and not stream["thread"]:
        stream["thread"] = call_c(stream["get_thread"], ()) & 0xFFFFFFFF
    return shared


@inner
def _sides(address: int, frames: int, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sound, step = array_at(address, frames * layout[0] if address else 0, np.float32), layout[0]
    return sound[layout[1] :: max(step, 1)], sound[layout[2] :: max(step, 1)]


@inner
def _play(
    shared: Any, bursts: Any, now_s: float, left: np.ndarray, right: np.ndarray, sink: int,
    frames: int, layout: np.ndarray,
) -> None:  # fmt: skip
    """Silence, until the first fifth of a second has shown what lag the calls need."""
    array_at(sink, frames * layout[0], np.float32)[:] = 0  # Also for the channels in between.
    if frames and is_learned(bursts):
        shared["burst"], dropouts = burst_frames(bursts, frames), shared["dropouts"]
        note_time(shared, now_s, frames, bursts["rate"], bursts["swing"])
        out_left, out_right = _sides(sink, frames, layout)
        exchange(
            shared, left, right, out_left, out_right[: 0 if layout[1] == layout[2] else frames]
        )
        if shared["dropouts"] != dropouts:
            note_dropout(bursts, frames, shared["lag"])
