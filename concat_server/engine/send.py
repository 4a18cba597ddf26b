"""A sound on its way to an output, with its level.

It is held back while the limiter looks ahead. The level acts after that, so a move is heard sooner.
"""

import numpy as np

from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.limiter import look_ahead
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned

MOST_FRAMES = 2048  # That are made at once.


class Send(Struct):
    delay: int
    frames: int  # Of the block.
    sound: Floats2D  # The `delay` frames before the block, and then the block.
    level: Glide
    is_steady: bool  # If not,
    levels: Floats  # these are the levels over the block,
    highest: Floats  # and the most that each may yet rise to.

    def __init__(self, rate: int) -> None:
        self.delay, self.level = look_ahead(rate), Glide(1.0, rate)
        self.sound = aligned(2, self.delay + MOST_FRAMES)
        self.levels, self.highest = aligned(2, MOST_FRAMES)


@kernel
def begin_block(send: Send, goal: float, frames: int) -> None:
    """The caller then fills `sound` from `delay` on."""
    for side in range(2):
        sound = send.sound[side]
        for i in range(send.delay):
            sound[i] = sound[send.frames + i]
    send.frames, send.is_steady = frames, is_at_rest(send.level, goal)
    for i in range(0 if send.is_steady else frames):
        send.levels[i] = level = glide(send.level, goal)
        send.highest[i] = max(level, send.level.first_pole, goal)


@kernel
def add_send(send: Send, coming: Floats2D, out: Floats2D, column: int) -> None:
    """To two columns of `out`, and to the two rows of `coming`, as `limit` takes them."""
    for side in range(2):
        held, new, ahead = send.sound[side], send.sound[side, send.delay :], coming[side]
        if send.is_steady:
            level = np.float32(send.level.value)
            for i in range(send.frames):
                ahead[i] += level * new[i]
            for i in range(send.frames):
                out[i, column + side] += level * held[i]
        else:
            for i in range(send.frames):
                ahead[i] += send.highest[i] * new[i]
                out[i, column + side] += send.levels[i] * held[i]
