"""Band-limited playback at any speed from a quarter to four times, by windowed sinc."""

import functools
import math

import numpy as np

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, total
from concat_server.engine.parameters import MAX_SHIFT_SEMITONES

MAX_SPEED = 4
MAX_TAPS = 32 * MAX_SPEED
MARGIN = MAX_TAPS // 2 + 2  # Samples that a source needs on both sides of what is played.
_PHASES = 64
_STEP_SEMITONES = 2  # The cut-off falls in steps as the speed rises.


@functools.cache
def sinc_table() -> np.ndarray:
    """Filters by (speed step, fraction of a sample, tap)."""
    table = np.zeros((MAX_SHIFT_SEMITONES // _STEP_SEMITONES + 1, _PHASES + 1, MAX_TAPS))
    for step, filters in enumerate(table):
        taps = _taps(step)
        time = np.arange(taps) - (taps // 2 - 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        # 0.84 of Nyquist leaves room for the slope, so that aliases are about 80 dB down.
        cutoff = 0.84 * 2 ** (-step * _STEP_SEMITONES / 12)
        kaiser = np.i0(8 * np.sqrt(np.maximum(1 - (2 * time / taps) ** 2, 0)))
        filters[:, :taps] = np.sinc(cutoff * time) * kaiser
    return (table / table.sum(axis=2, keepdims=True)).astype(np.float32)


@kernel
def _taps(step: int) -> int:
    return LANES * math.ceil(32 * 2.0 ** (step * _STEP_SEMITONES / 12) / LANES - 1e-9)


@kernel
def resample(
    table: np.ndarray, source: np.ndarray, start: float, speed: float, sound: np.ndarray
) -> None:
    """sound[i] = source at start + i × speed."""
    step = min(max(math.ceil(12 * np.log2(speed) / _STEP_SEMITONES - 1e-6), 0), len(table) - 1)
    taps, filters = _taps(step), table[step]
    for i in range(len(sound)):
        position = start + i * speed
        whole = int(position)
        phase = (position - whole) * _PHASES
        row, first = int(phase) * MAX_TAPS, whole - (taps // 2 - 1)
        early = late = splat(0)
        for tap in range(0, taps, LANES):
            samples = load(source, first + tap)
            early += samples * load(filters, row + tap)
            late += samples * load(filters, row + MAX_TAPS + tap)
        sound[i] = total(early + (late - early) * splat(phase - int(phase)))
