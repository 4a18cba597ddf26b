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
from concat_server.engine.timing import Timing

NO_HIT, NEW_HIT, SECOND_LOOK = range(3)
_SECOND_LOOK_S = 0.025  # With `latency=low` a shot starts before its blow has peaked.
_CONTEXT = HELD_STRETCHES + RISING_STRETCHES


class HitFinder(Struct):
    timing: Timing
    channel: Floats
    floor: float  # That a hit must pass. It is infinite while no layer wants any.
    stretch: int
    searched_to: int
    peaks: Annotated[Floats2D, 2, _CONTEXT + 1]  # Of the last stretches, and of their treble.
    onsets: Annotated[Ints, 2]  # The last two.
    sound: Floats
    # What this cell has brought.
    news: int
    onset: int
    peak: float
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
        self.searched_to = -(2**62)


@kernel
def find_hits(finder: HitFinder) -> None:
    """Call it at every cell."""
    timing, onsets, floor = finder.timing, finder.onsets, finder.floor
    finder.news = NO_HIT
    if floor == math.inf:
        return
    if finder.searched_to < timing.now - timing.cell - finder.stretch:
        # It was off, and what is sounding already is no attack.
        finder.searched_to, floor = timing.now - (_CONTEXT + 1) * finder.stretch, math.inf
        onsets[:] = -(2**62)
    while finder.searched_to + finder.stretch <= timing.now:
        if _leaps(finder, floor) and finder.searched_to >= onsets[1] + round(APART_S * timing.rate):
            onsets[0], onsets[1] = onsets[1], finder.searched_to
        finder.searched_to += finder.stretch
    heard, again = len(finder.taper), round(_SECOND_LOOK_S * timing.rate)
    for onset in onsets:
        age = timing.now - onset
        if heard <= age < heard + timing.cell:
            finder.news, finder.onset, finder.colour_speed = NEW_HIT, onset, 0.0
        elif heard < again <= age < again + timing.cell:
            finder.news, finder.onset = SECOND_LOOK, onset
    if finder.news != NO_HIT:
        sound = finder.sound[: timing.now - finder.onset]
        recall(finder.channel, finder.onset, sound)
        finder.peak = peak_of(sound)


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
