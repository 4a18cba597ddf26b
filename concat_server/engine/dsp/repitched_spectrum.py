"""Predicts the spectrum of a grain that is played faster or slower."""

import math

import numpy as np

from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats

_PEAKED_BELOW_HZ = 2000.0
_BITS = 20
_ONE = 1 << _BITS


def peaked_bins(extractor: FeatureExtractor) -> int:
    """The bins whose peaks are worth moving one by one. Those above are evenly spaced."""
    steps = np.diff(extractor.hz)
    uneven = np.flatnonzero(np.abs(steps - steps[-1]) > 1e-3 * steps[-1])
    return max(int(np.searchsorted(extractor.hz, _PEAKED_BELOW_HZ)), int(uneven.max(initial=0)) + 2)


@kernel
def repitch(source: Floats, hz: Floats, peaked: int, speed: float, row: Floats) -> None:
    """Moves each peak with its slopes: a partial is as wide in the spectrum at any pitch.

    Above the first `peaked` bins, where partials crowd, the spectrum is only stretched.
    """
    bins, start, goal = len(hz), 0, 0
    row[:] = 0
    while start < min(peaked, bins):
        peak = start
        while peak + 1 < bins and source[peak + 1] >= source[peak]:
            peak += 1
        end = peak
        while end + 1 < bins and source[end + 1] < source[end]:
            end += 1
        place, peak_hz = float(peak), hz[peak]
        if 0 < peak < bins - 1:
            before, top, after = source[peak - 1], source[peak], source[peak + 1]
            # Exact for a steady partial under a Hann window.
            off = min(max(2 * (after - before) / (before + 2 * top + after + 1e-20), -0.5), 0.5)
            place, peak_hz = peak + off, peak_hz + off * (hz[peak + 1] - hz[peak - 1]) / 2
        peak_hz *= speed
        while goal + 2 < bins and hz[goal + 1] < peak_hz:
            goal += 1
        shift = goal + (peak_hz - hz[goal]) / (hz[goal + 1] - hz[goal]) - place
        whole = math.floor(shift)
        part = np.float32(shift - whole)
        for at in range(max(start, -whole), min(end + 1, bins - 1 - whole)):
            row[at + whole] += (1 - part) * source[at]
            row[at + whole + 1] += part * source[at]
        start = end + 1
    if start >= bins - 1:
        return
    while goal < bins and hz[goal] < speed * hz[start]:
        goal += 1
    step_hz, slower = hz[start + 1] - hz[start], np.float32(1 / speed)
    # Slowed down, the first of them land among bins that may not be evenly spaced.
    while goal < bins and hz[goal] * slower < hz[bins - 1]:
        place = start + max(hz[goal] * slower - hz[start], 0) / step_hz
        count = 1 if goal < peaked else min(bins - goal, int((bins - 1 - place) * speed) + 1)
        _stretch(source, min(place, bins - 1.0), slower, row[goal : goal + count])
        goal += max(count, 1)


@kernel
def _stretch(source: Floats, first: float, step: np.float32, row: Floats) -> None:
    """In fixed point, which spares a conversion to an index at each bin."""
    place, stride = int(first * _ONE), int(step * _ONE)
    for at in range(len(row)):
        whole, part = place >> _BITS, np.int32(place & (_ONE - 1))
        below, above = source[whole], source[min(whole + 1, len(source) - 1)]
        row[at] += (below + (above - below) * np.float32(part) * np.float32(1 / _ONE)) * step
        place += stride
