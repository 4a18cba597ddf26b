"""The voices' complex spectra, their sum, and how far that is from the input's."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.fft import Fft, magnitudes, transform
from concat_server.engine.dsp.vectors import HANN_POWER, scale, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, log, maximum, root, splat, store, total
from concat_server.engine.kernels.structs import (
    Doubles,
    Floats,
    Floats2D,
    Floats3D,
    Struct,
    aligned,
)
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.weighing.grains import Grains

DOUBT = 0.5  # Phases move on between hops, so a cancellation is trusted only so far.
LOUDEST = 2.0  # RMS, against the input's. Sound above the analysed band would otherwise go free.
_NUDGES = np.array([-46, -23, 0, 23, 46]) / 2048  # Of a window: the starts that are tried.
_UNISON = 0.2  # The reward for adding in phase, which is steadier than any other angle.
_FLOOR = 0.001  # Of the mean magnitude.


class SummedSpectra(Struct):
    fft: Fft
    bins: int
    parts: Floats3D  # (voice, real and imaginary and power, width)
    whole: Floats2D  # Their sum, likewise.
    wanted: Floats  # The input's magnitudes, summing to one.
    gains: Annotated[Doubles, MAX_VOICES]
    unit: float  # The mean square that a power of one in a bin stands for.
    turned: Floats2D
    nudges: Doubles
    turns: Floats3D  # (nudge, cosine and sine, width)

    def __init__(self, grains: Grains, bins: int) -> None:
        width, window = -(-bins // LANES) * LANES, len(grains.frame)
        self.fft, self.bins = Fft(grains.tapered.shape[1]), bins
        self.nudges = np.rint(_NUDGES * window)
        self.parts, self.wanted = aligned(MAX_VOICES, 3, width), aligned(width)
        (self.whole, self.turned) = aligned(2, 3, width)
        self.turns = aligned(len(_NUDGES), 2, width)
        angles = 2 * np.pi * self.nudges[:, None] * np.arange(1, width + 1) / window
        self.turns[:, 0], self.turns[:, 1] = np.cos(angles), np.sin(angles)


@kernel
def hear_wanted(sums: SummedSpectra, grains: Grains) -> None:
    magnitudes(sums.fft, grains.tapered[0], 1, sums.wanted[: sums.bins], sums.turned[0])


@kernel
def take_parts(sums: SummedSpectra, grains: Grains, wander: float) -> None:
    """After `hear_wanted`: the playing grains' spectra, with gains that give each its share."""
    wanted, mass = sums.wanted, sum_of(sums.wanted) + 1e-9
    sums.unit = 2 * mass * mass / (HANN_POWER * len(grains.tapered[0]) ** 2)
    scale(wanted, (1 - wander) / mass)
    for number in range(grains.count):
        grain, part, size = grains.playing[number], sums.parts[number], splat(0)
        transform(sums.fft, grains.tapered[number + 1], 1, part[0, : sums.bins], part[1])
        for at in range(0, len(wanted), LANES):
            real = load(part[0], at) * splat(1 / mass)
            imaginary = load(part[1], at) * splat(1 / mass)
            store(part[0], at, real)
            store(part[1], at, imaginary)
            store(part[2], at, real * real + imaginary * imaginary)
            size += root(load(part[2], at))
        gain = min((grain.share + 1e-3) / (total(size) + 1e-9), LOUDEST)
        sums.gains[number] = math.copysign(gain, grain.polarity)
        for at in range(0, len(wanted), LANES):
            store(wanted, at, load(wanted, at) + splat(wander * gain) * root(load(part[2], at)))
    scale(wanted, 1 / (sum_of(wanted) + 1e-9))


@kernel
def update_powers(sums: SummedSpectra, count: int) -> None:
    """A multiplicative update for voices whose powers add, as unrelated sounds' do."""
    width, parts = len(sums.wanted), sums.parts
    gains, weights = sums.gains, sums.turned
    for at in range(0, width, LANES):
        power = splat((_FLOOR / sums.bins) ** 2)
        for number in range(count):
            power += splat(gains[number] ** 2) * load(parts, (3 * number + 2) * width + at)
        store(weights, at, load(sums.wanted, at) / power)
        store(weights, width + at, splat(1) / root(power))
    for number in range(count):
        pull = mass = splat(1e-20)
        for at in range(0, width, LANES):
            power = load(parts, (3 * number + 2) * width + at)
            pull += power * load(weights, at)
            mass += power * load(weights, width + at)
        gain = min(max(abs(gains[number]) * total(pull) / total(mass), 1e-5), 2 * LOUDEST)
        gains[number] = math.copysign(gain, gains[number])


