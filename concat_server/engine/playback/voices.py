"""The grains that are sounding: their samples for this frame, and where they read from."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import hann
from concat_server.engine.dsp.levels import power_under_hann
from concat_server.engine.dsp.resampler import MARGIN, MAX_SPEED, resample, sinc_table
from concat_server.engine.kernels.jit import inner
from concat_server.engine.parameters import MAX_VOICES

SLOTS = 2 * MAX_VOICES  # Every voice may be fading out while its successor fades in.
FREE, NEW, HELD, LEAVING = range(4)

VOICE = np.dtype(
    [
        ("state", np.int64),
        ("entry", np.int64),  # Among the candidates.
        ("take", np.int64),
        ("cursor", np.float64),  # The sample of the take that follows the frame.
        ("speed", np.float64),
        ("position", np.int64),
        ("share", np.float64),  # Of the spectrum, as the search has it.
        ("gain_from", np.float64),  # At the frame's start and at its centre, signed, for an
        ("gain", np.float64),  # input whose RMS is one.
        ("most_gain", np.float64),  # On the same scale. It keeps the noise in a rest down.
        ("rms", np.float64),
    ],
    align=True,
)


class Voices(NamedTuple):
    table: np.ndarray
    sound: np.ndarray  # (slot, side, window). The first half plays during this hop.
    playing: np.ndarray  # The slots that are new or held.
    tapered: np.ndarray
    taper: np.ndarray
    envelopes: np.ndarray
    source: np.ndarray
    sincs: np.ndarray


def new_voices(sides: int, window: int) -> Voices:
    return Voices(
        np.zeros(SLOTS, VOICE),
        np.zeros((SLOTS, sides, window), np.float32),
        np.zeros(MAX_VOICES, np.int64),
        np.zeros((1 + MAX_VOICES, window), np.float32),
        hann(window),
        np.zeros((2, 64)),
        np.zeros(2 * MAX_SPEED * window + 2 * MARGIN, np.float32),
        sinc_table(),
    )


@inner
def read_on(voices: Voices, corpus: CorpusView, slot: int, first: int) -> None:
    """Fills the voice's frame from sample `first` on, and moves its cursor."""
    voice = voices.table[slot]
    cursor, speed = voice["cursor"], voice["speed"]
    for side in range(voices.sound.shape[1]):
        sound = voices.sound[slot, side, first:]
        if speed == 1 and cursor == int(cursor):
            read_sound(corpus, voice["take"], side, int(cursor), sound)
        else:
            start = math.floor(cursor) - MARGIN
            source = voices.source[: int(len(sound) * speed) + 2 * MARGIN]
            read_sound(corpus, voice["take"], side, start, source)
            resample(voices.sincs, source, cursor - start, speed, sound)
    voice["cursor"] += (voices.sound.shape[2] - first) * speed


@inner
def slide(voices: Voices, slot: int) -> None:
    """Moves the second half of the frame to the first."""
    hop = voices.sound.shape[2] // 2
    for side in range(voices.sound.shape[1]):
        early, late = voices.sound[slot, side, :hop], voices.sound[slot, side, hop:]
        for i in range(hop):
            early[i] = late[i]


@inner
def taper_mid(left: np.ndarray, right: np.ndarray, taper: np.ndarray, frame: np.ndarray) -> float:
    """Writes the tapered mid signal to `frame`, scaled by its RMS, which is returned."""
    for i in range(len(frame)):
        frame[i] = np.float32(0.5) * (left[i] + right[i]) * taper[i]
    rms = math.sqrt(power_under_hann(frame)) + 1e-9
    for i in range(len(frame)):
        frame[i] *= np.float32(1 / rms)
    return rms
