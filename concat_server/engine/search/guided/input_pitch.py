"""What the input's pitch means to the search and to the voices."""

import numpy as np

from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.dsp.pitch_tracker import PitchTracker, find_pitch, purity
from concat_server.engine.kernels.jit import inner, kernel

_TONE, _STILL, _CALM = (
    (0.7, 0.95),
    (0.8, 0.9),
    (0.97, 0.99),
)  # Periodicity, over which each sets in.
_LINGERING = 0.5  # The tracker hears a note end before the voices have played it out.
_SAME_NOTE = 0.03


@kernel
def hear_pitch(
    tracker: PitchTracker,
    search_state: np.ndarray,
    channel: np.ndarray,
    now: int,
    recent: np.ndarray,
) -> bool:
    """False, and nothing changes, if all that `recent` has room for is under the gate."""
    state, quarter, loudest = search_state[0], len(recent) // 4, 0.0
    recall(channel, now - len(recent), recent)
    for number in range(4):
        loudest = max(loudest, mean_square(recent[number * quarter : (number + 1) * quarter]))
    if loudest < state["gate_power"]:
        return False
    period_s, clarity = find_pitch(tracker, channel, now)
    tone = _ramp(clarity, _TONE)
    is_same = abs(period_s - state["heard_period_s"]) < _SAME_NOTE * period_s
    state["steadiness"] = min(tone, state["tone"]) * is_same
    state["calm"] = _ramp(clarity, _CALM) * is_same
    held = _ramp(clarity, _STILL) * state["steadiness"]
    state["stillness"] = max(held, state["stillness"] * _LINGERING)
    if tone > 0:
        state["heard_period_s"] = period_s
    state["period_s"], state["tone"] = period_s / state["shift_ratio"], tone
    state["purity"] = purity(tracker, period_s)
    state["clarity"] = tone * min(2 * (1 - state["wander"]), 1.0) * (len(tracker.zones) > 0)
    return True


@inner
def _ramp(value: float, span: tuple[float, float]) -> float:
    return min(max((value - span[0]) / (span[1] - span[0]), 0.0), 1.0)
