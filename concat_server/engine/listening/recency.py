"""Brings a window's spectrum up to date, for `latency=low`.

A window long enough to show the notes shows them as they were some 20 ms ago. The band envelopes
are newer, so each bin is scaled by how its band has changed since.
"""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.dsp.envelope import HIGHEST_HZ, KNEE_HZ, LOWEST_HZ
from concat_server.engine.dsp.vectors import dot, scale
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import (
    LANES,
    exponential,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
)
from concat_server.engine.kernels.structs import Doubles2D, Floats, Struct, aligned
from concat_server.engine.listening.listener import Listener

_PRESENT_S = 0.003
_TREND = 1.1  # The grains will play later still, so the change is carried on a little.
_MOST_CHANGE = 100.0  # Of power.
_BANDS_A_NAT = (LANES - 1) / math.log((HIGHEST_HZ + KNEE_HZ) / (LOWEST_HZ + KNEE_HZ))


class Recency(Struct):
    """For bins at `hz`, which are heard through `taper`."""

    listener: Listener
    weights: Doubles2D  # (the window and the present, cells ago)
    hz: Floats
    places: Floats  # Of each bin, among the bands.
    changes: Floats
    keeps_level: bool

    def __init__(
        self,
        listener: Listener,
        hz: Sequence[float] | np.ndarray,
        taper: np.ndarray,
        *,
        keeps_level: bool,
    ) -> None:
        cell, cell_s = listener.timing.cell, listener.timing.cell_s
        cells = min(len(taper) // cell, len(listener.envelope.power))
        window = np.square(taper[::-1][: cells * cell]).reshape(cells, cell).sum(axis=1)
        weights = np.array([window, np.maximum(1 - np.arange(cells) * cell_s / _PRESENT_S, 0)])
        self.listener, self.weights = listener, weights / weights.sum(axis=1, keepdims=True)
        self.hz, self.places = aligned(2, len(hz) + LANES)[:, : len(hz)]
        self.hz[:], self.changes, self.keeps_level = hz, aligned(LANES + 1), keeps_level


@kernel
def update_spectrum(recency: Recency, spectrum: Floats, speed: float) -> None:
    """Of the input as it was heard at `speed`."""
    power, newest = recency.listener.envelope.power, recency.listener.measured_to - 1
    usual = present = splat(1e-20)
    for ago in range(len(recency.weights[0])):
        cell = load(power[(newest - ago) & (len(power) - 1)], 0)
        usual += splat(recency.weights[0, ago]) * cell
        present += splat(recency.weights[1, ago]) * cell
    least, changes, places = splat(1 / _MOST_CHANGE), recency.changes, recency.places
    change = (present + least * usual) / (usual + least * present)
    store(changes, 0, exponential(splat(_TREND / 2) * log(change)))
    for at in range(0, len(places), LANES):
        ratio = (load(recency.hz, at) * splat(1 / speed) + splat(KNEE_HZ)) / splat(
            LOWEST_HZ + KNEE_HZ
        )
        store(
            places,
            at,
            minimum(maximum(log(ratio) * splat(_BANDS_A_NAT), splat(0)), splat(LANES - 1)),
        )
    before = dot(spectrum, spectrum) + 1e-20
    for at in range(len(places)):
        band = int(places[at])
        spectrum[at] *= changes[band] + (changes[band + 1] - changes[band]) * (places[at] - band)
    if recency.keeps_level:
        scale(spectrum, math.sqrt(before / (dot(spectrum, spectrum) + 1e-20)))
