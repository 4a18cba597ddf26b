"""Kernels that read spectra and sound out of a corpus."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.tables import FULL_SCALE, CorpusView
from concat_server.engine.dsp.resampler import Resampler, margin_of, resample, sincs_for
from concat_server.engine.kernels.intrinsics import address_of, caster, prefetch
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.simd import LANES, load, load_bfloat, splat, store
from concat_server.engine.kernels.structs import Floats

_CACHE_LINE = 64
_samples_at = caster(Annotated[np.ndarray, np.int16, 1])


@inline
def spectrum_address(corpus: CorpusView, window: int) -> int:
    segment = corpus.segments[corpus.windows[window].segment]
    return segment.spectra + 2 * corpus.width * (window - segment.first)


@kernel
def expect_start(corpus: CorpusView, window: int) -> None:
    """Has the processor find the pages of the next few spectra, which is most of the wait."""
    address = spectrum_address(corpus, window)
    prefetch(address)
    prefetch(address + 8 * corpus.width)
    prefetch(address_of(corpus.windows[window + 3]))  # A prefetch past the end does no harm.


@kernel
def expect_spectrum(corpus: CorpusView, window: int) -> None:
    """Asks memory ahead of time: in a long corpus the wait would cost more than the arithmetic."""
    address = spectrum_address(corpus, window)
    for line in range(0, 2 * corpus.width, _CACHE_LINE):
        prefetch(address + line)


@kernel
def read_spectrum(corpus: CorpusView, window: int, row: Floats) -> None:
    address = spectrum_address(corpus, window)
    for at in range(0, corpus.width, LANES):
        store(row, at, load_bfloat(address + 2 * at))


@kernel
def add_spectrum(corpus: CorpusView, window: int, gain: float, row: Floats) -> None:
    address = spectrum_address(corpus, window)
    for at in range(0, corpus.width, LANES):
        store(row, at, load(row, at) + splat(gain) * load_bfloat(address + 2 * at))


@kernel
def read_sound(corpus: CorpusView, number: int, channel: int, start: int, sound: Floats) -> None:
    """Fills `sound` from sample `start` of a segment, with silence beyond its ends."""
    segment = corpus.segments[number]
    frames = segment.frames
    address = segment.audio + 2 * frames * min(channel, segment.channels - 1)
    begin = min(max(-start, 0), len(sound))
    end = max(min(frames - start, len(sound)), begin)
    samples = _samples_at(address + 2 * (start + begin), end - begin)
    inside = sound[begin:end]
    sound[:begin] = 0
    for i in range(len(inside)):
        inside[i] = np.float32(samples[i]) * np.float32(1 / FULL_SCALE)
    sound[end:] = 0


@kernel
def read_at_speed(
    corpus: CorpusView,
    resampler: Resampler,
    segment: int,
    channel: int,
    cursor: float,
    speed: float,
    last_speed: float,
    sound: Floats,
) -> None:
    """Fills `sound` from sample `cursor` of a segment. As it was recorded, it is not resampled."""
    if speed == 1 and last_speed == 1 and cursor == int(cursor):
        read_sound(corpus, segment, channel, int(cursor), sound)
        return
    sincs = sincs_for(resampler, max(speed, last_speed))
    start = math.floor(cursor) - margin_of(sincs)
    source = resampler.room[: int(len(sound) * max(speed, last_speed)) + 2 * margin_of(sincs)]
    read_sound(corpus, segment, channel, start, source)
    resample(sincs, source, cursor - start, speed, last_speed, sound)
