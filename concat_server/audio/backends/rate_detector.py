"""Tells from a stream's pace what PortAudio does not report: a change of rate, or a rut."""

_RATES = (8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000)
_SPAN_S, _SPANS, _TOLERANCE = 1.0, 3, 0.02
_STORM_SPANS, _STORM_PACE, _STORM_XRUNS = 2, 0.75, 5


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


class StormDetector:
    """After one stall, a stream on ALSA's dmix can go on failing for good, at a steady low pace."""

    def __init__(self, rate: int) -> None:
        self._rate, self._bad_spans = rate, 0
        self._mark: tuple[int, int, float] | None = None

    def is_stuck(self, frames: int, xruns: int, now_s: float) -> bool:
        self._mark = self._mark or (frames, xruns, now_s)
        if (span_s := now_s - self._mark[2]) >= _SPAN_S:
            is_slow = frames - self._mark[0] < _STORM_PACE * self._rate * span_s
            is_bad = is_slow and xruns - self._mark[1] >= _STORM_XRUNS
            self._bad_spans, self._mark = (self._bad_spans + 1) * is_bad, (frames, xruns, now_s)
        return self._bad_spans >= _STORM_SPANS
