"""The notes that the input's partials make, one or many."""

import math
from typing import Annotated

from concat_server.engine.dsp.vectors import ramp
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Floats, Struct
from concat_server.engine.listening.partial_tracker import (
    LOWEST_HZ,
    THUMP_HZ,
    PartialTracker,
    find_partials,
)

MOST_NOTES = 8
_FAINTEST = 0.012  # A note's share of the power,
_FAINTEST_FUNDAMENTAL = 0.05  # and its fundamental's share of that.
_HEARD_BEFORE, _SAME_NOTE, _SETTLED_S = 0.25, 0.015, 0.19  # A note that goes on may be fainter.
_IN_TUNE, _EXACTLY, _BLURRED = 0.011, 0.006, 0.1  # For a harmonic: of its frequency, and of a bin.
_STRETCHED, _MOST_STRETCHED = 6.5, 0.25  # From this harmonic up a string's may lie anywhere.
_SERIES, _FAINTEST_IN_SERIES = 0b10111100, 0.003  # Harmonics 2 to 5, and 7.
# From none to all. A struck string moves by 10 cents a second, a bowed one by 120, speech by 400.
_NOISY, _TONAL, _GLIDING, _PITCHED = 0.4, 0.2, 250.0, 120.0
_ROUGH, _CLEAN, _WAVERING, _STILL = 0.2, 0.1, 90.0, 35.0


class NoteFinder(Struct):
    tracker: PartialTracker
    earlier_hz: Annotated[Doubles, MOST_NOTES]
    # What it found.
    count: int
    hz: Annotated[Doubles, MOST_NOTES]
    shares: Annotated[Doubles, MOST_NOTES]  # Of the power, each with its harmonics.
    noise: float  # The share that is in no note.
    tonality: float  # From 0 to 1: how surely the input is those notes,
    steadiness: float  # and how still they are.


@kernel
def find_notes(finder: NoteFinder, channel: Floats) -> None:
    """Call it at every hop."""
    tracker = finder.tracker
    if not find_partials(tracker, channel):
        return
    earlier = finder.earlier_hz[: finder.count * (tracker.age > _SETTLED_S * tracker.rate)]
    earlier[:], finder.count, finder.noise = finder.hz, 0, 1.0
    if tracker.motion < _GLIDING:
        _group_partials(finder, earlier)
    noise, motion = finder.noise, tracker.motion
    finder.tonality = ramp(noise, _NOISY, _TONAL) * ramp(motion, _GLIDING, _PITCHED)
    finder.steadiness = ramp(noise, _ROUGH, _CLEAN) * ramp(motion, _WAVERING, _STILL)


@kernel
def _group_partials(finder: NoteFinder, earlier: Doubles) -> None:
    """From the bass up, each partial that is no harmonic of a note may be one itself."""
    tracker, noted, strongest, strongest_hz = finder.tracker, 0.0, 0.0, math.inf
    for first in range(tracker.count):
        share, hz, leniency = tracker.shares[first], tracker.hz[first], 1.0
        if share == 0 or finder.count == MOST_NOTES:
            continue
        for number in range(2, 4):
            if hz < number * THUMP_HZ and _is_series(tracker, hz / number):
                hz /= number
                break
        for known in earlier:
            leniency = _HEARD_BEFORE if abs(known - hz) < _SAME_NOTE * hz else leniency
        own = _gather(finder, first, hz, False)
        if hz > _STRETCHED * strongest_hz and own < _MOST_STRETCHED:
            noted += share
        elif own > leniency * _FAINTEST and (
            share > leniency * _FAINTEST_FUNDAMENTAL * own or _is_series(tracker, hz)
        ):
            finder.shares[finder.count] = _gather(finder, first, hz, True)
            finder.count, noted = finder.count + 1, noted + own
            if own > strongest:
                strongest, strongest_hz = own, hz
    finder.noise = abs(1 - noted)


@kernel
def _gather(finder: NoteFinder, first: int, note_hz: float, takes: bool) -> float:
    """The share of a note's harmonics that no lower note has taken. Writes down its pitch, too."""
    tracker, own, pitches, weights = finder.tracker, 0.0, 0.0, 1e-30
    for partial in range(first, tracker.count):
        share, hz = tracker.shares[partial], tracker.hz[partial]
        number = int(hz / note_hz + 0.5)
        reach_hz = min(_IN_TUNE * hz + _BLURRED * tracker.blur_hz, 0.12 * note_hz)
        if (share > 0) & (abs(hz - number * note_hz) <= reach_hz):
            own += share
            if number <= 4:
                pitches += math.sqrt(share) * hz
                weights += math.sqrt(share) * number
                note_hz = pitches / weights
            if takes:
                tracker.shares[partial] = 0
    finder.hz[finder.count] = note_hz
    return own


@kernel
def _is_series(tracker: PartialTracker, note_hz: float) -> bool:
    """Whether a note's harmonics are there, even if it is not. The seventh is in no chord."""
    found, own, weakest = 0, 0.0, math.inf
    for partial in range(tracker.count if note_hz > LOWEST_HZ else 0):
        share, hz = tracker.shares[partial], tracker.hz[partial]
        number = int(hz / note_hz + 0.5)
        if number > 7:
            break
        if share > 0 and abs(hz - number * note_hz) < _EXACTLY * hz + _BLURRED * tracker.blur_hz:
            found, own = found | 1 << number, own + share
            weakest = min(weakest, share) if number & 1 and number > 1 else weakest
    return found & _SERIES == _SERIES and weakest > _FAINTEST_IN_SERIES * own
