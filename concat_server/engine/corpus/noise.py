"""A corpus made up on the spot, for trying the engine with none at hand."""

import numpy as np

from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.corpus.search_index import (
    BANDS,
    FIRST_LEAF,
    LEAVES,
    NOTE_STEPS,
    Hint,
    Index,
)
from concat_server.engine.corpus.tables import (
    FULL_SCALE,
    WHOLE_SHARE,
    Attack,
    Segment,
    Window,
    to_bfloat,
)
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.parameters import AXES

_WINDOWS, _RMS = 48, 0.1


def of_noise(analysis: Analysis) -> Corpus:
    """One segment, all of it in the index's first leaf."""
    extractor, hop, numbers = FeatureExtractor(analysis), analysis.hop, np.arange(_WINDOWS)
    sound = np.random.default_rng(0).normal(0, _RMS, extractor.span + _WINDOWS * hop)
    frames = np.lib.stride_tricks.sliding_window_view(sound.astype(np.float32), extractor.span)
    spectra = np.zeros((_WINDOWS, extractor.width), np.float32)
    extractor.describe(frames[hop::hop], spectra)
    audio = (sound[extractor.span :] * FULL_SCALE).astype(np.int16)
    windows, hints = np.zeros(_WINDOWS, Window.dtype), np.zeros(_WINDOWS, Hint.dtype)
    windows["left"], windows["total"], windows["rms"] = numbers[::-1], spectra.sum(axis=1), _RMS
    hints["life"] = hints["sound_hops"] = _WINDOWS - numbers
    centres = np.zeros((FIRST_LEAF + LEAVES, BANDS), np.float32)
    centres[: FIRST_LEAF + 1] = BANDS**-0.5
    starts = np.minimum(np.arange(LEAVES + 1, dtype=np.int32), 1) * np.int32(_WINDOWS)
    members, no_notes = numbers.astype(np.int32), np.zeros(NOTE_STEPS + 1, np.int32)
    windows["noise"] = WHOLE_SHARE
    return Corpus(
        analysis,
        files=["noise"],
        banks=[np.concatenate([audio.view(np.uint8), to_bfloat(spectra).view(np.uint8).ravel()])],
        segments=np.array(
            [(0, _WINDOWS, len(audio), 1, 0, 0, audio.nbytes, 0, 0, 1, 1, 1)], Segment.dtype
        ),
        windows=windows,
        index=Index(to_bfloat(centres), starts, members, hints, no_notes, members[:0]),
        ranks=np.zeros((len(AXES), _WINDOWS), np.uint16),
        attacks=np.zeros(0, Attack.dtype),
    )
