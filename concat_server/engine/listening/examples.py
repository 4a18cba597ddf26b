"""Hears a recording of hits as it would hear the input, to learn from them."""

from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.attacks import APART_S, EXAMPLE_LEAD_S, PEAK_S
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.kernels.structs import aligned
from concat_server.engine.listening.hit_prints import take_print
from concat_server.engine.listening.hits import NEW_HIT, HitFinder, find_hits
from concat_server.engine.parameters import Settings
from concat_server.engine.timing import Timing

_FLOOR = 0.001
_SHIFTS = (-0.75, 0, 0.75)  # In stretches: an onset is found no more exactly than that.
_HELD_S, _FALL = 0.3, 0.87  # By so long after, a hit has fallen to this share of its peak.


class HeardHit(NamedTuple):
    prints: np.ndarray
    peak: float


def hear_hits(sound: np.ndarray, analysis: Analysis, *, quickly: bool) -> list[HeardHit]:
    """`sound` is mono. A swell or a steady sound is no hit, and nor is a cut through ringing."""
    rate, settings = analysis.rate, Settings(latency="low" if quickly else "normal")
    timing, hush = Timing(rate, analysis.window, settings), round(PEAK_S * rate)
    channel = aligned(1 << (len(sound) + 2 * hush).bit_length())
    channel[hush:][: len(sound)] = sound - np.median(sound)
    finder, onsets = HitFinder(timing, channel, analysis), list[int]()
    finder.floor = _FLOOR
    for now in range(0, len(sound) + 2 * hush, timing.cell):
        timing.now = now
        find_hits(finder)
        if finder.news == NEW_HIT:
            onsets = [
                *(x for x in onsets if finder.onset - x >= round(APART_S * rate)),
                finder.onset,
            ]
    if len(onsets) > 1 and onsets[1] - hush < 1.2 * EXAMPLE_LEAD_S * rate:
        del onsets[0]
    hits = []
    for onset, end in zip(onsets, [*onsets[1:], hush + len(sound)], strict=False):
        sizes = np.abs(channel[onset : max(end, onset + 1)])
        peak, later = sizes[:hush].max(), sizes[round(_HELD_S * rate) :][:hush]
        if later.max(initial=0) < _FALL * peak:
            prints = []
            for shift in _SHIFTS:
                take_print(finder.printer, onset + round(shift * finder.stretch))
                prints.append(finder.printer.print.copy())
            hits.append(HeardHit(np.array(prints), float(peak)))
    return hits
