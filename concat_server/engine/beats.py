"""Where the beats fall, in the sample numbers at which decks play."""

import math

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct

CUT_S = 0.002  # A crossfade on the beat: short enough to be an attack, and too long to be a click.
_LATE_FRAMES = 256  # A line that a clock's correction skipped by this much still counts.
_JUST_LATE_S, _JUST_LATE = 0.08, 1 / 3  # A hit was meant for the last line; the second in lines.


class Beats(Struct):
    """From `beat` at sample `frame`, it runs on at `tempo`."""

    rate: float
    frame: float
    beat: float
    tempo: float
    is_led: bool  # By another clock, so that the knob does not count.
    input_shift: float  # What is played as sample n is heard comes in at n less this.
    padding: int  # By which a section's time is behind the input's.


class Grid(Struct):
    """Gives each line once, though the clock be nudged back and forth across it."""

    beats: Beats
    last_line: int
    line: int  # These two are as in `Timing`.
    spacing: float

    def __init__(self, beats: Beats) -> None:
        self.beats, self.last_line, self.line = beats, -2 * _LATE_FRAMES, -1


@kernel
def beat_at(beats: Beats, frame: float) -> float:
    return beats.beat + (frame - beats.frame) * beats.tempo / 60 / beats.rate


@kernel
def next_line(beats: Beats, spacing: float, frame: int) -> int:
    """The first sample number from `frame` on that lies on a grid of so many beats."""
    beat = math.ceil(beat_at(beats, frame - 0.5) / spacing) * spacing
    return max(round(beats.frame + (beat - beats.beat) * 60 * beats.rate / beats.tempo), frame)


@kernel
def start_of(beats: Beats, spacing: float, came: int, unquantised: int, now: int) -> int:
    """For a hit that `came` at that sample: the line that it was played for, if that is ahead."""
    if not spacing:
        return max(unquantised, now)
    late_s = min(_JUST_LATE_S, _JUST_LATE * spacing * 60 / beats.tempo)
    played = came + beats.input_shift
    return max(next_line(beats, spacing, int(played - late_s * beats.rate)), now)


@kernel
def line_in(grid: Grid, spacing: float, start: int, frames: int) -> int:
    """Samples from `start` to a line within `frames`, or else -1."""
    line = next_line(grid.beats, spacing, max(start - _LATE_FRAMES, grid.last_line + _LATE_FRAMES))
    if line >= start + frames:
        return -1
    grid.last_line = line
    return max(line - start, 0)
