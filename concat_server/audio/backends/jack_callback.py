"""JACK's process callback, compiled."""

from typing import Annotated

import numpy as np

from concat_server.audio.backends.call_times import Clock, note_time, read_s
from concat_server.audio.ring_buffers import give_output, pass_block, take_input
from concat_server.audio.shared_state import MIDI_SLOTS, SharedState
from concat_server.engine.kernels.intrinsics import address_of, call_c, caster, fence, floats_at
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Ints, Ints2D, Struct

_UINT32 = 0xFFFFFFFF
_bytes_at = caster(Annotated[np.ndarray, np.uint8, 1])


class Client(Struct):
    shared: SharedState
    clock: Clock
    rate: float
    handle: int
    ins: Ints2D  # Each group's left and right port. A mono group has one port for both.
    outs: Ints2D
    midi_in: int
    midi_out: int
    event: Annotated[Ints, 3]  # Room for a jack_midi_event_t: time, size and the bytes' address.
    thread: int
    get_thread: int  # From here on, C functions. This one may be 0.
    port_get_buffer: int
    midi_get_event_count: int
    midi_event_get: int
    midi_clear_buffer: int
    midi_event_reserve: int
    frames_since_cycle_start: int


@kernel
def process(count: np.uint32, client: Client) -> np.int32:
    shared, frames = client.shared, int(np.int64(count))
    if client.get_thread and not client.thread:
        client.thread = call_c(client.get_thread, ()) & _UINT32
    # JACK's latencies count from the cycle's start, and the clients that feed this one run first.
    into_cycle = call_c(client.frames_since_cycle_start, (client.handle,)) & _UINT32
    into_cycle *= into_cycle < frames  # More is an xrun, or a library that does not know.
    began_s = read_s(client.clock) - into_cycle / client.rate
    note_time(shared, began_s, frames, client.rate, 0.0)
    for number in range(len(client.ins)):
        ports = client.ins[number]
        left, right = _sound(client, ports[0], frames), _sound(client, ports[1], frames)
        take_input(shared, number, frames, left, right, 1)
    pass_block(shared, frames)
    for number in range(len(client.outs)):
        ports = client.outs[number]
        left, right = _sound(client, ports[0], frames), _sound(client, ports[1], frames)
        left[:], right[:] = 0, 0
        give_output(shared, number, frames, left, right[: frames * (ports[0] != ports[1])], 1)
    _receive(client, shared, call_c(client.port_get_buffer, (client.midi_in, frames)), began_s)
    _send(client, shared, call_c(client.port_get_buffer, (client.midi_out, frames)))
    return np.int32(0)


@kernel
def _sound(client: Client, port: int, frames: int) -> Floats:
    return floats_at(call_c(client.port_get_buffer, (port, frames)), frames)


@kernel
def _receive(client: Client, shared: SharedState, buffer: int, began_s: float) -> None:
    for number in range(call_c(client.midi_get_event_count, (buffer,)) & _UINT32):
        if call_c(client.midi_event_get, (address_of(client.event), buffer, number)) & _UINT32:
            continue
        size = client.event[1]
        if not 0 < size <= 3:  # Only SysEx is longer, and nothing here listens to it.
            continue
        message, count = _bytes_at(client.event[2], size), shared.midi_in_count
        word = (count + 1) << 32 | size << 24
        for i in range(size):
            word |= np.int64(message[i]) << 8 * i
        shared.midi_in_s[count % MIDI_SLOTS] = began_s + (client.event[0] & _UINT32) / client.rate
        fence()
        shared.midi_in[count % MIDI_SLOTS] = word
        shared.midi_in_count = count + 1


@kernel
def _send(client: Client, shared: SharedState, buffer: int) -> None:
    call_c(client.midi_clear_buffer, (buffer,))
    for _ in range(64):  # Far fewer than a port's buffer holds; JACK would log an overflow.
        word = shared.midi_out[shared.midi_out_count % MIDI_SLOTS]
        if word >> 32 != shared.midi_out_count + 1:
            break
        size = word >> 24 & 3
        room = call_c(client.midi_event_reserve, (buffer, 0, size))
        if room == 0:
            break
        message = _bytes_at(room, size)
        for i in range(size):
            message[i] = word >> 8 * i & 0xFF
        shared.midi_out_count += 1
