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
        if self.link:
            self.link.keep_up()
            before_s, (beat, tempo) = clock_s(), self.link.read()
            if clock_s() - before_s < _PATIENCE_S:
                self._shared.lead(before_s, beat, tempo)
            self._midi.move_to(beat, now)
        else:
            self._follow_midi(now)
        return self._midi.beat(now, float(self._console.value("tempo") or 0))

    def _follow_midi(self, now: float) -> None:
        """With no clock running, the engine keeps time."""
        shared, before_s = self._shared, clock_s()
        if lead := self._midi.lead(now):
            shared.lead(before_s, *lead)
            return
        if shared.lead_tempo:
            shared.lead(0, 0, 0)
        if self._console.value("quantise") and shared["rendered"]:
            self._midi.move_to(float(shared["beat"]), now)
