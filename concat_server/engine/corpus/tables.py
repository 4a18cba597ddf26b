"""A corpus's tables, which point into banks of samples and spectra.

A *segment* is one unbroken stretch of sound. Its window k is centred on its sample k × hop. In its
bank it has its channels one after the other as int16, peak-normalised, and a row of spectrum for
each window as bfloat16: half the memory of float32, and a single shift to widen.
"""

from typing import Annotated

import numpy as np

from concat_server.engine.dsp.attacks import ATTACK_BANDS
from concat_server.engine.kernels.structs import Floats2D, Struct

FULL_SCALE = 32767
QUIET_RMS = 10 ** (-50 / 20)
PARTIALS, WHOLE_SHARE = 8, 255


class Segment(Struct):
    first: int  # Its first window, counted through the whole corpus.
    windows: int
    frames: int
    channels: int
    bank: int
    audio: int  # Bytes into the bank; in a `CorpusView`, a memory address.
    spectra: int  # Likewise.
    file: int
    start_s: float  # Where in the file it begins.
    gain: float  # How loud it plays. Its spectra are divided by this.
    speed: float  # Seconds of the file for each of its own: not 1 in a shifted copy.
    peak: float  # What full scale in the bank is in the file.


class Window(Struct):
    segment: np.int32
    left: np.int32  # Windows after this one in its segment.
    total: np.float32  # The sum of its spectrum.
    rms: np.float32
    partials: Annotated[np.ndarray, np.uint16, 1, PARTIALS]  # The strongest, in cents,
    shares: Annotated[np.ndarray, np.uint8, 1, PARTIALS]  # and their shares of their power.
    note: np.uint16  # In cents.
    noise: np.uint16  # The RMS of what lies between partials, as a share of the whole.


class Attack(Struct):
    segment: int
    window: int  # The one that stands for it on the map.
    start: int  # Samples into the segment, or just before it,
    end: int  # and where the next attack or the segment's end cuts it off.
    peak: np.float32  # In the bank,
    strength: np.float32  # and as it was recorded.
    pitch: np.float32  # As a MIDI note,
    noise: np.float32  # and from 0 to 1, how little that means.
    colours: Annotated[Floats2D, 2, ATTACK_BANDS]  # As heard in full, and quickly.


class CorpusView(Struct):
    """What kernels are given. Its addresses hold only while the `Corpus` lives."""

    segments: Annotated[np.ndarray, Segment, 1]
    windows: Annotated[np.ndarray, Window, 1]
    hop: int
    width: int


def to_bfloat(values: np.ndarray) -> np.ndarray:
    """float32 rounded to its upper 16 bits."""
    return ((values.view(np.uint32) + np.uint32(0x8000)) >> 16).astype(np.uint16)


def from_bfloat(halves: np.ndarray) -> np.ndarray:
    return (halves.astype(np.uint32) << 16).view(np.float32)