@kernel
def sum_parts(sums: SummedSpectra, count: int) -> None:
    sums.whole[:] = 0
    for number in range(count):
        change(sums.whole, sums.parts[number], 0.0, sums.gains[number])


@kernel
def change(whole: Floats2D, part: Floats2D, before: float, after: float) -> None:
    width = len(whole[0])
    for at in range(0, 3 * width, LANES):
        step = after - before if at < 2 * width else after * after - before * before
        store(whole, at, load(whole, at) + splat(step) * load(part, at))


@kernel
def misfit_with(
    sums: SummedSpectra, part: Floats2D, before: float, after: float
) -> tuple[float, float]:
    """With one part's gain changed: the divergence at the best overall gain, and the sum."""
    whole, width = sums.whole, len(sums.wanted)
    step, power_step = splat(after - before), splat(after * after - before * before)
    likelihood = mass = splat(0)
    least = splat((_FLOOR / sums.bins) ** 2)
    for at in range(0, width, LANES):
        real = load(whole, at) + step * load(part, at)
        imaginary = load(whole, width + at) + step * load(part, width + at)
        apart = load(whole, 2 * width + at) + power_step * load(part, 2 * width + at)
        size = root(maximum(real * real + imaginary * imaginary + splat(DOUBT) * apart, least))
        likelihood += load(sums.wanted, at) * log(size)
        mass += size
    return math.log(float(total(mass))) - total(likelihood), float(total(mass))


@kernel
def nudge(sums: SummedSpectra, number: int) -> float:
    """Gives a new voice the polarity and start that suit the rest. Returns the samples moved."""
    part, gain = sums.parts[number], sums.gains[number]
    change(sums.whole, part, gain, 0.0)
    best, chosen = math.inf, 0
    for choice in range(len(sums.nudges)):
        _turn(part, sums.turns[choice], sums.turned)
        for trial in (gain, -gain):
            misfit, size = misfit_with(sums, sums.turned, 0.0, trial)
            if misfit - _UNISON * math.log(size) < best:
                best, chosen = misfit - _UNISON * math.log(size), choice
                sums.gains[number] = trial
    _turn(part, sums.turns[chosen], part)
    change(sums.whole, part, 0.0, sums.gains[number])
    return float(sums.nudges[chosen])


@kernel
def _turn(part: Floats2D, turn: Floats2D, turned: Floats2D) -> None:
    """A small shift in time is a turn of each bin's phase."""
    width = len(part[0])
    for at in range(0, width, LANES):
        real, imaginary = load(part, at), load(part, width + at)
        cosine, sine = load(turn, at), load(turn, width + at)
        store(turned, at, real * cosine - imaginary * sine)
        store(turned, width + at, real * sine + imaginary * cosine)
        store(turned, 2 * width + at, load(part, 2 * width + at))


@kernel
def support(sums: SummedSpectra, number: int) -> float:
    """How much of a voice's own waveform the other voices add to it. At -1 they cancel it."""
    own = product = splat(1e-30)
    for at in range(0, 2 * len(sums.wanted), LANES):
        sound = splat(sums.gains[number]) * load(sums.parts[number], at)
        own, product = own + sound * sound, product + sound * (load(sums.whole, at) - sound)
    return float(total(product) / total(own))


@kernel
def power_in_phase(sums: SummedSpectra) -> float:
    """By how much the mean square of the sum exceeds that of its parts, in the analysed band."""
    whole, width, excess = sums.whole, len(sums.wanted), splat(0)
    for at in range(0, width, LANES):
        real, imaginary = load(whole, at), load(whole, width + at)
        excess += real * real + imaginary * imaginary - load(whole, 2 * width + at)
    return float(total(excess) * sums.unit)
