"""What the latency is made of. It stands apart from the engine, which would bring in Numba."""

import math

from concat_server.config.rig.audio_section import AudioRig
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from concat_server.engine.timing import LIMITER_S, Timing

USUAL_MS = {"normal": 16.0, "low": 5.0}  # Headrooms, by `latency`.
_USUAL_RATE, _USUAL_BLOCK = 48_000, 256


def least_fixed_ms(settings: Settings, audio: AudioRig) -> float:
    """The least `latency_ms` that holds these settings, on a device that is as the rig says."""
    rate, block = audio.rate or _USUAL_RATE, audio.block or _USUAL_BLOCK
    headroom_ms = USUAL_MS["normal"] if audio.headroom_ms is None else audio.headroom_ms
    lag = block * math.ceil(headroom_ms / 1000 * rate / block - 1e-6)
    own = Timing(rate, Analysis.of(settings, rate).window, settings).latency
    return 1000 * ((own + lag) / rate + LIMITER_S)
