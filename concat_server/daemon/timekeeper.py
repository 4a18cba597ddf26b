"""Has the engine's beat heard on that of MIDI clock or Link, whichever leads."""

from concat_server.audio.shared_state import SharedState
from concat_server.control.console import Console
from concat_server.control.link_session import LinkSession
from concat_server.control.midi.beat_clock import BeatClock
from concat_server.system.clock import clock_s

_PATIENCE_S = 0.0005  # A reading that took longer was interrupted.


class Timekeeper:
    def __init__(self, shared: SharedState, console: Console, midi: BeatClock) -> None:
        self.link: LinkSession | None = None
        self._shared, self._console, self._midi = shared, console, midi

    def tick(self, now: float) -> float:
        """Gives the beat, for LFOs. `now` is by the event loop's clock."""
        shared, console = self._shared, self._console
        if self.link:
            self.link.keep_up()
        before_s = clock_s()
        lead = self.link.read() if self.link else self._midi.lead(now)
        if lead and (not self.link or clock_s() - before_s < _PATIENCE_S):
            shared.lead(before_s, *lead)
        elif not lead and shared["lead"].any():
            shared.lead(0, 0, 0)
        if lead and self.link:
            self._midi.move_to(lead[0], now)
        elif not lead and console.value("quantise") and shared["rendered"]:
            self._midi.move_to(float(shared["beat"]), now)
        return self._midi.beat(now, float(console.value("tempo") or 0))
