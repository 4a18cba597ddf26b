"""The input's partials.

It looks back as far as the last change in the sound, so a new chord is known soon, and a held one
to a few cents.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.cents import PARTIALS_TOP_HZ
from concat_server.engine.dsp.features import hann
from concat_server.engine.dsp.fft import Fft, magnitudes
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import cents_of, dot, mean_square, multiply, peak_of, thin_out
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, maximum, splat, store, total
from concat_server.engine.kernels.structs import Doubles, Floats, Floats2D, Struct, aligned
from concat_server.engine.timing import Timing

LOWEST_HZ = 26.0
THUMP_HZ = 250.0  # Below this, power counts for less, or a hammer or a pluck would pass for a note.
_SLOW_RATE = 11_025
_SHORTEST, _LONGEST, _LENGTH_STEP = 512, 2048, 256  # Samples at that rate: 46 to 186 ms.
_LEAST_STEP = 224  # Between two looks at the partials.
_MEMORY_S, _RISE, _NEW_SHARE = 0.25, 1.3, 0.15  # What makes a change.
_TREBLE_MEMORY_S, _TICK_RISE, _FAINTEST_TICK = 0.05, 3.0, 1e-3
_DRUMS_S, _CLICK_S = 0.35, 0.08
_MOST_PARTIALS = 64
_FAINTEST = 0.01  # Of the strongest partial.
_RIPPLE = 4.0  # A peak so far under its neighbour is the window's own.
_GONE = 0.02  # A partial that has moved by this share, or more, is another.


class PartialTracker(Struct):
    timing: Timing
    rate: float  # The slow one,
    stride: int
    taps: Floats
    sound: Floats
    slow: Floats  # and the last of the input at that rate,
    slow_to: int  # up to this sample number.
    tapers: Floats2D  # For each length.
    tapered: Floats
    short_fft: Fft
    long_fft: Fft
    sizes: Floats
    weights: Floats
    room: Floats
    recent_sizes: Floats  # The highest of late, in the shortest frame.
    recent_treble: float
    drums_s: float  # For so long yet, drums are taken to be playing, and no partials are told.
    drummed_s: float  # For so long they have been.
    age: int  # Slow samples since the last change,
    looked_at: int  # and how many there were at the last look.
    earlier_hz: Annotated[Doubles, _MOST_PARTIALS]
    # What it found.
    count: int
    hz: Annotated[Doubles, _MOST_PARTIALS]  # In rising order.
    shares: Annotated[Doubles, _MOST_PARTIALS]  # Of all the power.
    blur_hz: float  # The width of the frame's bins.
    motion: float  # How fast they are gliding, in cents a second.

    def __init__(self, timing: Timing) -> None:
        self.timing, self.stride = timing, max(round(timing.rate / _SLOW_RATE), 1)
        self.rate, self.taps = timing.rate / self.stride, aligned(-(-self.stride // 2) * LANES)
        time = np.arange(len(self.taps)) - len(self.taps) / 2
        self.taps[:] = np.sinc(time / self.stride) * hann(len(self.taps)) / self.stride
        self.sound = aligned(_LONGEST * self.stride + len(self.taps))
        self.slow, self.tapered, self.sizes, self.room, self.recent_sizes = aligned(5, _LONGEST)
        lengths = range(_SHORTEST, _LONGEST + 1, _LENGTH_STEP)
        self.tapers = aligned(len(lengths), _LONGEST)
        for taper, length in zip(self.tapers, lengths, strict=True):
            taper[-length:] = hann(length)
        bins = min(int(PARTIALS_TOP_HZ / self.rate * _LONGEST), _LONGEST // 2) // LANES * LANES
        hz = np.arange(bins) * self.rate / _LONGEST
        self.weights = (hz / np.hypot(hz, THUMP_HZ)).astype(np.float32)
        self.short_fft, self.long_fft = Fft(_SHORTEST), Fft(_LONGEST)


@kernel
def find_partials(tracker: PartialTracker, channel: Floats) -> bool:
    """Call it at every hop. Says whether there is news."""
    now, slow, stride = tracker.timing.now, tracker.slow, tracker.stride
    fresh = min((now - tracker.slow_to) // stride, _LONGEST)
    tracker.slow_to = now - (now - tracker.slow_to) % stride
    sound = tracker.sound[: (fresh - 1) * stride + len(tracker.taps)]
    recall(channel, tracker.slow_to - len(sound), sound)
    slow[: _LONGEST - fresh] = slow[fresh:]
    thin_out(sound, float(stride), tracker.taps, slow[_LONGEST - fresh :])
    tracker.age, elapsed_s = tracker.age + fresh, fresh / tracker.rate
    has_ticked = _has_ticked(tracker, sound, elapsed_s)
    tracker.drums_s = max(tracker.drums_s - elapsed_s, 0.0)
    tracker.drummed_s = tracker.drummed_s + elapsed_s if tracker.drums_s else 0.0
    if _has_changed(tracker, elapsed_s):
        tracker.age, tracker.looked_at, tracker.count = _LENGTH_STEP, 0, 0
        if tracker.drummed_s < _CLICK_S:  # The tick was this note's own.
            tracker.drums_s = 0.0
        return True
    if has_ticked and tracker.age > _SHORTEST:
        tracker.drums_s = _DRUMS_S
    if tracker.drums_s:
        tracker.count = 0
        return True
    if tracker.age < max(_SHORTEST, tracker.looked_at + _LEAST_STEP):
        return False
    length = min(tracker.age, _LONGEST) // _LENGTH_STEP * _LENGTH_STEP
    multiply(slow, tracker.tapers[(length - _SHORTEST) // _LENGTH_STEP], tracker.tapered)
    sizes, earlier = tracker.sizes[: len(tracker.weights)], tracker.earlier_hz[: tracker.count]
    magnitudes(tracker.long_fft, tracker.tapered, 0, sizes, tracker.room)
    multiply(sizes, tracker.weights, sizes)
    earlier[:] = tracker.hz
    _pick_peaks(tracker, sizes, _LONGEST / length)
    tracker.motion = (
        _cents_moved(tracker, earlier) * tracker.rate / (tracker.age - tracker.looked_at)
    )
    tracker.blur_hz, tracker.looked_at = tracker.rate / length, tracker.age
    return True


@kernel
def _has_ticked(tracker: PartialTracker, sound: Floats, elapsed_s: float) -> bool:
    """Whether the treble leaps, as for a hi-hat, which is too high to show in the partials."""
    treble, step = np.float32(1e-20), max(tracker.stride // 4, 1)
    before, here, after = sound[: len(sound) - 2 * step], sound[step:], sound[2 * step :]
    for i in range(len(before)):
        treble += (before[i] - np.float32(2) * here[i] + after[i]) ** 2
    power, recent = float(treble) / len(sound), tracker.recent_treble
    tracker.recent_treble = max(power, recent * math.exp(-elapsed_s / _TREBLE_MEMORY_S))
    return bool(power > _TICK_RISE * recent + _FAINTEST_TICK * mean_square(sound))


@kernel
def _has_changed(tracker: PartialTracker, elapsed_s: float) -> bool:
    """Whether much of the sound is new. Partials that beat come and go, and do not count."""
    tapered, sizes = tracker.tapered[:_SHORTEST], tracker.sizes[: _SHORTEST // 2]
    first = _LONGEST - _SHORTEST
    multiply(tracker.slow[first:], tracker.tapers[0, first:], tapered)
    magnitudes(tracker.short_fft, tapered, 0, sizes, tracker.room)
    new, whole, kept = splat(0), splat(1e-20), splat(math.exp(-elapsed_s / _MEMORY_S))
    for at in range(0, len(sizes), LANES):
        size, recent = load(sizes, at), load(tracker.recent_sizes, at)
        new, whole = new + maximum(size - splat(_RISE) * recent, splat(0)), whole + size
        store(tracker.recent_sizes, at, maximum(size, recent * kept + splat(1e-20)))
    return total(new) > _NEW_SHARE * total(whole)


@kernel
def _pick_peaks(tracker: PartialTracker, sizes: Floats, padding: float) -> None:
    """`padding` is how many bins stand for one of the frame's own."""
    bin_hz, count, reach = tracker.rate / _LONGEST, 0, int(2 * padding + 0.5)
    least = np.float32(_FAINTEST * peak_of(sizes))
    unit = 1.5 * padding / (dot(sizes, sizes) + 1e-20)  # A Hann window's peak is 1.5 bins wide.
    for at in range(max(int(LOWEST_HZ / bin_hz), 1), len(sizes) - reach):
        top = sizes[at]
        if not (top > least) & (top > sizes[at - 1]) & (top >= sizes[at + 1]):
            continue
        if max(sizes[max(at - reach, 0)], sizes[at + reach]) > _RIPPLE * top:
            continue
        below, above = math.log(sizes[at - 1] / top + 1e-9), math.log(sizes[at + 1] / top + 1e-9)
        off = 0.5 * (below - above) / (below + above - 1e-8)
        tracker.hz[count] = (at + off) * bin_hz
        tracker.shares[count] = unit * top * top * math.exp(0.5 * (above - below) * off)
        count += 1
        if count == _MOST_PARTIALS:
            break
    tracker.count = count


@kernel
def _cents_moved(tracker: PartialTracker, earlier: Doubles) -> float:
    """The mean, in which the stronger partials count for more."""
    if not len(earlier):
        return math.inf
    moved, whole, near = 0.0, 1e-30, 0
    for number in range(tracker.count):
        hz, size = tracker.hz[number], math.sqrt(tracker.shares[number])
        while near + 1 < len(earlier) and earlier[near + 1] + earlier[near] < 2 * hz:
            near += 1
        weight = size * math.sqrt(size)
        moved, whole = moved + weight * min(abs(hz / earlier[near] - 1), _GONE), whole + weight
    return cents_of(1 + moved / whole)
