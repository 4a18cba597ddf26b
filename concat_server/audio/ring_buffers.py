"""Carries sound between a device's callback and the engine.

With no headroom the callback runs the engine itself. Otherwise it only copies, and plays what the
engine made of the input `lag` frames ago. Where calls come in bursts, `lag` is whole bursts, or the
last calls of each would ask for what the first had only just brought.
"""

from concat_server.audio.shared_state import DROPOUT_SLOTS, RING_FRAMES, SharedState
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.intrinsics import address_of, call_c, caster, fence
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D

_MASK = RING_FRAMES - 1
_RAMP = 1 / 96  # Of the way for each sample: a break in the sound becomes a fade of about 2 ms.
_LAST, _HELD, _RISEN = 0, 2, 4  # Places in a declick; the first two have a left and a right.
_FIELD_BYTES, _frames_at = SharedState.dtype.itemsize, caster(Floats2D)


@kernel
def count_dropout(shared: SharedState, lag_needed: int) -> None:
    shared.lag_needed[shared.dropouts % DROPOUT_SLOTS] = lag_needed
    fence()
    shared.dropouts += 1


@kernel
def _ring(shared: SharedState, place: int) -> Floats2D:
    start = address_of(shared) + _FIELD_BYTES + place * RING_FRAMES * 8
    return _frames_at(start, RING_FRAMES, 2)  # type: ignore[no-any-return]


@kernel
def take_input(
    shared: SharedState, number: int, frames: int, left: Floats, right: Floats, step: int
) -> None:
    """One block of one input, at every `step`th sample. After the last input, call `pass_block`."""
    heard = _ring(shared, number)
    for i in range(frames):
        frame, is_there = heard[(shared.captured + i) & _MASK], i * step < len(right)
        frame[0] = left[i * step] if is_there else 0.0
        frame[1] = right[i * step] if is_there else 0.0


@kernel
def pass_block(shared: SharedState, frames: int) -> None:
    """Gives the inputs to the engine. Then call `give_output` for each output."""
    now, burst = shared.captured, max(shared.burst, frames)
    lag = 0 if shared.take_turn[0] else burst * max(-(-shared.headroom // burst), 1)
    shared.played_from, shared.is_broken = now - lag, lag != shared.lag and lag > 0
    fence()
    shared.block, shared.lag, shared.captured = frames, lag, now + frames
    while shared.take_turn[0] and call_c(shared.take_turn[0], (shared.take_turn[1],)):
        pass
    lag_needed = now + frames - shared.rendered
    shared.is_ready = lag_needed <= lag
    fence()
    if not shared.is_ready:
        count_dropout(shared, lag_needed)


@kernel
def give_output(
    shared: SharedState, number: int, frames: int, left: Floats, right: Floats, step: int
) -> None:
    """Adds it to what is there. With `right` empty, the left gets both sides."""
    made, declick = _ring(shared, shared.input_count + number), shared.declicks[number]
    start, ready = shared.played_from, shared.is_ready
    if not ready or shared.is_broken:
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0
    for i in range(frames):
        risen = declick[_RISEN] = min(declick[_RISEN] + _RAMP, 1.0)
        share, at = risen * risen * (3 - 2 * risen), i * step
        for side in range(2):
            sample = made[(start + i) & _MASK, side] if ready else 0.0
            declick[_LAST + side] = share * sample + (1 - share) * declick[_HELD + side]
        first = declick[_LAST] if len(right) else 0.5 * (declick[_LAST] + declick[_LAST + 1])
        left[at] = min(max(left[at] + first, -1.0), 1.0)
        if len(right):
            right[at] = min(max(right[at] + declick[_LAST + 1], -1.0), 1.0)
    if not ready:  # So that the sound, too, comes back by a fade.
        declick[_HELD], declick[_HELD + 1], declick[_RISEN] = declick[_LAST], declick[_LAST + 1], 0


@kernel
def collect(shared: SharedState, block: Floats2D) -> int:
    """Fills the start of `block` with input that the engine has yet to hear. Says how much."""
    captured = shared.captured
    fence()
    if captured - shared.rendered > shared.lag + RING_FRAMES // 8:
        # After a long stall, working through sound that nobody will hear would prolong the gap.
        for number in range(shared.output_count):
            _ring(shared, shared.input_count + number)[:] = 0
        fence()
        shared.rendered = captured - shared.block
    frames = min(captured - shared.rendered, len(block))
    for number in range(shared.input_count):
        heard = _ring(shared, number)
        for i in range(frames):
            frame = heard[(shared.rendered + i) & _MASK]
            block[i, 2 * number], block[i, 2 * number + 1] = frame[0], frame[1]
    return frames


@kernel
def show_target(shared: SharedState, number: int, feed: Feed, frames: int) -> None:
    """What a feed made of the input that was last collected. Call it before `deliver`."""
    target = _ring(shared, shared.input_count + shared.output_count + number)
    start, mask = feed.now - frames, len(feed.samples[0]) - 1
    for i in range(frames):
        for side in range(2):
            target[(shared.rendered + i) & _MASK, side] = feed.samples[side, (start + i) & mask]


@kernel
def deliver(shared: SharedState, block: Floats2D) -> None:
    """Hands over the output for what was last collected."""
    for number in range(shared.output_count):
        made = _ring(shared, shared.input_count + number)
        for i in range(len(block)):
            frame = made[(shared.rendered + i) & _MASK]
            frame[0], frame[1] = block[i, 2 * number], block[i, 2 * number + 1]
    fence()
    shared.rendered += len(block)


def exchange(shared: SharedState, heard: Floats2D, made: Floats2D) -> None:
    """One block, with two columns for each group, for a device that is driven from Python."""
    step = heard.shape[1]
    for at in range(0, step, 2):
        take_input(shared, at // 2, len(heard), heard.ravel()[at:], heard.ravel()[at + 1 :], step)
    pass_block(shared, len(made))
    made[:], step = 0, made.shape[1]
    for at in range(0, step, 2):
        give_output(shared, at // 2, len(made), made.ravel()[at:], made.ravel()[at + 1 :], step)
