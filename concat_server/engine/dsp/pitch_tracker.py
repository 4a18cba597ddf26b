"""The input's pitch, and how well a grain agrees with it."""

import math

import numpy as np

from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import LAGS, correlate, dot, thin_out, thinning_taps
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, floor, load, splat, total
from concat_server.engine.kernels.structs import Doubles, Doubles2D, Floats, Struct, aligned

LOW_HZ, HIGH_HZ = 30.0, 2000.0
_SLOW_RATE = 11_025  # The period is found at about this rate.
_COMPARED = 20 * LANES  # Samples at that rate: 29 ms.
_FIRST_PEAK = 0.9  # Of the highest. Every multiple of the period scores about as well as itself.
_SEMITONE = 2 ** (1 / 12) - 1
_USUAL_DISAGREEMENT = 0.5  # Of a tone with harmonics, a semitone off. A sine's is only 0.07.
_TUNED_BINS = 12 * LANES  # Nearly all of a pitched sound's power is in these.


class PitchTracker(Struct):
    sound: Floats
    slow: Floats
    taps: Floats
    products: Floats  # From the longest lag to none.
    likeness: Doubles  # By lag.
    stride: int
    rate: float
    period_s: float  # What it found last,
    clarity: float  # and how clearly, from 0 to 1.
    purity: float  # How many times less than usual a wrong note shows in `agreement` with it.

    def __init__(self, rate: float) -> None:
        self.rate, self.stride = rate, max(round(rate / _SLOW_RATE), 1)
        self.likeness = np.zeros(lags := int(rate / self.stride / LOW_HZ) + 2)
        self.products, self.taps = aligned(-(-lags // LAGS) * LAGS), thinning_taps(self.stride)
        self.slow = aligned(_COMPARED + len(self.products) - 1)
        self.sound = aligned((len(self.slow) - 1) * self.stride + len(self.taps))


class Tuner(Struct):
    hz: Floats
    zones: Doubles2D  # First column, end and window in seconds. Mel bands have none.

    def __init__(self, extractor: FeatureExtractor, rate: float) -> None:
        self.hz = aligned(extractor.width + LANES)
        self.hz[: extractor.bins] = extractor.hz
        zones = [(z.columns.start, z.columns.stop, len(z.taper) / rate) for z in extractor.zones]
        self.zones = np.array(zones if extractor.bands is None else []).reshape(-1, 3)


@kernel
def find_pitch(tracker: PitchTracker, channel: Floats, now: int) -> None:
    """Of the input just before `now`."""
    sound, slow, likeness, stride = tracker.sound, tracker.slow, tracker.likeness, tracker.stride
    recall(channel, now - len(sound), sound)
    thin_out(sound, float(stride), tracker.taps, slow)
    newest = len(slow) - _COMPARED
    correlate(slow[newest:], slow, tracker.products)
    earlier = energy = dot(slow[newest:], slow[newest:]) + 1e-20
    for lag in range(1, len(likeness)):
        earlier += slow[newest - lag] ** 2 - slow[len(slow) - lag] ** 2
        likeness[lag] = 2 * tracker.products[newest - lag] / (energy + max(earlier, 0.0))
    period, clarity, dipped = 0.0, 0.0, False
    for lag in range(2, len(likeness) - 1):
        before, here, after = likeness[lag - 1], likeness[lag], likeness[lag + 1]
        dipped = dipped or here < 0
        if dipped and before < here >= after:
            offset = 0.5 * (before - after) / (before - 2 * here + after)
            peak = here - 0.25 * (before - after) * offset
            if peak * _FIRST_PEAK > clarity:
                period, clarity = (lag + offset) * stride / tracker.rate, peak
    if period * HIGH_HZ <= 1:
        period, clarity = 0.01, 0.0
    tracker.period_s, tracker.clarity = period, min(clarity, 1.0)
    # The fewer a tone's harmonics, the blunter the peak at its period.
    lags = period * tracker.rate / stride
    at = min(max(round(lags), 2), len(likeness) - 2)
    bend = (2 * likeness[at] - likeness[at - 1] - likeness[at + 1]) / max(likeness[at], 0.5)
    tracker.purity = max(_USUAL_DISAGREEMENT / max(0.5 * bend * (_SEMITONE * lags) ** 2, 0.07), 1.0)


@kernel
def agreement(tuner: Tuner, row: Floats, period_s: float) -> float:
    """How nearly the sound with this spectrum repeats after `period_s`: 1 if it is in tune."""
    matched, power = 0.0, 1e-30
    for zone in tuner.zones:
        first, end, lag = int(zone[0]), min(int(zone[1]), _TUNED_BINS), period_s / zone[2]
        if lag > 0.45:  # The window is too short to tell.
            continue
        cosines = powers = splat(0)
        for at in range(first, end - LANES + 1, LANES):
            turns = load(tuner.hz, at) * splat(period_s)
            turns = turns - floor(turns + splat(0.5))
            x = turns * turns  # cos 2πt to within 0.003, for |t| up to a half.
            cosine = splat(0.9986) + x * (splat(-19.553) + x * (splat(61.107) + x * splat(-59.58)))
            squares = load(row, at) * load(row, at)
            cosines += squares * cosine
            powers += squares
        angle = 2 * math.pi * lag
        own = (1 - lag) * (2 + math.cos(angle)) / 3 + math.sin(angle) / (2 * math.pi)  # Hann's.
        matched += total(cosines) / own
        power += total(powers)
    return matched / power


@kernel
def tune_speed(tuner: Tuner, row: Floats, period_s: float, speed: float, step: float) -> float:
    """A speed within a share `step` of `speed` at which the grain is better in tune."""
    slower = agreement(tuner, row, period_s * speed * (1 - step))
    here = agreement(tuner, row, period_s * speed)
    faster = agreement(tuner, row, period_s * speed * (1 + step))
    bend = max(2 * here - slower - faster, 1e-6)
    return speed * (1 + step * min(max(0.5 * (faster - slower) / bend, -1.0), 1.0))
