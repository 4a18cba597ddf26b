"""What the input's pitch means to the search and to the voices."""

from concat_server.engine.dsp.pitch_tracker import PitchTracker
from concat_server.engine.dsp.vectors import ramp
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct

_LINGERING = 0.5  # The tracker hears a note end before the voices have played it out.
_SAME_NOTE = 0.03


class InputPitch(Struct):
    heard_period_s: float  # The last that was clear.
    period_s: float  # Of the target, which `pitch_shift` moves.
    purity: float  # What a grain's disagreement with that pitch is multiplied by.
    tone: float  # From 0 to 1: how clearly it is pitched,
    steadiness: float  # and on the same note as in the last hop,
    stillness: float  # and so clearly that its periods are not to be followed,
    calm: float  # and so exactly that nothing is.


@kernel
def take_pitch(pitch: InputPitch, tracker: PitchTracker, speed: float, trust: float) -> None:
    """A chord has a period too, but that is no note to be played, and gets no `trust`."""
    tone = trust * ramp(tracker.clarity, 0.7, 0.95)
    is_same = abs(tracker.period_s - pitch.heard_period_s) < _SAME_NOTE * tracker.period_s
    pitch.steadiness = min(tone, pitch.tone) * is_same
    pitch.calm = trust * ramp(tracker.clarity, 0.97, 0.99) * is_same
    held = ramp(tracker.clarity, 0.8, 0.9) * pitch.steadiness
    pitch.stillness = max(held, pitch.stillness * _LINGERING)
    if tone > 0:
        pitch.heard_period_s = tracker.period_s
    pitch.period_s, pitch.tone, pitch.purity = tracker.period_s / speed, tone, tracker.purity
