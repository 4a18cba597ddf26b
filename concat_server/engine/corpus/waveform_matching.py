"""Finds where a segment's waveform is most like a given sound: roughly, then to the sample."""

import math

from concat_server.engine.corpus.reading import read_at_speed, read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.resampler import Resampler
from concat_server.engine.dsp.vectors import LAGS, correlate, dot, thin_out, thinning_taps
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Struct, aligned

_SLOW_RATE = 5512
_PIECE_S = 0.012  # What the exact search compares.
_INERTIA = 0.03  # Of likeness, at the end of the reach: among a note's periods, the nearest wins.
MOST_REACH = 1.5  # In hops.


class WaveformMatcher(Struct):
    corpus: CorpusView
    resampler: Resampler
    stride: int
    taps: Floats
    pattern: Floats  # The sound to find and the segment, at the slow rate.
    slow: Floats
    products: Floats
    piece: Floats
    # Of the last match.
    likeness: float  # Roughly: the correlation, whose sign is dropped.
    polarity: float  # Exactly: that sign,
    matched: Floats  # and the segment's sound from there on.

    def __init__(self, corpus: CorpusView, rate: float) -> None:
        self.corpus, hop = corpus, corpus.hop
        self.stride = stride = min(2 ** round(math.log2(rate / _SLOW_RATE)), LAGS // 2)
        lags = int(2 * MOST_REACH * hop / stride) + LAGS
        self.taps, self.pattern = thinning_taps(stride), aligned(2 * hop // stride)
        self.slow, self.products = aligned(2 * hop // stride + lags), aligned(lags)
        self.matched = aligned(min(2 ** round(math.log2(_PIECE_S * rate)), hop))
        self.piece = aligned(len(self.matched) + LAGS)
        self.resampler = Resampler(len(self.slow) * stride)


@kernel
def match_roughly(
    matcher: WaveformMatcher,
    sound: Floats,
    segment: int,
    start: float,
    speed: float,
    reach: float,
) -> float:
    """The place within `reach` hops of `start` from which the segment plays most like `sound`."""
    corpus, stride, taps = matcher.corpus, matcher.stride, matcher.taps
    pattern = matcher.pattern[: (len(sound) - len(taps)) // stride]
    half = max(int(reach * corpus.hop / stride), 1)
    products = matcher.products[: -(-2 * half // LAGS) * LAGS]
    slow, first = matcher.slow[: len(pattern) + len(products)], int(start - half * stride * speed)
    source = matcher.resampler.room[: int(len(slow) * stride * speed) + len(taps)]
    read_sound(corpus, segment, 0, first, source)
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
    matcher.likeness = math.sqrt(likeness / (dot(pattern, pattern) + 1e-20))
    return first + chosen * stride * speed


@kernel
def match_exactly(
    matcher: WaveformMatcher,
    sound: Floats,
    segment: int,
    start: float,
    speed: float,
    may_invert: bool,
) -> float:
    """Corrects a rough place by the start of `sound`."""
    piece, products = matcher.piece, matcher.products[:LAGS]
    first, length = start - LAGS // 2 * speed, len(piece) - LAGS
    read_at_speed(matcher.corpus, matcher.resampler, segment, 0, first, speed, speed, piece)
    correlate(sound[:length], piece, products)
    energy, best, chosen = dot(piece[:length], piece), -math.inf, 0
    for lag in range(LAGS):
        product = abs(products[lag]) if may_invert else products[lag]
        score = product / math.sqrt(max(energy, 1e-20))
        if score > best:
            best, chosen = score, lag
        energy += piece[lag + length] ** 2 - piece[lag] ** 2
    matcher.polarity = math.copysign(1.0, products[chosen])
    matcher.matched[:] = piece[chosen:]
    return first + chosen * speed
