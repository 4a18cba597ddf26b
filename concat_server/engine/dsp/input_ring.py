"""One input's recent sound."""

import numpy as np

from concat_server.engine.dsp.input_conditioning import Conditioner, condition
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned

# The first two rows are the input as it came. The others are what the searches hear.
LEFT, RIGHT, HEARD_LEFT, HEARD_RIGHT, MID = range(ROWS := 5)
_CLIPPED = 0.9999  # Sixteen bits end at 0.99997.
_LOUDEST = 16.0  # 24 dB over full scale. Beyond that it is a fault, not a signal.


class InputRing(Struct):
    """Sample number n since the start is at n modulo the length of each row of `samples`."""

    samples: Floats2D
    now: int
    clipped: int  # Samples that came in at full scale, on either side.
    conditioner: Conditioner
    history: InputHistory

    def __init__(self, rate: int, history_s: float = 0.0) -> None:
        # Over a second: the longest window, read at four times the speed, and one block.
        self.samples = aligned(ROWS, 2 << max(rate, 16_384).bit_length())
        self.conditioner, self._rate = Conditioner(rate), rate
        self.history = InputHistory(rate, history_s)
        self._histories = [self.history]  # The audio path may still be in an earlier one.

    def remember(self, seconds: float) -> InputHistory:
        """From now on at least so much, beginning with what it has. It may be playing."""
        if seconds > (before := self.history).seconds:
            self._histories.append(longer := InputHistory(self._rate, seconds))
            longer.now, self.history = before.now, longer
            longer.take_over(before)
        return self.history


@kernel
def take_in(ring: InputRing, block: Floats2D, column: int) -> None:
    """Adds two columns of `block` (frames, channels)."""
    samples, conditioner, history = ring.samples, ring.conditioner, ring.history
    while len(block):
        at, kept = ring.now & (len(samples[0]) - 1), ring.now & (len(conditioner.recent[0]) - 1)
        # The conditioner looks again after each step, and at first after 1, 2, 4... samples.
        count, clipped = min(len(block), conditioner.due - ring.now), 0
        left, right = samples[LEFT, at : at + count], samples[RIGHT, at : at + count]
        for i in range(count):
            one, other = block[i, column], block[i, column + 1]
            clipped += abs(one) >= _CLIPPED or abs(other) >= _CLIPPED
            left[i] = one if 1e-10 < abs(one) <= _LOUDEST else np.float32(0)
            right[i] = other if 1e-10 < abs(other) <= _LOUDEST else np.float32(0)
        conditioner.recent[LEFT, kept : kept + count] = left
        conditioner.recent[RIGHT, kept : kept + count] = right
        heard = samples[HEARD_LEFT, at : at + count]
        condition(conditioner, ring.now, heard, samples[HEARD_RIGHT, at:], samples[MID, at:])
        for side in range(2 if len(history.sides[0]) else 0):
            past = history.sides[side, ring.now % len(history.sides[0]) :]
            past[:count] = samples[HEARD_LEFT + side, at:]
        block, ring.clipped = block[count:], ring.clipped + clipped
        history.now = ring.now = ring.now + count


@kernel
def recall(channel: Floats, start: int, sound: Floats) -> None:
    """Fills `sound` from one channel of the ring, from sample number `start` on."""
    first = start & (len(channel) - 1)
    sound[: len(channel) - first] = channel[first:]
    sound[len(channel) - first :] = channel
