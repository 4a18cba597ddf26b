"""Band-limited playback by windowed sinc, at a speed that may glide."""

import functools
import math

import numpy as np

from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, aligned, load, splat, total

MAX_SPEED = 16  # `transpose` and `grain_pitch` together.
_PHASE_BITS = 6
_PHASES = 1 << _PHASE_BITS
_STEP_SEMITONES = 2  # The cut-off falls in steps as the speed rises.
_STEP_SPEEDS = 2 ** (np.arange(0, 12 * math.log2(MAX_SPEED) + 1, _STEP_SEMITONES) / 12)
_TAPS = LANES * np.ceil(24 * _STEP_SPEEDS / LANES - 1e-9).astype(np.int64)
_STARTS = (_PHASES + 1) * np.append(0, np.cumsum(_TAPS))
MARGIN = int(_TAPS[-1]) // 2 + 2  # Samples that a source needs on both sides of what is played.


@functools.cache
def sinc_table() -> np.ndarray:
    """Filters by speed step, fraction of a sample and tap, end to end."""
    table = aligned(_STARTS[-1])
    for speed, taps, start in zip(_STEP_SPEEDS, _TAPS, _STARTS, strict=False):
        time = np.arange(taps) - (taps // 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        kaiser = np.i0(8 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0)))
        # The cut-off leaves room for the window's slope, so that aliases are about 80 dB down.
        filters = np.sinc((1 / speed - 5.12 / taps) * time) * kaiser
        table[start : start + filters.size] = (filters / filters.sum(axis=1, keepdims=True)).ravel()
    return table


@inner
def margin_at(speed: float) -> int:
    """What `MARGIN` need be at this speed."""
    return int(_TAPS[_step_of(speed)]) // 2 + 2


@inner
def _step_of(speed: float) -> int:
    return min(max(math.ceil(12 * np.log2(speed) / _STEP_SEMITONES - 1e-6), 0), len(_TAPS) - 1)


@inner
def resample(
    table: np.ndarray,
    source: np.ndarray,
    start: float,
    speed: float,
    last_speed: float,
    sound: np.ndarray,
) -> None:
    """Fills `sound` from `source` at `start`, at a speed that goes evenly to `last_speed`."""
    step, bend = _step_of(max(speed, last_speed)), (last_speed - speed) / (2 * len(sound))
    taps, filters = _TAPS[step], table[_STARTS[step] :]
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


@inner
def resample_roughly(
    table: np.ndarray, source: np.ndarray, start: float, speed: float, sound: np.ndarray
) -> None:
    """For sound that is only measured: the nearest filter is taken, not a blend of two."""
    step = _step_of(speed)
    taps, filters = _TAPS[step], table[_STARTS[step] :]
    for i in range(len(sound)):
        whole, running = int((start + i * speed) * _PHASES + 0.5), splat(0)
        row, first = (whole & (_PHASES - 1)) * taps, (whole >> _PHASE_BITS) - (taps // 2 - 1)
        for tap in range(0, taps, LANES):
            running += load(source, first + tap) * load(filters, row + tap)
        sound[i] = total(running)
