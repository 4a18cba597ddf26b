"""Finds where a take's waveform is most like a given sound: roughly, and then to the sample."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.playing import play_sound
from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.correlation import LAGS, correlate, dot, thin_out, thinning_taps
from concat_server.engine.dsp.resampler import MARGIN, MAX_SPEED, sinc_table
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import aligned

_SLOW_RATE = 5512
_PIECE_S = 0.012  # What the exact search compares.
_INERTIA = 0.03  # Of likeness, at the end of the reach: among a note's periods, the nearest wins.
MOST_REACH = 1.5  # In hops.


class WaveformMatcher(NamedTuple):
    stride: int
    taps: np.ndarray
    pattern: np.ndarray  # The sound to find and the take, at the slow rate.
    slow: np.ndarray
    products: np.ndarray
    piece: np.ndarray
    room: np.ndarray
    sincs: np.ndarray


def new_waveform_matcher(rate: int, hop: int) -> WaveformMatcher:
    stride = min(2 ** round(math.log2(rate / _SLOW_RATE)), LAGS // 2)
    lags = int(2 * MOST_REACH * hop / stride) + LAGS
    piece = min(2 ** round(math.log2(_PIECE_S * rate)), hop)
    slow = 2 * hop // stride + lags
    return WaveformMatcher(
        stride, thinning_taps(stride), aligned(2 * hop // stride), aligned(slow), aligned(lags),
        aligned(piece + LAGS), aligned(MAX_SPEED * slow * stride + 2 * MARGIN), sinc_table(),
    )  # fmt: skip


@inner
def match_roughly(
    matcher: WaveformMatcher,
    sound: np.ndarray,
    corpus: CorpusView,
    take: int,
    start: float,
    speed: float,
    reach: float,
) -> tuple[float, float]:
    """The place within `reach` hops of `start` from which the take plays most like `sound`.

    With it comes their correlation there, whose sign is dropped.
    """
    stride, taps = matcher.stride, matcher.taps
    pattern = matcher.pattern[: (len(sound) - len(taps)) // stride]
    half = max(int(reach * corpus.hop / stride), 1)
    products = matcher.products[: -(-2 * half // LAGS) * LAGS]
    slow, first = matcher.slow[: len(pattern) + len(products)], int(start - half * stride * speed)
    source = matcher.room[: int(len(slow) * stride * speed) + len(taps)]
    read_sound(corpus, take, 0, first, source)
    thin_out(source, stride * speed, taps, slow)
    thin_out(sound, float(stride), taps, pattern)
    correlate(pattern, slow, products)
    energy, least = dot(slow[: len(pattern)], slow), 1e-4 * dot(slow, slow) + 1e-20
    best, chosen, likeness = -1.0, 0, 0.0
    for lag in range(2 * half):
        square = products[lag] ** 2 / (max(energy, 0.0) + least)
        score = square * (1 - 2 * _INERTIA * abs(lag - half) / half)
        if score > best:
            best, chosen, likeness = score, lag, square
        energy += slow[lag + len(pattern)] ** 2 - slow[lag] ** 2
    return first + chosen * stride * speed, math.sqrt(likeness / (dot(pattern, pattern) + 1e-20))


@inner
def match_exactly(
    matcher: WaveformMatcher,
    sound: np.ndarray,
    corpus: CorpusView,
    take: int,
    start: float,
    speed: float,
    may_invert: bool,
) -> tuple[float, float, np.ndarray]:
    """Corrects a rough place by the start of `sound`. Adds the polarity, and the take's sound."""
    piece, products = matcher.piece, matcher.products[:LAGS]
    first, length = start - LAGS // 2 * speed, len(piece) - LAGS
    play_sound(corpus, take, 0, first, speed, speed, matcher.sincs, matcher.room, piece)
    correlate(sound[:length], piece, products)
    energy, best, chosen = dot(piece[:length], piece), -np.inf, 0
    for lag in range(LAGS):
        product = abs(products[lag]) if may_invert else products[lag]
        score = product / math.sqrt(max(energy, 1e-20))
        if score > best:
            best, chosen = score, lag
        energy += piece[lag + length] ** 2 - piece[lag] ** 2
    polarity = math.copysign(1.0, products[chosen])
    return first + chosen * speed, polarity, piece[chosen : chosen + length]
