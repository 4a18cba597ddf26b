"""A sound's envelope, by band: fast on an attack, and still on a held note.

An envelope that is fast enough for a drum also shows each period of a low note, and following
that would buzz. So the dips that are shorter than the note's period are filled in (a morphological
closing), which leaves the edge of an attack where it was.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.band_filters import BandFilters, BandMemory, measure_bands
from concat_server.engine.dsp.pitch_tracker import LOW_HZ
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, maximum, minimum, splat, store
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned
from concat_server.engine.timing import Timing

LOWEST_HZ, HIGHEST_HZ, KNEE_HZ = 80, 11_000, 150
CENTRES_HZ = np.geomspace(LOWEST_HZ + KNEE_HZ, HIGHEST_HZ + KNEE_HZ, LANES) - KNEE_HZ
REACH = 4  # Cells to either side over which envelopes are smoothed.
_TREBLE_REACH = 2.0  # Treble moves faster than bass.
_CREST_S = 0.03  # Over which a filled envelope is brought back to the true mean.
# Broad bands answer quickly, but with `latency=low` they have to make the spectrum too.
_Q, _LOW_LATENCY_Q = 0.5, 1.5


class EnvelopeMeter(Struct):
    filters: BandFilters
    smoother: Floats2D
    peaks: Floats2D  # Room for a period of the lowest note.
    crest_speed: float

    def __init__(self, timing: Timing, *, leans: bool) -> None:
        """`leans`: the sound's future is unknown, so the smoothing leans to the newest cell."""
        q = _LOW_LATENCY_Q if timing.is_low_latency else _Q
        self.filters = BandFilters(CENTRES_HZ / timing.rate, q, timing.hop)
        reaches = np.geomspace(REACH, _TREBLE_REACH, LANES)
        taps = np.arange(2 * REACH)[:, None] + 0.5
        times = (taps - 2 * REACH) / (1.5 * reaches) if leans else (taps - REACH) / reaches
        weights = np.cos(np.pi / 2 * np.minimum(np.abs(times), 1)) ** 2
        self.smoother = (weights / weights.sum(axis=0)).astype(np.float32)
        self.peaks = aligned(math.ceil(1 / LOW_HZ / timing.cell_s) + 2, LANES)
        self.crest_speed = timing.cell_s / _CREST_S
        self.ring_cells = 1 << (2 * timing.cells + len(self.peaks) + REACH).bit_length()


class Envelope(Struct):
    memory: BandMemory
    power: Floats2D  # (cell modulo its length, lanes)
    fast: Floats2D  # Likewise, smoothed about each cell's start.

    def __init__(self, meter: EnvelopeMeter) -> None:
        self.memory, (self.power, self.fast) = BandMemory(), aligned(2, meter.ring_cells, LANES)


class EnvelopeReading(Struct):
    present: Annotated[Floats, LANES]
    means: Annotated[Floats2D, 4, LANES]  # Two poles each of the fast envelope and the filled.


@kernel
def measure_envelope(
    meter: EnvelopeMeter, envelope: Envelope, left: Floats, right: Floats, first: int, cells: int
) -> None:
    """Measures `cells` from cell number `first` on. They do not wrap around the ring."""
    power, mask, smoother = envelope.power, len(envelope.power) - 1, meter.smoother
    measure_bands(meter.filters, envelope.memory, left, right, power[first & mask :][:cells])
    for newest in range(first, first + cells):
        running = splat(1e-20)
        for tap in range(2 * REACH):
            running += load(smoother[tap], 0) * load(
                power[(newest + 1 - 2 * REACH + tap) & mask], 0
            )
        store(envelope.fast[(newest + 1 - REACH) & mask], 0, running)


@kernel
def read_envelope(
    meter: EnvelopeMeter,
    envelope: Envelope,
    reading: EnvelopeReading,
    cell: int,
    ahead: int,
    hold: int,
    stillness: float,
) -> None:
    """For the start of `cell`, knowing `ahead` more.

    Dips of under `hold` cells are filled, as far as `stillness` says.
    """
    fast, peaks, means, speed = envelope.fast, meter.peaks, reading.means, splat(meter.crest_speed)
    mask, hold = len(fast) - 1, min(hold, len(peaks))
    peak = here = load(fast[cell & mask], 0)
    for back in range(hold):
        peak = maximum(peak, load(fast[(cell - back) & mask], 0))
        store(peaks[back], 0, peak)
    filled, peak = peak, here
    for on in range(1, min(ahead + 1, hold)):
        peak = maximum(peak, load(fast[(cell + on) & mask], 0))
        filled = minimum(filled, maximum(peak, load(peaks[hold - 1 - on], 0)))
    for row in range(4):
        value = load(means[row - 1], 0) if row & 1 else filled if row else here
        store(means[row], 0, load(means[row], 0) + (value - load(means[row], 0)) * speed)
    filled = filled * (load(means[1], 0) / (load(means[3], 0) + splat(1e-30)))
    store(reading.present, 0, here + (filled - here) * splat(stillness))
