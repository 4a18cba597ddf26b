"""The FFT of a real frame, for kernels.

The frame's even and odd samples make a complex one of half the length, which is laid out sixteen
wide. Its columns are transformed, and after a transposition its rows, so each step fills the lanes.
"""

import numpy as np

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.kernels.structs import Floats, Floats2D, Floats3D, Struct, aligned


class Fft(Struct):
    stuffed: Floats  # For a frame too short for the lanes. Zeros between its samples change no bin.
    work: Floats3D  # (two to go back and forth between, real and imaginary, bin)
    turns: Floats2D  # The cosine and the sine of each bin's turn in a sample.
    twiddles: Floats2D

    def __init__(self, length: int) -> None:
        half = max(length // 2, LANES * LANES)
        self.stuffed, self.work = aligned(2 * half), aligned(2, 2, half + LANES)
        turns = np.pi * np.arange(half + 1) / half
        twiddles = 2 * np.pi * np.outer(range(LANES), range(half // LANES)).ravel() / half
        self.turns, self.twiddles = (
            np.array([np.cos(angles), np.sin(angles)], np.float32) for angles in (turns, twiddles)
        )


@kernel
def transform(fft: Fft, frame: Floats, first: int, real: Floats, imaginary: Floats) -> None:
    """Fills `real`, and as much of `imaginary`, with the bins from `first` on."""
    half, stride = len(fft.stuffed) // 2, len(fft.stuffed) // len(frame)
    if stride > 1:
        for i in range(len(frame)):
            fft.stuffed[i * stride] = frame[i]
        frame = fft.stuffed
    x, y = fft.work[0, 0], fft.work[0, 1]
    for i in range(half):
        x[i], y[i] = frame[2 * i], frame[2 * i + 1]
    side, rows = _transform_columns(fft, 0, LANES), half // LANES
    before, after, twiddles = fft.work[side], fft.work[1 - side], fft.twiddles
    for at in range(0, half, rows):
        column = at // rows
        for row in range(rows):
            after[0, at + row] = before[0, row * LANES + column]
            after[1, at + row] = before[1, row * LANES + column]
    for at in range(0, half, LANES):
        a, b = load(after[0], at), load(after[1], at)
        cosine, sine = load(twiddles[0], at), load(twiddles[1], at)
        store(after[0], at, a * cosine + b * sine)
        store(after[1], at, b * cosine - a * sine)
    side = _transform_columns(fft, 1 - side, rows)
    x, y, cosines, sines = fft.work[side, 0], fft.work[side, 1], fft.turns[0], fft.turns[1]
    x[half], y[half], halved = x[0], y[0], np.float32(0.5)
    for i in range(len(real)):
        k = first + i
        odd_x, odd_y = y[k] + y[half - k], x[half - k] - x[k]
        real[i] = halved * (x[k] + x[half - k] + cosines[k] * odd_x + sines[k] * odd_y)
        imaginary[i] = halved * (y[k] - y[half - k] + cosines[k] * odd_y - sines[k] * odd_x)


@kernel
def _transform_columns(fft: Fft, side: int, width: int) -> int:
    """By Stockham's passes, which need no reordering. Returns the side that has the result."""
    reach = len(fft.stuffed) // 4
    while width <= reach:
        x, y, new_x = fft.work[side, 0], fft.work[side, 1], fft.work[1 - side, 0]
        new_y = fft.work[1 - side, 1]
        for at in range(0, reach, LANES):
            row = at & -width
            cosine, sine = splat(fft.turns[0, 2 * row]), splat(fft.turns[1, 2 * row])
            a, b, c, d = load(x, at), load(y, at), load(x, at + reach), load(y, at + reach)
            store(new_x, at + row, a + c)
            store(new_y, at + row, b + d)
            store(new_x, at + row + width, (a - c) * cosine + (b - d) * sine)
            store(new_y, at + row + width, (b - d) * cosine - (a - c) * sine)
        side, width = 1 - side, 2 * width
    return side


@kernel
def magnitudes(fft: Fft, frame: Floats, first: int, sizes: Floats, room: Floats) -> None:
    """Fills `sizes` from bin `first` on. `room` is at least as long."""
    transform(fft, frame, first, sizes, room)
    for i in range(len(sizes)):
        sizes[i] = np.sqrt(sizes[i] * sizes[i] + room[i] * room[i])
