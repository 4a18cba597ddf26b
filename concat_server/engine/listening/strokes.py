"""Finds a stroke on something that is still ringing, which hardly raises its peak.

It does bring new sound at all frequencies at once, where beats and sizzles bring it at some.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.features import hann
from concat_server.engine.dsp.fft import Fft, magnitudes
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import add_scaled, multiply, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, log, maximum, splat, store
from concat_server.engine.kernels.structs import Doubles, Floats, Floats2D, Ints, Struct, aligned

FRAME_STRETCHES, STEP_STRETCHES = 8, 2
_APART = FRAME_STRETCHES // STEP_STRETCHES  # Steps back to a frame that shares no sound.
_RUNG, _KEPT = 10, 15  # Frames that show what was ringing, and all that are remembered.
_ZONES_HZ = (0, 1000, 3000, 8000, 18_000)
_FAINTEST = 1e-5  # A bin's power, against the mean.
_RISE = 0.63  # The mean over the zones, in nats, for a stroke as loud as the last.
_QUIET_RISE = 0.1  # More for each nat by which it is weaker.
_BUZZ = 1.25  # A low note's waveform rises at every period, but no more than at the last.
_MEMORY_S = 0.5  # For the last stroke's power.


class StrokeFinder(Struct):
    fft: Fft
    taper: Floats
    zones: Ints  # Their edges, in bins.
    frame: Floats
    work: Floats2D
    powers: Floats2D  # These two are rings,
    rises: Annotated[Doubles, _KEPT]
    newest: int  # with this place filled last.
    loudest: float
    fading: float

    def __init__(self, stretch: int, rate: int) -> None:
        frames = FRAME_STRETCHES * stretch
        edges = np.minimum(np.array(_ZONES_HZ) * frames // rate, frames // 2)
        self.fft, self.zones, self.frame = Fft(frames), np.unique(edges), aligned(frames)
        self.taper = (hann(frames) * 4 / frames).astype(np.float32)  # A full sine has a size of 1.
        self.work, self.powers = aligned(2, frames // 2), aligned(_KEPT, frames // 2)
        self.fading = math.exp(-STEP_STRETCHES * stretch / rate / _MEMORY_S)


@kernel
def is_stroke(finder: StrokeFinder, channel: Floats, end: int, floor: float) -> bool:
    """In the frame before sample `end`. Call it at every step. `floor` is the least amplitude."""
    newest = finder.newest = (finder.newest + 1) % _KEPT
    power, rung, rises = finder.powers[newest], finder.work[0], finder.work[1]
    recall(channel, end - len(finder.frame), finder.frame)
    multiply(finder.frame, finder.taper, finder.frame)
    magnitudes(finder.fft, finder.frame, 0, power, rises)
    multiply(power, power, power)
    rung[:] = 0
    for back in range(_APART, _APART + _RUNG):
        add_scaled(rung, 1 / _RUNG, finder.powers[(newest - back) % _KEPT])
    faintest = splat(_FAINTEST * sum_of(rung) / len(rung) + 1e-9)
    for at in range(0, len(power), LANES):
        now, before = load(power, at), load(rung, at)
        store(rises, at, maximum(log((now + faintest) / (before + faintest)), splat(0)))
        store(rung, at, maximum(now - before - before, splat(0)))
    zones, new, rise, earlier = finder.zones, sum_of(rung) + 1e-20, 0.0, 0.0
    for zone in range(len(zones) - 1):
        bins = rises[zones[zone] : zones[zone + 1]]
        rise += sum_of(bins) / len(bins) / (len(zones) - 1)
    for back in range(_APART + 2, _KEPT):
        earlier = max(earlier, finder.rises[(newest - back) % _KEPT])
    finder.rises[newest], finder.loudest = rise, max(finder.loudest * finder.fading, sum_of(power))
    needed = max(_RISE + _QUIET_RISE * math.log(finder.loudest / new + 1e-20), _BUZZ * earlier)
    return bool(rise > needed and new > floor * floor)
