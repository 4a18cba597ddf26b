"""Band-limited playback by windowed sinc, at a speed that may glide."""

import functools
import math

import numpy as np

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, total
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned

MAX_SPEED = 16  # `transpose` and `grain_pitch` together.
_PHASE_BITS = 6
_PHASES = 1 << _PHASE_BITS
_STEP_SEMITONES = 2  # The cut-off falls in steps as the speed rises.
_STEP_SPEEDS = 2 ** (np.arange(0, 12 * math.log2(MAX_SPEED) + 1, _STEP_SEMITONES) / 12)
_TAPS = LANES * np.ceil(24 * _STEP_SPEEDS / LANES - 1e-9).astype(np.int64)
MARGIN = int(_TAPS[-1]) // 2 + 2  # Samples that a source needs on both sides of what is played.


class Sincs(Struct):
    filters: Floats2D  # By fraction of a sample and tap, for speeds up to the one given.

    def __init__(self, speed: float, taps: int) -> None:
        time = np.arange(taps) - (taps // 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        kaiser = np.i0(8 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0)))
        # The cut-off leaves room for the window's slope, so that aliases are about 80 dB down.
        filters = np.sinc((1 / speed - 5.12 / taps) * time) * kaiser
        self.filters = aligned(*filters.shape)
        self.filters[:] = filters / filters.sum(axis=1, keepdims=True)


class Resampler(Struct):
    steps: list[Sincs]
    room: Floats

    def __init__(self, most_frames: int, top_speed: int = MAX_SPEED) -> None:
        self.steps, self.room = _steps(), aligned(top_speed * most_frames + 2 * MARGIN)


@functools.cache
def _steps() -> list[Sincs]:
    return [*map(Sincs, _STEP_SPEEDS, _TAPS)]


@kernel
def sincs_for(resampler: Resampler, speed: float) -> Sincs:
    step = math.ceil(12 * np.log2(speed) / _STEP_SEMITONES - 1e-6)
    return resampler.steps[min(max(step, 0), len(resampler.steps) - 1)]


@kernel
def margin_of(sincs: Sincs) -> int:
    """What `MARGIN` need be for these."""
    return len(sincs.filters[0]) // 2 + 2


@kernel
def resample(
    sincs: Sincs, source: Floats, start: float, speed: float, last_speed: float, sound: Floats
) -> None:
    """Fills `sound` from `source` at `start`, at a speed that goes evenly to `last_speed`."""
    filters, taps = sincs.filters, len(sincs.filters[0])
    bend = (last_speed - speed) / (2 * len(sound))
    for i in range(len(sound)):
        position = (start + i * (speed + i * bend)) * _PHASES
        whole = int(position)
        row, first = (whole & (_PHASES - 1)) * taps, (whole >> _PHASE_BITS) - (taps // 2 - 1)
        early = late = splat(0)
        for tap in range(0, taps, LANES):
            samples = load(source, first + tap)
            early += samples * load(filters, row + tap)
            late += samples * load(filters, row + taps + tap)
        sound[i] = total(early + (late - early) * splat(position - whole))
