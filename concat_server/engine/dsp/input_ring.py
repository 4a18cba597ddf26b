"""The recent input, which every deck listens to and the dry path plays from."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner, kernel

LEFT, RIGHT, MID = range(3)
GLIDE_S = 0.01
_LOUDEST = 16.0  # 24 dB over full scale. Beyond that it is a fault, not a signal.


def glide_rate(rate: int) -> float:
    """The `speed` at which `glide` moves a knob."""
    return 1 - math.exp(-2 / (GLIDE_S * rate))


@inner
def glide(state: np.ndarray, goal: float, speed: float) -> float:
    """Moves one sample toward `goal`. Two poles, since one would leave a corner that ticks."""
    if state[1] == goal and state[0] == goal:
        return goal
    state[0] += (goal - state[0]) * speed
    state[1] += (state[0] - state[1]) * speed
    if abs(goal - state[1]) < 1e-9:
        state[:] = goal
    return state[1]


class InputRing:
    """A ring of left, right and mid. Sample number n since the start is at n modulo its length."""

    def __init__(self, rate: int, gain: float) -> None:
        # Over a second: the longest window, read at four times the speed, and one block.
        self.samples = np.zeros((3, 2 << max(rate, 16_384).bit_length()), np.float32)
        self.now = 0
        self._gain = np.full(2, gain)
        self._speed = glide_rate(rate)

    def write(self, block: np.ndarray, gain: float) -> None:
        _write(self.samples, self.now, block, self._gain, gain, self._speed)
        self.now += len(block)


@kernel
def _write(
    ring: np.ndarray, now: int, block: np.ndarray, state: np.ndarray, goal: float, speed: float
) -> None:
    mask = ring.shape[1] - 1
    for i in range(len(block)):
        gain, at = glide(state, goal, speed), (now + i) & mask
        for channel in range(2):
            sample = block[i, channel]
            ring[channel, at] = sample * gain if 1e-10 < abs(sample) <= _LOUDEST else 0.0
        ring[MID, at] = 0.5 * (ring[LEFT, at] + ring[RIGHT, at])


@kernel
def recall(channel: np.ndarray, start: int, sound: np.ndarray) -> None:
    """Fills `sound` from one channel of the ring, from sample number `start` on."""
    first = start & (len(channel) - 1)
    before_wrap = channel[first : first + len(sound)]
    for i in range(len(before_wrap)):
        sound[i] = before_wrap[i]
    after_wrap = sound[len(before_wrap) :]
    for i in range(len(after_wrap)):
        after_wrap[i] = channel[i]
