"""The gains at which a few spectra add up closest to a target, by KL divergence."""

import numpy as np

from concat_server.engine.corpus.reading import read_spectrum
from concat_server.engine.corpus.tables import QUIET_RMS, CorpusView
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, log, splat, total
from concat_server.engine.kernels.structs import Floats, Floats2D, SmallInts, Struct, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.kl_gradient import kl_gradient

QUIET_PENALTY = 0.1  # The paper's α.
TINY = 1e-12  # Far below hearing, and far above the denormals that slow a processor down.


class KlFit(Struct):
    """One small problem: a row, its sum, its α and its gain for each voice."""

    rows: Floats2D
    totals: Floats
    penalties: Floats
    gains: Floats
    sums: Floats

    def __init__(self, width: int) -> None:
        self.rows = aligned(MAX_VOICES, width)
        self.totals, self.penalties, self.gains, self.sums = aligned(4, MAX_VOICES)


@kernel
def pose(fit: KlFit, corpus: CorpusView, windows: SmallInts) -> None:
    """Sets the problem up for these corpus windows, with every gain at one."""
    for voice in range(len(windows)):
        window = corpus.windows[windows[voice]]
        read_spectrum(corpus, windows[voice], fit.rows[voice])
        fit.totals[voice] = window.total
        fit.penalties[voice] = QUIET_PENALTY if window.rms < QUIET_RMS else 0
        fit.gains[voice] = 1


@kernel
def solve(fit: KlFit, voices: int, target: Floats, iterations: int, tolerance: float) -> None:
    """Multiplicative updates, ending early once one gains less than `tolerance` in divergence."""
    gains, sums = fit.gains, fit.sums
    for _ in range(iterations):
        kl_gradient(fit.rows, gains, target, voices, sums)
        progress = np.float32(0)
        for voice in range(voices):
            mass = fit.totals[voice] + fit.penalties[voice] * gains[voice] + np.float32(TINY)
            factor = sums[voice] / mass
            step = factor - np.float32(1)
            progress += mass * gains[voice] * step * step / (factor + np.float32(1))
            gains[voice] = max(gains[voice] * factor, np.float32(TINY))
        if progress < tolerance:
            break


@kernel
def divergence(fit: KlFit, voices: int, target: Floats) -> float:
    """The KL divergence of the mixture from `target`, summed over bins, with the quiet penalty."""
    width, tiny, running = len(target), splat(TINY), splat(0)
    for at in range(0, width, 2 * LANES):
        a = b = tiny
        for voice in range(voices):
            gain, row = splat(fit.gains[voice]), voice * width + at
            a += gain * load(fit.rows, row)
            b += gain * load(fit.rows, row + LANES)
        wanted = load(target, at)
        running += wanted * log(wanted / a + tiny) + (a - wanted)
        wanted = load(target, at + LANES)
        running += wanted * log(wanted / b + tiny) + (b - wanted)
    loss = float(total(running))
    for voice in range(voices):
        loss += 0.5 * (fit.penalties[voice] * fit.gains[voice]) ** 2
    return loss
