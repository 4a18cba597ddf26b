"""Tells from a stream's pace that its device has changed rate, which PortAudio does not report."""

_RATES = (8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000)
_SPAN_S, _SPANS, _TOLERANCE = 1.0, 3, 0.02


class RateDetector:
    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._mark: tuple[int, float] | None = None
        self._found: list[int] = []

    def new_rate(self, frames: int, now_s: float) -> int | None:
        """Given the frames so far. A busy machine is slow too, but not steadily by just so much."""
        self._mark = self._mark or (frames, now_s)
        if (span_s := now_s - self._mark[1]) >= _SPAN_S:
            pace, self._mark = (frames - self._mark[0]) / span_s, (frames, now_s)
            near = (rate for rate in (self._rate, *_RATES) if abs(pace / rate - 1) < _TOLERANCE)
            self._found = [*self._found, next(near, self._rate)][-_SPANS:]
        is_steady = len(self._found) == _SPANS and len({*self._found}) == 1
        return self._found[0] if is_steady and self._found[0] != self._rate else None
