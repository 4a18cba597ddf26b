"""Plays a sound that another thread or process streams in through a ring."""

from concat_server.engine.audition_ring import FADE_FRAMES, READ, SERIAL, START, WRITTEN
from concat_server.engine.kernels.intrinsics import fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Ints, Struct
from concat_server.engine.send import Send, begin_block


class Audition(Struct):
    """Each sound has a new serial number, and begins at the frame `START`."""

    ring: Floats2D
    counts: Ints
    send: Send
    serial: int
    risen: int


@kernel
def play_audition(audition: Audition, frames: int) -> None:
    """Fills its `send`."""
    counts, ring, send = audition.counts, audition.ring, audition.send
    begin_block(send, 1.0, frames)
    left, right = send.sound[0, send.delay :], send.sound[1, send.delay :]
    left[:frames], right[:frames] = 0, 0
    serial = counts[SERIAL]
    fence()
    start, written, at = counts[START], counts[WRITTEN], counts[READ]
    fence()
    for i in range(frames):
        if serial != audition.serial and not audition.risen:
            audition.serial, at = serial, start
            audition.risen = FADE_FRAMES * (written - at > FADE_FRAMES)  # It keeps its click.
        is_wanted = serial == audition.serial and written - at > FADE_FRAMES
        audition.risen = min(max(audition.risen + (1 if is_wanted else -1), 0), FADE_FRAMES)
        if audition.risen:
            gain, sound = audition.risen / FADE_FRAMES, ring[at & (len(ring) - 1)]
            left[i], right[i] = gain * sound[0], gain * sound[1]
            at += 1
        elif serial == audition.serial:
            break
    counts[READ] = at
