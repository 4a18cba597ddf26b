"""Where the beats fall, in the sample numbers at which decks play."""

import math

CUT_S = 0.002  # A crossfade on the beat: short enough to be an attack, and too long to be a click.
_LATE_FRAMES = 256  # A line that a clock's correction skipped by this much still counts.


class Beats:
    """Runs on at `tempo`, unless another clock leads it."""

    def __init__(self, rate: int, first_frame: int, tempo: float) -> None:
        self._rate, self._frame, self._beat, self._tempo = rate, float(first_frame), 0.0, tempo
        self.is_led = False

    def at(self, frame: float) -> float:
        return self._beat + (frame - self._frame) * self._tempo / 60 / self._rate

    def keep(self, tempo: float, now: int) -> None:
        if tempo != self._tempo and not self.is_led:
            self.set(now, self.at(now), tempo)

    def set(self, frame: float, beat: float, tempo: float) -> None:
        self._frame, self._beat, self._tempo = frame, beat, tempo

    def next_line(self, grid: float, frame: int) -> int:
        """The first sample number from `frame` on that lies on a grid of so many beats."""
        beat = math.ceil(self.at(frame - 0.5) / grid) * grid
        return max(round(self._frame + (beat - self._beat) * 60 * self._rate / self._tempo), frame)


class Grid:
    """Gives each line once, though the clock be nudged back and forth across it."""

    def __init__(self, beats: Beats) -> None:
        self._beats, self._last = beats, -2 * _LATE_FRAMES

    def line_in(self, grid: float, now: int, frames: int) -> int | None:
        """Samples from `now` to a line within `frames`, if there is one."""
        line = self._beats.next_line(grid, max(now - _LATE_FRAMES, self._last + _LATE_FRAMES))
        if line >= now + frames:
            return None
        self._last = line
        return max(line - now, 0)
