"""Carries sound between a device's callback and the engine's thread.

The callback is compiled and only copies, so it never needs the GIL and cannot be late on
Python's account. It plays what the engine made of the input `lag` frames ago, which is how long the
engine has. Where calls come in bursts, `lag` is whole bursts, or the last calls of each would ask
for what the first had only just brought.
"""

from typing import Any

import numpy as np

from concat_server.audio.shared_state import DROPOUT_SLOTS, RING_FRAMES
from concat_server.engine.kernels.intrinsics import fence
from concat_server.engine.kernels.jit import inner, kernel

_MASK = RING_FRAMES - 1
_RAMP = 1 / 96  # Of the way for each sample: a break in the sound becomes a fade of about 2 ms.
_LAST, _HELD, _RISEN = 0, 2, 4  # Places in `declick`; the first two have a left and a right.


@inner
def count_dropout(shared: Any, lag_needed: int) -> None:
    shared["lag_needed"][shared["dropouts"] % DROPOUT_SLOTS] = lag_needed
    fence()
    shared["dropouts"] += 1


@inner
def exchange(
    shared: Any,
    in_left: np.ndarray,
    in_right: np.ndarray,
    out_left: np.ndarray,
    out_right: np.ndarray,
) -> None:
    """One block of the device, in and out. With `out_right` empty, the left gets both sides."""
    frames, now = len(out_left), shared["captured"]
    heard, made, declick = shared["input"], shared["output"], shared["declick"]
    for i in range(frames):
        at = (now + i) & _MASK
        heard[at, 0] = in_left[i] if i < len(in_left) else 0.0
        heard[at, 1] = in_right[i] if i < len(in_right) else 0.0
    burst = max(shared["burst"], frames, 1)
    lag = burst * max(-(-shared["headroom"] // burst), 1)
    start = now - lag
    lag_needed = now + frames - shared["rendered"]
    ready = lag_needed <= lag
    fence()
    if not ready:
        count_dropout(shared, lag_needed)
    if not ready or lag != shared["lag"]:
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0
    for i in range(frames):
        risen = declick[_RISEN] = min(declick[_RISEN] + _RAMP, 1.0)
        share = risen * risen * (3 - 2 * risen)
        for side in range(2):
            sample = made[(start + i) & _MASK, side] if ready else 0.0
            declick[_LAST + side] = share * sample + (1 - share) * declick[_HELD + side]
        if len(out_right):
            out_left[i], out_right[i] = declick[_LAST], declick[_LAST + 1]
        else:
            out_left[i] = 0.5 * (declick[_LAST] + declick[_LAST + 1])
    if not ready:  # So that the sound, too, comes back by a fade.
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0
    shared["block"], shared["lag"], shared["captured"] = frames, lag, now + frames


@kernel
def exchange_interleaved(shared: Any, heard: np.ndarray, made: np.ndarray, frames: int) -> None:
    """`exchange` for flat buffers of any number of channels, where one channel serves as both."""
    ins, outs = len(heard) // frames, len(made) // frames
    exchange(
        shared, heard[:: max(ins, 1)], heard[min(1, max(ins - 1, 0)) :: max(ins, 1)],
        made[::outs], made[1 if outs > 1 else frames :: outs],
    )  # fmt: skip


@kernel
def collect(table: np.ndarray, block: np.ndarray) -> int:
    """Fills the start of `block` with input that the engine has yet to hear. Says how much."""
    shared = table[0]
    captured, heard, made = shared["captured"], shared["input"], shared["output"]
    fence()
    if captured - shared["rendered"] > shared["lag"] + RING_FRAMES // 8:
        # After a long stall, working through sound that nobody will hear would prolong the gap.
        made[:] = 0
        fence()
        shared["rendered"] = captured - shared["block"]
    frames = min(captured - shared["rendered"], len(block))
    for i in range(frames):
        for side in range(2):
            block[i, side] = heard[(shared["rendered"] + i) & _MASK, side]
    return int(frames)


@kernel
def deliver(table: np.ndarray, block: np.ndarray) -> None:
    """Hands over the output for what was last collected."""
    shared = table[0]
    made = shared["output"]
    for i in range(len(block)):
        for side in range(2):
            made[(shared["rendered"] + i) & _MASK, side] = block[i, side]
    fence()
    shared["rendered"] += len(block)
