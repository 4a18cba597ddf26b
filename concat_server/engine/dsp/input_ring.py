"""The recent input, which every deck listens to and the dry path plays from."""

import math

import numpy as np

from concat_server.engine.dsp.input_conditioning import condition, new_conditioner
from concat_server.engine.kernels.jit import inner, kernel

# The first two rows are the input as it came. The others are what the searches hear.
LEFT, RIGHT, HEARD_LEFT, HEARD_RIGHT, MID = range(ROWS := 5)
GLIDE_S = 0.01
_CLIPPED = 0.9999  # Sixteen bits end at 0.99997.
_LOUDEST = 16.0  # 24 dB over full scale. Beyond that it is a fault, not a signal.


def glide_rate(rate: int) -> float:
    """The `speed` at which `glide` moves a knob."""
    return 1 - math.exp(-2 / (GLIDE_S * rate))


@inner
def glide(state: np.ndarray, goal: float, speed: float) -> float:
    """Moves one sample toward `goal`. Two poles, since one would leave a corner that ticks."""
    if is_at_rest(state, goal):
        return goal
    state[0] += (goal - state[0]) * speed
    state[1] += (state[0] - state[1]) * speed
    if abs(goal - state[1]) < 1e-9:
        state[:] = goal
    return state[1]


@inner
def is_at_rest(state: np.ndarray, goal: float) -> bool:
    """Whether `glide` has arrived."""
    return bool(state[0] == goal and state[1] == goal)


class InputRing:
    """Sample number n since the start is at n modulo the length of each row of `samples`."""

    def __init__(self, rate: int, gain: float) -> None:
        # Over a second: the longest window, read at four times the speed, and one block.
        self.samples = np.zeros((ROWS, 2 << max(rate, 16_384).bit_length()), np.float32)
        self.now = 0
        self.clipped = 0  # Samples that came in at full scale, on either side.
        self._gain = np.full(2, gain)
        self._speed = glide_rate(rate)
        self._conditioner, self._recent = new_conditioner(rate)

    def write(self, block: np.ndarray, gain: float) -> None:
        self.clipped += _write(
            self.samples, self.now, block, self._gain, gain, self._speed, self._conditioner,
            self._recent,
        )  # fmt: skip
        self.now += len(block)


@kernel
def _write(
    ring: np.ndarray,
    now: int,
    block: np.ndarray,
    knob: np.ndarray,
    goal: float,
    speed: float,
    conditioner: np.ndarray,
    recent: np.ndarray,
) -> int:
    """Returns how many frames were clipped."""
    done, clipped, step = 0, 0, conditioner[0]["step"]
    while done < len(block):
        at, kept = (now + done) & (ring.shape[1] - 1), (now + done) % recent.shape[1]
        # The conditioner looks again after each step, and at first after 1, 2, 4... samples.
        count = min(len(block) - done, step - at % step, conditioner[0]["due"] - now - done)
        left, right, piece = recent[LEFT, kept:], recent[RIGHT, kept:], block[done:]
        for i in range(count):
            one, other = abs(piece[i, LEFT]), abs(piece[i, RIGHT])
            clipped += max(one, other) >= _CLIPPED
            left[i] = piece[i, LEFT] if 1e-10 < one <= _LOUDEST else np.float32(0)
            right[i] = piece[i, RIGHT] if 1e-10 < other <= _LOUDEST else np.float32(0)
        for side in range(2):
            dry, source = ring[side, at:], recent[side, kept:]
            for i in range(count):
                dry[i] = source[i]
        condition(
            conditioner[0], recent, now + done, ring[HEARD_LEFT, at : at + count],
            ring[HEARD_RIGHT, at:], ring[MID, at:],
        )  # fmt: skip
        if goal != 1 or not is_at_rest(knob, goal):
            for i in range(at, at + count):
                gain = glide(knob, goal, speed)
                for row in range(ROWS):
                    ring[row, i] *= gain
        done += count
    return clipped


@inner
def recall(channel: np.ndarray, start: int, sound: np.ndarray) -> None:
    """Fills `sound` from one channel of the ring, from sample number `start` on."""
    first = start & (len(channel) - 1)
    before_wrap = channel[first : first + len(sound)]
    for i in range(len(before_wrap)):
        sound[i] = before_wrap[i]
    after_wrap = sound[len(before_wrap) :]
    for i in range(len(after_wrap)):
        after_wrap[i] = channel[i]
