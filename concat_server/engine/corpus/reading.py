"""Kernels that read spectra and sound out of a corpus."""

import numpy as np

from concat_server.engine.corpus.tables import FULL_SCALE, CorpusView
from concat_server.engine.kernels.intrinsics import array_at, prefetch
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, load, load_bfloat, splat, store

_CACHE_LINE = 64


@inner
def spectrum_address(corpus: CorpusView, window: int) -> int:
    take = corpus.takes[corpus.windows[window]["take"]]
    return take["spectra"] + 2 * corpus.width * (window - take["first"])


@inner
def expect_window(corpus: CorpusView, window: int) -> None:
    prefetch(np.int64(corpus.windows.ctypes.data) + window * corpus.windows.itemsize)


@inner
def expect_start(corpus: CorpusView, window: int) -> None:
    """Has the processor find the pages of the next few spectra, which is most of the wait."""
    address = spectrum_address(corpus, window)
    prefetch(address)
    prefetch(address + 8 * corpus.width)


@inner
def expect_spectrum(corpus: CorpusView, window: int) -> None:
    """Asks memory ahead of time: in a long corpus the wait would cost more than the arithmetic."""
    address = spectrum_address(corpus, window)
    for line in range(0, 2 * corpus.width, _CACHE_LINE):
        prefetch(address + line)


@inner
def read_spectrum(corpus: CorpusView, window: int, row: np.ndarray) -> None:
    address = spectrum_address(corpus, window)
    for at in range(0, corpus.width, LANES):
        store(row, at, load_bfloat(address + 2 * at))


@inner
def add_spectrum(corpus: CorpusView, window: int, gain: float, row: np.ndarray) -> None:
    address = spectrum_address(corpus, window)
    for at in range(0, corpus.width, LANES):
        store(row, at, load(row, at) + splat(gain) * load_bfloat(address + 2 * at))


@inner
def read_sound(
    corpus: CorpusView, take_number: int, channel: int, start: int, sound: np.ndarray
) -> None:
    """Fills `sound` from sample `start` of a take, with silence beyond its ends."""
    take = corpus.takes[take_number]
    frames = take["frames"]
    address = take["audio"] + 2 * frames * min(channel, take["channels"] - 1)
    begin = min(max(-start, 0), len(sound))
    end = max(min(frames - start, len(sound)), begin)
    samples = array_at(address + 2 * (start + begin), end - begin, np.int16)
    inside = sound[begin:end]
    sound[:begin] = 0
    for i in range(len(inside)):
        inside[i] = np.float32(samples[i]) * np.float32(1 / FULL_SCALE)
    sound[end:] = 0
