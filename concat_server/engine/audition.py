"""Plays a sound that another thread or process streams in through a ring."""

from concat_server.engine.kernels.intrinsics import fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Ints, Struct

FADE_FRAMES = 256  # When it is cut off, or runs dry. A sound is followed by this much silence.
WRITTEN, START, SERIAL, READ = range(4)  # The writer sets all but the last, in this order.


class Audition(Struct):
    """Each sound has a new serial number, and begins at the frame `START`."""

    ring: Floats2D
    counts: Ints
    serial: int
    risen: int


@kernel
def add_audition(audition: Audition, out: Floats2D, column: int) -> None:
    counts, ring = audition.counts, audition.ring
    serial = counts[SERIAL]
    fence()
    start, written, at = counts[START], counts[WRITTEN], counts[READ]
    fence()
    for frame in out:
        if serial != audition.serial and not audition.risen:
            audition.serial, at = serial, start
            audition.risen = FADE_FRAMES * (written - at > FADE_FRAMES)  # It keeps its click.
        is_wanted = serial == audition.serial and written - at > FADE_FRAMES
        audition.risen = min(max(audition.risen + (1 if is_wanted else -1), 0), FADE_FRAMES)
        if audition.risen:
            gain, sound = audition.risen / FADE_FRAMES, ring[at & (len(ring) - 1)]
            frame[column] += gain * sound[0]
            frame[column + 1] += gain * sound[1]
            at += 1
        elif serial == audition.serial:
            break
    counts[READ] = at
