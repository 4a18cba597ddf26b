"""JACK's process callback, compiled."""

from typing import Any

import numpy as np

from concat_server.audio.backends.call_times import CLOCK, note_time, read_s
from concat_server.audio.ring_buffers import exchange
from concat_server.audio.shared_state import MIDI_SLOTS, SHARED_STATE
from concat_server.engine.kernels.intrinsics import array_at, call_c
from concat_server.engine.kernels.jit import inner

_ADDRESSES = (
    "shared", "client", "in_1", "in_2", "out_1", "out_2", "midi_in", "midi_out",
    "get_buffer", "event_count", "event_get", "clear_buffer", "event_reserve", "into_cycle",
    "get_thread", "thread",
)  # fmt: skip
# `event` is room for a jack_midi_event_t: time, size and the address of the bytes.
CLIENT = np.dtype(
    [
        *((name, np.int64) for name in _ADDRESSES),
        ("event", np.int64, 3),
        ("rate", np.float64),
        ("clock", CLOCK),
    ]
)
_EVENT_AT = 8 * len(_ADDRESSES)
_UINT32 = 0xFFFFFFFF


def process(frames: int, address: int) -> int:
    client = array_at(address, 1, CLIENT)[0]
    shared = array_at(client["shared"], 1, SHARED_STATE)[0]
    if client["get_thread"] and not client["thread"]:
        client["thread"] = call_c(client["get_thread"], ()) & _UINT32
    # JACK's latencies count from the cycle's start, and the clients that feed this one run first.
    into_cycle = call_c(client["into_cycle"], (client["client"],)) & _UINT32
    into_cycle *= into_cycle < frames  # More is an xrun, or a library that does not know.
    began_s = read_s(client["clock"]) - into_cycle / client["rate"]
    note_time(shared, began_s, frames, client["rate"], 0.0)
    exchange(
        shared,
        array_at(_buffer(client, client["in_1"], frames), frames, np.float32),
        array_at(_buffer(client, client["in_2"], frames), frames, np.float32),
        array_at(_buffer(client, client["out_1"], frames), frames, np.float32),
        array_at(_buffer(client, client["out_2"], frames), frames, np.float32),
    )
    _receive(client, shared, _buffer(client, client["midi_in"], frames), address + _EVENT_AT)
    _send(client, shared, _buffer(client, client["midi_out"], frames))
    return 0


@inner
def _buffer(client: Any, port: int, frames: int) -> int:
    return int(call_c(client["get_buffer"], (port, frames)))


@inner
def _receive(client: Any, shared: Any, buffer: int, event_address: int) -> None:
    for number in range(call_c(client["event_count"], (buffer,)) & _UINT32):
        if call_c(client["event_get"], (event_address, buffer, number)) & _UINT32:
            continue
        size = client["event"][1]
        if not 0 < size <= 3:  # Only SysEx is longer, and nothing here listens to it.
            continue
        message, count = array_at(client["event"][2], size, np.uint8), shared["midi_in_count"]
        word = (count + 1) << 32 | size << 24
        for i in range(size):
            word |= np.int64(message[i]) << 8 * i
        shared["midi_in"][count % MIDI_SLOTS] = word
        shared["midi_in_count"] = count + 1


@inner
def _send(client: Any, shared: Any, buffer: int) -> None:
    call_c(client["clear_buffer"], (buffer,))
    for _ in range(64):  # Far fewer than a port's buffer holds; JACK would log an overflow.
        word = shared["midi_out"][shared["midi_out_count"] % MIDI_SLOTS]
        if word >> 32 != shared["midi_out_count"] + 1:
            break
        size = word >> 24 & 3
        room = call_c(client["event_reserve"], (buffer, 0, size))
        if room == 0:
            break
        message = array_at(room, size, np.uint8)
        for i in range(size):
            message[i] = word >> 8 * i & 0xFF
        shared["midi_out_count"] += 1
