"""Carries sound between a device's callback and the engine.

With no headroom the callback runs the engine itself. Otherwise it only copies, and plays what the
engine made of the input `lag` frames ago. Where calls come in bursts, `lag` is whole bursts, or the
last calls of each would ask for what the first had only just brought.
"""

from concat_server.audio.shared_state import DROPOUT_SLOTS, RING_FRAMES, SharedState
from concat_server.engine.dsp.input_ring import InputRing
from concat_server.engine.kernels.intrinsics import call_c, fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D

_MASK = RING_FRAMES - 1
_RAMP = 1 / 96  # Of the way for each sample: a break in the sound becomes a fade of about 2 ms.
_LAST, _HELD, _RISEN = 0, 2, 4  # Places in `declick`; the first two have a left and a right.


@kernel
def count_dropout(shared: SharedState, lag_needed: int) -> None:
    shared.lag_needed[shared.dropouts % DROPOUT_SLOTS] = lag_needed
    fence()
    shared.dropouts += 1


@kernel
def take_input(shared: SharedState, frames: int, left: Floats, right: Floats, step: int) -> None:
    """One block of the device, at every `step`th sample. Call `give_output` next."""
    for i in range(frames):
        frame, is_there = shared.input[(shared.captured + i) & _MASK], i * step < len(right)
        frame[0] = left[i * step] if is_there else 0.0
        frame[1] = right[i * step] if is_there else 0.0


@kernel
def give_output(shared: SharedState, frames: int, left: Floats, right: Floats, step: int) -> None:
    """With `right` empty, the left gets both sides."""
    now, made, declick = shared.captured, shared.output, shared.declick
    burst = max(shared.burst, frames)
    lag = burst * max(-(-shared.headroom // burst), 1)
    fence()
    if shared.take_turn[0]:
        lag, shared.block, shared.lag, shared.captured = 0, frames, 0, now + frames
        while call_c(shared.take_turn[0], (shared.take_turn[1],)):
            pass
    start, lag_needed = now - lag, now + frames - shared.rendered
    ready = lag_needed <= lag
    fence()
    if not ready:
        count_dropout(shared, lag_needed)
    if not ready or lag != shared.lag:
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0
    for i in range(frames):
        risen = declick[_RISEN] = min(declick[_RISEN] + _RAMP, 1.0)
        share = risen * risen * (3 - 2 * risen)
        for side in range(2):
            sample = made[(start + i) & _MASK, side] if ready else 0.0
            declick[_LAST + side] = share * sample + (1 - share) * declick[_HELD + side]
        if len(right):
            left[i * step], right[i * step] = declick[_LAST], declick[_LAST + 1]
        else:
            left[i * step] = 0.5 * (declick[_LAST] + declick[_LAST + 1])
    if not ready:  # So that the sound, too, comes back by a fade.
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0
    shared.block, shared.lag, shared.captured = frames, lag, now + frames


@kernel
def collect(shared: SharedState, block: Floats2D) -> int:
    """Fills the start of `block` with input that the engine has yet to hear. Says how much."""
    captured, heard, made = shared.captured, shared.input, shared.output
    fence()
    if captured - shared.rendered > shared.lag + RING_FRAMES // 8:
        # After a long stall, working through sound that nobody will hear would prolong the gap.
        made[:] = 0
        fence()
        shared.rendered = captured - shared.block
    frames = min(captured - shared.rendered, len(block))
    for i in range(frames):
        block[i] = heard[(shared.rendered + i) & _MASK]
    return frames


@kernel
def deliver(shared: SharedState, block: Floats2D, ring: InputRing) -> None:
    """Hands over the output for what was last collected, and shows what `ring` made of that."""
    start, mask = ring.now - len(block), len(ring.samples[0]) - 1
    for i in range(len(block)):
        at = (shared.rendered + i) & _MASK
        shared.output[at] = block[i]
        for side in range(2):
            shared.target[at, side] = ring.samples[side, (start + i) & mask]
    fence()
    shared.rendered += len(block)


def exchange(shared: SharedState, heard: Floats2D, made: Floats2D) -> None:
    """One stereo block, for a device that is driven from Python."""
    take_input(shared, len(heard), heard.ravel(), heard.ravel()[1:], 2)
    give_output(shared, len(made), made.ravel(), made.ravel()[1:], 2)
