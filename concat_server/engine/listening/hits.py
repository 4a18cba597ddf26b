"""Finds the hits in an input as they come, for `one_shot`."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.attacks import (
    APART_S,
    ATTACK_BANDS,
    HELD_STRETCHES,
    HIT_RISE,
    LEAKAGE,
    PEAK_S,
    RISING_STRETCHES,
    colour_bands,
    heard_frames,
    stretch_frames,
)
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.fft import Fft, magnitudes
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import dot, peak_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Floats2D, Ints, Struct, aligned
from concat_server.engine.listening.hit_prints import HitPrinter
from concat_server.engine.listening.strokes import (
    FRAME_STRETCHES,
    STEP_STRETCHES,
    StrokeFinder,
    is_stroke,
)
from concat_server.engine.timing import Timing

NO_HIT, NEW_HIT, LOUDER = range(3)  # A shot may start before its blow has peaked.
_LOUDER = 1.03
_RUSTLE_STRETCHES, _DWARFING = 9, 5.0  # A lip or a pedal may tick this long before the blow.
_RINGING_STRETCHES = 12  # Half a cycle of the lowest bass.
_LEAST_NEW = 0.3  # Of a hit's peak, however loud the ringing before it was.
_CONTEXT = HELD_STRETCHES + RISING_STRETCHES
_CATCHING_UP = 40  # Stretches that both ways of finding a hit remember.


class HitFinder(Struct):
    timing: Timing
    channel: Floats
    floor: float  # That a hit must pass. It is infinite while no layer wants any.
    stretch: int
    searched_to: int
    peaks: Annotated[Floats2D, 2, _CONTEXT + 1]  # Of the last stretches, and of their treble.
    strokes: StrokeFinder
    printer: HitPrinter
    onsets: Annotated[Ints, 2]  # The last two.
    sound: Floats
    news: int  # What this cell has brought. The rest is of the last hit that was news.
    onset: int
    answer: int  # That it was taught to go to.
    ringing_peak: float  # Before it,
    whole_peak: float  # with it,
    peak: float  # and its own.
    colour: Annotated[Floats, ATTACK_BANDS]
    colour_speed: float  # At which that has been worked out, or 0.
    fft: Fft
    taper: Floats
    edges: Ints
    work: Floats2D

    def __init__(self, timing: Timing, channel: Floats, analysis: Analysis) -> None:
        frames = heard_frames(analysis.rate, analysis.window, quickly=timing.is_low_latency)
        self.timing, self.channel, self.stretch = timing, channel, stretch_frames(timing.rate)
        self.sound, self.work = aligned(analysis.rate // 8), aligned(4, frames)
        self.fft, (self.taper, self.edges) = Fft(frames), colour_bands(frames, analysis.rate)
        self.strokes = StrokeFinder(self.stretch, analysis.rate)
        self.printer = HitPrinter(channel, analysis, quickly=timing.is_low_latency)
        self.searched_to = self.onset = -(2**62)


@kernel
def find_hits(finder: HitFinder) -> None:
    """Call it at every cell."""
    timing, onsets, floor = finder.timing, finder.onsets, finder.floor
    finder.news = NO_HIT
    if floor == math.inf:
        return
    if finder.searched_to < timing.now - timing.cell - finder.stretch:
        # It was off, and what is sounding already is no attack.
        finder.searched_to, floor = timing.now - _CATCHING_UP * finder.stretch, math.inf
        onsets[:] = -(2**62)
    while finder.searched_to + finder.stretch <= timing.now:
        onset = _next_onset(finder, floor)
        if onset >= onsets[1] + round(APART_S * timing.rate):
            onsets[0], onsets[1] = onsets[1], onset
        elif onset >= onsets[1] + _RUSTLE_STRETCHES * finder.stretch and _dwarfs(finder):
            onsets[1] = onset
        finder.searched_to += finder.stretch
    for onset in onsets:
        if onset > finder.onset and timing.now - onset >= len(finder.taper):
            finder.news, finder.onset, finder.colour_speed = NEW_HIT, onset, 0.0
            first = onset - (_RINGING_STRETCHES + 1) * finder.stretch
            finder.ringing_peak = _peak_between(finder, first, onset - finder.stretch)
            _take_peak(finder, _peak_between(finder, onset, timing.now))
            return
    if finder.onset == onsets[1] and timing.now - finder.onset < PEAK_S * timing.rate:
        peak = _peak_between(finder, timing.now - timing.cell, timing.now)
        if peak > _LOUDER * finder.whole_peak:
            finder.news = LOUDER
            _take_peak(finder, peak)


@kernel
def _dwarfs(finder: HitFinder) -> bool:
    """Whether the last stretch is so loud that the hit before it was no more than a rustle."""
    return bool(finder.peaks[0, _CONTEXT] > _DWARFING * peak_of(finder.peaks[0, :HELD_STRETCHES]))


@kernel
def _peak_between(finder: HitFinder, start: int, end: int) -> float:
    recall(finder.channel, start, finder.sound[: end - start])
    return peak_of(finder.sound[: end - start])


@kernel
def _take_peak(finder: HitFinder, peak: float) -> None:
    own_power = max(peak**2 - finder.ringing_peak**2, (_LEAST_NEW * peak) ** 2)
    finder.whole_peak, finder.peak = peak, math.sqrt(own_power)


@kernel
def _next_onset(finder: HitFinder, floor: float) -> int:
    """Hears one more stretch. Gives the start of a hit that shows by then, or a time long past."""
    at, stretch = finder.searched_to, finder.stretch
    has_leapt, is_due = _leaps(finder, floor), at // stretch % STEP_STRETCHES == 0
    if is_due and is_stroke(finder.strokes, finder.channel, at + stretch, floor) and not has_leapt:
        trebles, back = finder.peaks[1], 0
        for other in range(1, FRAME_STRETCHES - 1):
            back = other if trebles[_CONTEXT - other] > trebles[_CONTEXT - back] else back
        return at - back * stretch
    return at if has_leapt else -(2**62)


@kernel
def _leaps(finder: HitFinder, floor: float) -> bool:
    """Whether the next stretch does, as a whole or in its treble."""
    sound, peaks = finder.sound[: finder.stretch + 2], finder.peaks
    recall(finder.channel, finder.searched_to - 2, sound)
    peaks[0, :_CONTEXT], peaks[1, :_CONTEXT] = peaks[0, 1:], peaks[1, 1:]
    peaks[0, _CONTEXT] = peak_of(sound[2:])
    for i in range(finder.stretch):
        sound[i] = (sound[i + 2] - sound[i + 1]) - (sound[i + 1] - sound[i])
    peaks[1, _CONTEXT] = peak_of(sound[: finder.stretch])
    whole, treble = peak_of(peaks[0, :HELD_STRETCHES]), peak_of(peaks[1, :HELD_STRETCHES])
    least = floor + LEAKAGE * whole
    return bool(
        peaks[0, _CONTEXT] > HIT_RISE * whole + least
        or peaks[1, _CONTEXT] > HIT_RISE * treble + least
    )


@kernel
def hear_colour(finder: HitFinder, speed: float) -> None:
    """Of a new hit played at `speed`, less what rang before. It has unit length."""
    if finder.colour_speed == speed:
        return
    frames, edges, work, colour = len(finder.taper), finder.edges, finder.work, finder.colour
    sound, bins = finder.sound[: frames + 1], edges[len(edges) - 1]
    for back in range(2):
        recall(finder.channel, finder.onset - back * (frames + finder.stretch), sound[:frames])
        work[2], sound[frames] = 0, 0
        for i in range(min(int((frames - 1) / speed) + 1, frames)):
            at = int(i * speed)
            work[2, i] = finder.taper[i] * (
                sound[at] + (sound[at + 1] - sound[at]) * (i * speed - at)
            )
        magnitudes(finder.fft, work[2], 0, work[back, :bins], work[3])
    for at in range(bins):
        work[0, at] = max(work[0, at] - work[1, at], np.float32(0.1) * work[0, at])
    whole, finder.colour_speed = 1e-20, speed
    for band in range(len(edges) - 1):
        sizes = work[0, edges[band] : edges[band + 1]]
        colour[band] = math.sqrt(dot(sizes, sizes))
        whole += colour[band]
    for band in range(len(edges) - 1):
        colour[band] = math.sqrt(colour[band] / whole)
