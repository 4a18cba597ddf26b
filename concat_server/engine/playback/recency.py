"""Brings a window's spectrum up to date, for `latency=low`.

A window long enough to show the notes shows them as they were some 20 ms ago. The band envelopes
are newer, so each bin is scaled by how its band has changed since.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.band_envelopes import CENTRES_HZ
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, aligned, exponential, load, log, splat, store
from concat_server.engine.playback.envelopes import INPUT, REACH, Envelopes

_PRESENT_S = 0.003
_TREND = 1.1  # The grains will play later still, so the change is carried on a little.
_MOST_CHANGE = 100.0  # Of power.


class Recency(NamedTuple):
    weights: np.ndarray  # (the window and the present, cells ago)
    places: np.ndarray  # Of each bin, among the bands.
    changes: np.ndarray
    keeps_level: bool


def new_recency(
    hz: np.ndarray, taper: np.ndarray, rate: int, envelopes: Envelopes, *, keeps_level: bool
) -> Recency:
    """For bins at `hz`, which are heard through `taper`."""
    cell = round(envelopes.cell_s * rate)
    cells = min(len(taper) // cell, envelopes.power.shape[1])
    window = np.square(taper[::-1][: cells * cell]).reshape(cells, cell).sum(axis=1)
    weights = np.array([window, np.maximum(1 - np.arange(cells) * cell / rate / _PRESENT_S, 0)])
    places = np.interp(np.log(hz), np.log(CENTRES_HZ), range(LANES))
    weights /= weights.sum(axis=1, keepdims=True)
    return Recency(weights, places, aligned(LANES + 1), keeps_level)


@kernel
def update_spectrum(recency: Recency, envelopes: Envelopes, spectrum: np.ndarray) -> None:
    """`spectrum` is real or complex. Call it before the hop's voices are measured."""
    power, newest = envelopes.power[INPUT], envelopes.clock[0] + envelopes.cells + REACH - 1
    usual = present = splat(1e-20)
    for ago in range(recency.weights.shape[1]):
        cell = load(power, ((newest - ago) & (len(power) - 1)) * LANES)
        usual += splat(recency.weights[0, ago]) * cell
        present += splat(recency.weights[1, ago]) * cell
    least = splat(1 / _MOST_CHANGE)
    change = (present + least * usual) / (usual + least * present)
    store(recency.changes, 0, exponential(splat(_TREND / 2) * log(change)))
    before = after = 1e-20
    for at, place in enumerate(recency.places):
        below, above = recency.changes[int(place)], recency.changes[int(place) + 1]
        gain = below + (above - below) * (place - int(place))
        square = spectrum[at].real ** 2 + spectrum[at].imag ** 2
        before, after = before + square, after + square * gain * gain
        spectrum[at] *= gain
    for at in range(len(recency.places) if recency.keeps_level else 0):
        spectrum[at] *= np.float32(math.sqrt(before / after))
