"""What a search gives up when time runs short."""

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.timing import Timing

_FEWER_VOICES_BELOW, _KEPT_VOICES = 0.4, 5


@kernel
def share_of(timing: Timing, particles: int) -> int:
    return min(max(round(timing.effort * particles), 2), particles)


@kernel
def voices_of(timing: Timing, polyphony: int) -> int:
    """They are the last thing to go, and only those above five."""
    share = min(timing.effort / _FEWER_VOICES_BELOW, 1.0)
    return max(round(share * polyphony), min(polyphony, _KEPT_VOICES))
