"""Learns from a stream's callbacks how unevenly they come.

A host with a buffer larger than the block, such as ALSA's dmix, makes several calls at once and
then none for a while. The latency that it reports does not tell: that also holds fixed delays.
"""

from typing import Annotated

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Struct

_WINDOW_S, _FIRST_WINDOWS, _WINDOWS = 0.1, 2, 6
_AGAIN_S = 60.0  # A second overrun this soon is a habit.
_MOST_FRAMES = 8192


class Bursts(Struct):
    rate: float
    swing: float  # Frames between the earliest and the latest call. It never falls.
    windows: int
    swings: Annotated[Doubles, _WINDOWS]
    overrun: float
    overrun_s: float
    # The present window. A call's lead is the frames by which it is ahead of the first.
    opened_s: float
    frames: int
    least_lead: float
    most_lead: float
    rush: float  # The most that the lead has risen.
    has_overrun: bool


@kernel
def note_call(bursts: Bursts, frames: int, now_s: float) -> None:
    if bursts.frames:
        lead = bursts.frames - (now_s - bursts.opened_s) * bursts.rate
        bursts.least_lead = min(bursts.least_lead, lead)
        bursts.most_lead = max(bursts.most_lead, lead)
        bursts.rush = max(bursts.rush, lead - bursts.least_lead)
        if now_s - bursts.opened_s >= _WINDOW_S:
            _close_window(bursts, frames, now_s)
    if not bursts.frames:
        bursts.opened_s = now_s
    bursts.frames += frames


@kernel
def note_dropout(bursts: Bursts, block: int, lag: int) -> None:
    """It is the host's doing if the calls have rushed through the whole lag."""
    if bursts.rush > lag - block / 4:
        bursts.has_overrun = True


@kernel
def is_learned(bursts: Bursts) -> bool:
    return bool(bursts.windows >= _FIRST_WINDOWS)


@kernel
def burst_frames(bursts: Bursts, block: int) -> int:
    """The most that comes at once, in whole blocks. Calls a quarter of a block apart count."""
    return block * (1 + int(bursts.swing / block + 0.25))


@kernel
def _close_window(bursts: Bursts, block: int, now_s: float) -> None:
    swings = bursts.swings
    swing = swings[bursts.windows % _WINDOWS] = bursts.most_lead - bursts.least_lead
    bursts.windows += 1
    # One stall is not a pattern, so only what every recent window shows is learned...
    for window in range(min(bursts.windows, _WINDOWS)):
        swing = min(swing, swings[window])
    if bursts.windows > _FIRST_WINDOWS and swing < bursts.swing + block / 2:
        swing = 0.0  # A change of latency is heard, so a small one is not worth making.
    # ...or a rare burst that has broken the sound twice.
    if bursts.has_overrun:
        if now_s - bursts.overrun_s < _AGAIN_S:
            swing = max(swing, min(bursts.rush, bursts.overrun))
        bursts.overrun, bursts.overrun_s = bursts.rush, now_s
    if is_learned(bursts):
        bursts.swing = min(max(bursts.swing, swing), float(_MOST_FRAMES))
    bursts.frames, bursts.has_overrun = 0, False
    bursts.least_lead = bursts.most_lead = bursts.rush = 0.0
