"""Smoothed power in the bands of `match_eq`, of an input or of a layer's sound."""

from typing import Annotated

import numpy as np

from concat_server.engine.dsp.band_filters import BandFilters, BandMemory, measure_bands
from concat_server.engine.dsp.graphic_eq import BANDS, band_widths, centres_hz
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.pitch_tracker import PitchTracker, find_pitch
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, minimum, splat, store
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned
from concat_server.engine.timing import Timing

POLES = 3
_AHEAD_S, _SMOOTHING_S, _LEAST_SMOOTHING_S, _PITCH_S = 0.015, 0.01, 0.004, 0.043
_HELD_FROM, _PERIODS = 0.93, 0.8  # Periodicity from which each pole spans that much of a period.


class BandPowers(Struct):
    memories: list[BandMemory]
    poles: Annotated[Floats2D, POLES, BANDS]  # The last is the result.

    def __init__(self) -> None:
        self.memories = [BandMemory(), BandMemory()]


class PowerMeter(Struct):
    timing: Timing
    channel: Floats
    filters: list[BandFilters]  # For each half of the bands.
    speeds: Floats
    fresh: Annotated[Floats2D, 1, LANES]
    ahead: int  # Cells by which the measuring leads the sound, to make up for its own delay.
    sound: Floats
    heard: BandPowers
    heard_at: int
    tracker: PitchTracker
    tracking_cells: int
    period_s: float  # Of a held note, and otherwise 0.

    def __init__(self, timing: Timing, channel: Floats) -> None:
        rate, cell = int(timing.rate), timing.cell
        hz, qs = centres_hz(rate), 1 / band_widths(rate)
        halves = zip(np.split(hz / rate, 2), np.split(qs, 2), strict=True)
        self.filters = [BandFilters(cycles, q, cell) for cycles, q in halves]
        # A narrow band is slow by itself, and is smoothed that much less.
        smoothing_s = np.maximum(_SMOOTHING_S - qs / (np.pi * hz), _LEAST_SMOOTHING_S)
        self.speeds = (1 - np.exp(-timing.cell_s * POLES / smoothing_s)).astype(np.float32)
        self.ahead = max(min(round(_AHEAD_S * rate), timing.hop, timing.latency) // cell - 1, 0)
        self.timing, self.channel, self.sound = timing, channel, aligned(cell)
        self.heard = BandPowers()
        self.tracker, self.tracking_cells = PitchTracker(rate), round(_PITCH_S / timing.cell_s)


@kernel
def hear_powers(meter: PowerMeter) -> None:
    """Of the input. In a cell it does the work only once."""
    timing = meter.timing
    if meter.heard_at == timing.now:
        return
    end = min(timing.now - timing.latency + (meter.ahead + 1) * timing.cell, timing.now)
    if timing.number % meter.tracking_cells == 1:
        find_pitch(meter.tracker, meter.channel, end)
        held = min(max((meter.tracker.clarity - _HELD_FROM) / 0.05, 0.0), 1.0)
        meter.period_s = meter.tracker.period_s * held
    recall(meter.channel, end - timing.cell, meter.sound)
    measure_powers(meter, meter.heard, meter.sound, meter.sound, meter.period_s)
    meter.heard_at = timing.now


@kernel
def measure_powers(
    meter: PowerMeter, powers: BandPowers, left: Floats, right: Floats, period_s: float
) -> None:
    """Slowly enough not to show the single periods of a held note."""
    fastest = splat(meter.timing.cell_s / (_PERIODS * period_s + 1e-9))
    for half in range(2):
        measure_bands(meter.filters[half], powers.memories[half], left, right, meter.fresh)
        power, at = load(meter.fresh, 0) + splat(1e-20), half * LANES
        for pole in powers.poles:
            power = load(pole, at) + (power - load(pole, at)) * minimum(
                load(meter.speeds, at), fastest
            )
            store(pole, at, power)


@kernel
def copy_powers(source: BandPowers, copy: BandPowers) -> None:
    copy.poles[:] = source.poles
    for half in range(2):
        overwrite(copy.memories[half], source.memories[half])
