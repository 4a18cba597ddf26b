"""Predicts the spectrum of a grain that is played faster or slower."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner


@inner
def repitch(source: np.ndarray, hz: np.ndarray, speed: float, row: np.ndarray) -> None:
    """Moves each peak with its slopes: a partial is as wide in the spectrum at any pitch."""
    bins, start, goal = len(hz), 0, 0
    row[:] = 0
    while start < bins:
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
