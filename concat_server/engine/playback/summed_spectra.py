"""The voices' complex spectra, their sum, and how far that is from the input's."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.levels import HANN_POWER
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import (
    LANES,
    aligned,
    load,
    log,
    maximum,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.playback.voices import Voices

DOUBT = 0.5  # Phases move on between hops, so a cancellation is trusted only so far.
LOUDEST = 2.0  # RMS, against the input's. Sound above the analysed band would otherwise go free.
_NUDGES = np.array([-46, -23, 0, 23, 46]) / 2048  # Of a window: the starts that are tried.
_UNISON = 0.2  # The reward for adding in phase, which is steadier than any other angle.
_FLOOR = 0.001  # Of the mean magnitude.


class SummedSpectra(NamedTuple):
    parts: np.ndarray  # (voice, real and imaginary and power, width)
    whole: np.ndarray  # Their sum, likewise.
    wanted: np.ndarray  # The input's magnitudes, summing to one.
    gains: np.ndarray
    unit: np.ndarray  # One number: the mean square that a power of one in a bin stands for.
    turned: np.ndarray
    nudges: np.ndarray
    turns: np.ndarray  # (nudge, cosine and sine, width)
    bins: int


def new_summed_spectra(bins: int, window: int) -> SummedSpectra:
    width, nudges = -(-bins // LANES) * LANES, np.rint(_NUDGES * window)
    angles = 2 * np.pi * nudges[:, None] * np.arange(1, width + 1) / window
    turns = aligned(len(nudges), 2, width)
    turns[:, 0], turns[:, 1] = np.cos(angles), np.sin(angles)
    return SummedSpectra(
        aligned(MAX_VOICES, 3, width), aligned(3, width), aligned(width), np.zeros(MAX_VOICES),
        np.zeros(1), aligned(3, width), nudges, turns, bins,
    )  # fmt: skip


@inner
def unpack(sums: SummedSpectra, voices: Voices, spectra: np.ndarray, wander: float) -> None:
    """Lays the spectra out in lanes, with the gains that give each voice its share."""
    bins, wanted, mass = sums.bins, sums.wanted, np.float32(1e-9)
    heard = spectra[0, 1:]
    for at in range(bins):
        wanted[at] = math.sqrt(heard[at].real ** 2 + heard[at].imag ** 2)
        mass += wanted[at]
    sums.unit[0] = 2 * mass * mass / (HANN_POWER * voices.tapered.shape[1] ** 2)
    for at in range(bins):
        wanted[at] *= np.float32((1 - wander) / mass)
    for number in range(len(spectra) - 1):
        voice, own = voices.table[voices.playing[number]], spectra[number + 1, 1:]
        real, imaginary, power = (
            sums.parts[number, 0],
            sums.parts[number, 1],
            sums.parts[number, 2],
        )
        size = np.float32(1e-9)
        for at in range(bins):
            real[at], imaginary[at] = own[at].real / mass, own[at].imag / mass
            power[at] = real[at] ** 2 + imaginary[at] ** 2
            size += math.sqrt(power[at])
        gain = min((voice["share"] + 1e-3) / size, LOUDEST)
        sums.gains[number] = math.copysign(gain, voice["polarity"])
        for at in range(0, len(wanted), LANES):
            store(wanted, at, load(wanted, at) + splat(wander * gain) * root(load(power, at)))
    mass = np.float32(1e-9)
    for at in range(bins):
        mass += wanted[at]
    for at in range(bins):
        wanted[at] /= mass


@inner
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


@inner
def sum_parts(sums: SummedSpectra, count: int) -> None:
    sums.whole[:] = 0
    for number in range(count):
        change(sums.whole, sums.parts[number], 0.0, sums.gains[number])


@inner
def change(whole: np.ndarray, part: np.ndarray, before: float, after: float) -> None:
    width = whole.shape[1]
    for at in range(0, 3 * width, LANES):
        step = after - before if at < 2 * width else after * after - before * before
        store(whole, at, load(whole, at) + splat(step) * load(part, at))


@inner
def misfit_with(
    sums: SummedSpectra, part: np.ndarray, before: float, after: float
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
    return math.log(total(mass)) - total(likelihood), float(total(mass))


@inner
def nudge(sums: SummedSpectra, number: int) -> float:
    """Gives a new voice the polarity and start that suit the rest. Returns the samples moved."""
    part, gain = sums.parts[number], sums.gains[number]
    change(sums.whole, part, gain, 0.0)
    best, chosen = np.inf, 0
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


@inner
def _turn(part: np.ndarray, turn: np.ndarray, turned: np.ndarray) -> None:
    """A small shift in time is a turn of each bin's phase."""
    width = part.shape[1]
    for at in range(0, width, LANES):
        real, imaginary = load(part, at), load(part, width + at)
        cosine, sine = load(turn, at), load(turn, width + at)
        store(turned, at, real * cosine - imaginary * sine)
        store(turned, width + at, real * sine + imaginary * cosine)
        store(turned, 2 * width + at, load(part, 2 * width + at))


@inner
def support(sums: SummedSpectra, number: int) -> float:
    """How much of a voice's own waveform the other voices add to it. At -1 they cancel it."""
    own = product = splat(1e-30)
    for at in range(0, 2 * len(sums.wanted), LANES):
        sound = splat(sums.gains[number]) * load(sums.parts[number], at)
        own, product = own + sound * sound, product + sound * (load(sums.whole, at) - sound)
    return float(total(product) / total(own))


@inner
def likeness(sums: SummedSpectra, number: int) -> float:
    """Of a voice's magnitudes and those of the other voices' sum. It is 1 in unison."""
    width, part, gain = len(sums.wanted), sums.parts[number], splat(sums.gains[number])
    own = others = product = splat(1e-30)
    for at in range(0, width, LANES):
        real = load(sums.whole, at) - gain * load(part, at)
        imaginary = load(sums.whole, width + at) - gain * load(part, width + at)
        mine, theirs = load(part, 2 * width + at), real * real + imaginary * imaginary
        own, others, product = own + mine, others + theirs, product + root(mine * theirs)
    return float(total(product) / math.sqrt(total(own)) / math.sqrt(total(others)))


@inner
def power_in_phase(sums: SummedSpectra) -> float:
    """By how much the mean square of the sum exceeds that of its parts, in the analysed band."""
    whole, width, excess = sums.whole, len(sums.wanted), splat(0)
    for at in range(0, width, LANES):
        real, imaginary = load(whole, at), load(whole, width + at)
        excess += real * real + imaginary * imaginary - load(whole, 2 * width + at)
    return float(total(excess) * sums.unit[0])
