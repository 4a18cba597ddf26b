"""The offline NMF musaicing of Driedger, Prätzlich and Müller ("Let It Bee", 2015).

It follows section 2 of the Concatenator paper, which compares itself with this method.
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from concat_server.corpus.memory_budget import OverBudgetError, budget_bytes, size_text
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.reading import read_sound, read_spectrum
from concat_server.engine.dsp.features import FeatureExtractor, hann
from concat_server.engine.dsp.vectors import HANN_POWER
from concat_server.engine.parameters import Settings
from concat_server.engine.voices.pool import GrainReport
from concat_server.offline.render import Rendering
from concat_server.system.clock import cpu_clock_s

ITERATIONS = 50
CONTINUITY = 3  # The paper's c: hops to either side over which an activation is spread.
_COPIES = 4  # Of the activation matrix, alive at once.
_NEGLIGIBLE = 1e-20


def memory_bytes(corpus: Corpus, frames: int) -> int:
    windows, hops = len(corpus.view.windows), frames // corpus.analysis.hop + 2
    return 4 * windows * (_COPIES * hops + corpus.view.width)


def render_driedger(
    sound: np.ndarray,
    corpus: Corpus,
    settings: Settings,
    *,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Rendering:
    """Like `render`. Of the live knobs, only polyphony, repeat_gap and iterations count."""
    if (needed := memory_bytes(corpus, len(sound))) > (budget := budget_bytes()):
        raise OverBudgetError(
            f"Driedger's method would need about {size_text(needed)} of memory for "
            f"{corpus.seconds:.0f} s of corpus and this input, and {size_text(budget)} can be "
            "spared; shorten either, or use the particle filter"
        )
    started, cpu_started = time.perf_counter(), cpu_clock_s()
    analysis, random = corpus.analysis, np.random.default_rng(seed)
    extractor, hop = FeatureExtractor(analysis), analysis.hop
    templates = np.zeros((len(corpus.view.windows), extractor.width), np.float32)
    for window in corpus.index.members:  # Which leaves out the silences.
        read_spectrum(corpus.view, int(window), templates[window])
    sides = (
        [sound[:, 0], sound[:, -1]] if analysis.stereo == "independent" else [sound.mean(axis=1)]
    )
    outputs, grains = [], []
    for side in sides:
        padded = np.pad(side, (extractor.span - hop, 2 * hop))
        frames = sliding_window_view(padded, extractor.span)[::hop]
        target = np.zeros((len(frames), extractor.width), np.float32)
        extractor.describe(frames, target)
        segments = corpus.view.windows["segment"]
        output, played = _mix(
            corpus, activate(templates, target, segments, settings, random, progress)
        )
        outputs.append(output[:, hop : hop + len(sound)])
        grains.append(played)
    hop_ms = np.full(len(target), 1000 * (time.perf_counter() - started) / len(target))
    cpu = (cpu_clock_s() - cpu_started) * analysis.rate / len(sound)
    return Rendering(np.concatenate(outputs).T, np.concatenate(grains, axis=1), hop, hop_ms, cpu)


def activate(
    templates: np.ndarray,
    target: np.ndarray,
    segments: np.ndarray,
    settings: Settings,
    random: np.random.Generator,
    progress: Callable[[int, int], None] | None = None,
) -> np.ndarray:
    """Activations (hops, windows). The three constraints harden as the iterations go on."""
    gains = random.random((len(target), len(templates)), np.float32)
    totals, voices = templates.sum(axis=1) + 1e-12, min(settings.polyphony, len(templates))
    for iteration in range(settings.iterations):
        shrink = np.float32(1 - (iteration + 1) / settings.iterations)
        nearby = scipy.ndimage.maximum_filter1d(gains, 2 * settings.repeat_gap + 1, axis=0)
        np.multiply(gains, shrink, out=gains, where=gains < nearby)
        del nearby
        least = np.partition(gains, -voices, axis=1)[:, [-voices]]
        np.multiply(gains, shrink, out=gains, where=gains < least)
        spread = gains.copy()
        for step in range(1, CONTINUITY + 1):
            same_segment = segments[step:] == segments[:-step]
            spread[step:, step:] += gains[:-step, :-step] * same_segment
            spread[:-step, :-step] += gains[step:, step:] * same_segment
        gains = spread
        gains *= (target / (gains @ templates + 1e-12)) @ templates.T
        gains /= totals
        gains[gains < _NEGLIGIBLE] = 0  # Denormals would slow the products a hundredfold.
        if progress:
            progress(iteration + 1, settings.iterations)
    return gains


def _mix(corpus: Corpus, activations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sound (sides, samples), a hop late, and its grains."""
    hop, sides = corpus.analysis.hop, 2 if corpus.analysis.stereo == "linked" else 1
    voices = max(np.count_nonzero(activations, axis=1).max(), 1)
    grains = np.zeros((len(activations), voices), GrainReport.dtype)
    sound = np.zeros((sides, (len(activations) + 1) * hop), np.float32)
    view, taper, frame = corpus.view, hann(2 * hop), np.zeros((sides, 2 * hop), np.float32)
    for number, gains in enumerate(activations):
        for voice, window in enumerate(np.flatnonzero(gains)):
            segment = view.windows["segment"][window]
            start = (window - view.segments["first"][segment] - 1) * hop
            for side in range(sides):
                read_sound(view, segment, side, start, frame[side])
            frame *= gains[window] * taper
            sound[:, number * hop :][:, : 2 * hop] += frame
            level = np.sqrt(np.square(frame).mean() / HANN_POWER)
            grains[number, voice] = window, window * hop, gains[window], level
    return sound, grains
