"""Kernels that put a batch of the input into a rolling corpus, and describe it."""

import math

import numpy as np

from concat_server.engine.corpus.search_index import BANDS, BRANCHES, DEPTH, FIRST_LEAF
from concat_server.engine.corpus.tables import FULL_SCALE
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, load, log, maximum, splat, store
from concat_server.engine.parameters import AXES

BRIGHTNESS, NOISINESS, PITCH, LOUDNESS, TIME, DRIFT = range(len(AXES) + 1)  # Rows of traits.
_PEAK, _MOST_GAIN, _RECOVERY = 0.9, 100.0, 1.1  # It is levelled, as a file is normalised.
_DULLEST_HZ, _PUREST = 20.0, 0.001  # Traits are ranked by their logarithms, which need a floor.
_DRIFT_HOPS = 2


@kernel
def write_batch(
    left: np.ndarray,
    right: np.ndarray,
    gain: float,
    audio: np.ndarray,
    at: int,
    lap: int,
    hop: int,
    room: np.ndarray,
) -> float:
    """Writes the first of two batches of input at sample `at` of each lap.

    Its gain glides from `gain`, unless that is 0, to the one that is returned. A fade follows it,
    in case a fast grain reads that far.
    """
    frames, peaks, peak = len(left) // 2, splat(0), _PEAK / _MOST_GAIN
    for i in range(0, len(left), LANES):
        one, other = load(left, i), load(right, i)
        low = maximum(splat(0) - one, splat(0) - other)
        peaks = maximum(peaks, maximum(maximum(one, other), low))
    store(room, 0, peaks)
    for lane in range(LANES):
        peak = max(peak, room[lane])
    goal = min(_PEAK / peak, gain * _RECOVERY if gain else _MOST_GAIN)
    for side in range(len(audio)):
        heard, also = right if side else left, right if side or len(audio) == 1 else left
        for start in range(at % lap, audio.shape[1], lap):
            _level(heard, also, gain or goal, goal, audio[side, start:][:frames])
        for start in range((at + frames) % lap, audio.shape[1], lap):
            _level(heard[frames:], also[frames:], goal, 0.0, audio[side, start:][:hop])
            rest = audio[side, start + hop : start + frames]
            for i in range(len(rest)):
                rest[i] = 0
    return goal


@inner
def _level(one: np.ndarray, other: np.ndarray, gain: float, goal: float, out: np.ndarray) -> None:
    first, step = (
        np.float32(FULL_SCALE / 2 * gain),
        np.float32(FULL_SCALE / 2 * (goal - gain) / len(out)),
    )
    for i in range(len(out)):
        out[i] = np.int32((one[i] + other[i]) * (first + step * np.float32(np.int32(i))))


@kernel
def read_mid(audio: np.ndarray, end: int, mid: np.ndarray) -> None:
    left, right = audio[0, end - len(mid) :], audio[-1, end - len(mid) :]
    for i in range(len(mid)):
        mid[i] = (np.float32(left[i]) + np.float32(right[i])) * np.float32(0.5 / FULL_SCALE)


@kernel
def store_windows(
    rows: np.ndarray, mid: np.ndarray, hop: int, slot: int, spectra: np.ndarray, windows: np.ndarray
) -> None:
    """From `slot` on. `rows` are the spectra of the windows that end with `mid`."""
    for number in range(len(rows)):
        end, window = len(mid) - (len(rows) - 1 - number) * hop, windows[slot + number]
        window["total"] = _sum(rows[number])
        window["rms"] = math.sqrt(mean_square(mid[end - 2 * hop : end]))
        _round(rows[number], spectra[slot + number])


@kernel
def sketch_windows(
    rows: np.ndarray,
    bands: np.ndarray,
    leaves: np.ndarray,
    centres: np.ndarray,
    sketches: np.ndarray,
    drifts: np.ndarray,
) -> None:
    """Makes each the centre of its leaf. `bands` has the band of each bin."""
    for number in range(len(rows)):
        row, sketch, node = rows[number], sketches[number], FIRST_LEAF + leaves[number]
        for band in range(BANDS):
            sketch[band] = 0
        for at in range(len(bands)):
            sketch[bands[at]] += row[at]
        scale = np.float32(1 / (_sum(sketch) + 1e-20))
        for band in range(BANDS):
            sketch[band] = math.sqrt(sketch[band] * scale)
        for _ in range(DEPTH):  # Enough of a tree for `transpose` to try its speeds on.
            _round(sketch, centres[node])
            node = (node - 1) // BRANCHES
    for number in range(len(rows)):
        later = sketches[min(number + _DRIFT_HOPS, len(rows) - 1)]
        drifts[number] = 1 - _product(sketches[number], later)


@kernel
def measure_colours(
    rows: np.ndarray,
    hz: np.ndarray,
    treble: np.ndarray,
    treble_hz: np.ndarray,
    group: int,
    logs: np.ndarray,
    traits: np.ndarray,
    place: int,
) -> None:
    """Brightness and noisiness, as for a file. librosa has no place on this thread."""
    for number in range(len(rows)):
        row, flatness, mass = rows[number], 0.0, 1e-20
        moment = _product(hz, row) + _product(treble_hz, treble[number])
        brightness = moment / (_sum(row) + _sum(treble[number]) + 1e-20)
        for at in range(0, len(row), LANES):
            store(logs, at, log(load(row, at) + splat(1e-10)))
        for at in range(0, len(hz) - group + 1, group):
            # A group's geometric mean is its flatness, weighted by its level.
            flatness += group * math.exp(np.float32(_sum(logs[at : at + group]) / group))
            mass += _sum(row[at : at + group])
        traits[BRIGHTNESS, place + number] = max(brightness, _DULLEST_HZ)
        traits[NOISINESS, place + number] = min(max(flatness / mass, _PUREST), 1.0)


@inner
def _sum(values: np.ndarray) -> float:
    running = np.float32(0)
    for at in range(len(values)):
        running += values[at]
    return float(running)


@inner
def _product(values: np.ndarray, others: np.ndarray) -> float:
    running = np.float32(0)
    for at in range(len(values)):
        running += values[at] * others[at]
    return float(running)


@inner
def _round(values: np.ndarray, halves: np.ndarray) -> None:
    """To bfloat16."""
    for at in range(len(values)):
        halves[at] = (np.float32(values[at]).view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)
