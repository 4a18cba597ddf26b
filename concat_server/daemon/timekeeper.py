"""Has the engine's beat heard on that of MIDI clock or Link, whichever leads."""

import time
from collections import deque

from concat_server.audio.shared_state import SharedState
from concat_server.control.console import Console
from concat_server.control.link_session import LinkSession
from concat_server.control.midi.beat_clock import BeatClock

_LOOKS = 100  # About a second of ticks.
_LOOKS_AFTER_XRUN = 10  # Enough for one of them to come just after a callback.
_PATIENCE_S = 0.0005  # A reading that took longer was interrupted.


class Timekeeper:
    def __init__(self, shared: SharedState, console: Console, midi: BeatClock) -> None:
        self.link: LinkSession | None = None
        self._shared, self._console, self._midi = shared, console, midi
        self._starts_s: deque[float] = deque(maxlen=_LOOKS)
        self._is_leading, self._rate = False, 0
        self._xruns, self._looks_wanted = int(shared["xruns"]), 0

    def tick(self, now: float) -> float:
        """Gives the beat, for LFOs. `now` is by the event loop's clock."""
        shared, console = self._shared, self._console
        if self.link:
            self.link.keep_up()
        before_s = time.perf_counter()
        lead = self.link.read() if self.link else self._midi.lead(now)
        if lead:
            self._lead(
                before_s,
                *lead,
                is_exact=time.perf_counter() - before_s < _PATIENCE_S or not self.link,
            )
        elif self._is_leading:
            shared.lead(0, 0, 0)
            self._starts_s.clear()
        self._is_leading = bool(lead)
        if lead and self.link:
            self._midi.move_to(lead[0], now)
        elif not lead and console.value("quantise") and shared["rendered"]:
            self._midi.move_to(float(shared["beat"]), now)
        return self._midi.beat(now, float(console.value("tempo") or 0))

    def _lead(self, now_s: float, beat: float, tempo: float, *, is_exact: bool) -> None:
        """The callback notes no time, but of many looks at its count, one comes just after it."""
        shared = self._shared
        captured = int(shared["captured"])
        if (rate := self._console.instrument.rate) != self._rate:
            self._rate = rate
            self._starts_s.clear()
        if (xruns := int(shared["xruns"])) != self._xruns:  # The count has lost some time.
            self._xruns, self._looks_wanted = xruns, _LOOKS_AFTER_XRUN * self._is_leading
            self._starts_s.clear()
        self._starts_s.append(time.perf_counter() - captured / self._rate)
        unheard = int(shared["block"] + shared["lag"] + shared["output_latency"])
        self._looks_wanted = max(self._looks_wanted - 1, 0)
        if is_exact and not self._looks_wanted:
            shared.lead((now_s - min(self._starts_s)) * self._rate - unheard, beat, tempo)
