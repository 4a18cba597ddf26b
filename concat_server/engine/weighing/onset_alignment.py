"""Lays a new grain's attack on the input's, or on the beat."""

import math

import numpy as np

from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.vectors import peak_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Doubles2D, Floats
from concat_server.engine.search.guided.candidates import Entry

STEPS = 32  # In the envelope of a frame.
_REACH = STEPS // 4  # A grain moves by up to half a hop.
TRACED = STEPS + 2 * _REACH
_INERTIA = 0.4  # What moving that far must gain.
_HUSH = 0.05  # Of a window's peak. What comes before the first sample above it is a wait.


@kernel
def trace(sound: Floats, step: int, envelope: Doubles) -> None:
    """The envelope of the sound's treble, where attacks show best."""
    for number in range(len(envelope)):
        piece, energy = sound[number * step : (number + 1) * step], np.float32(1e-20)
        for i in range(len(piece) - 1):
            energy += (piece[i + 1] - np.float32(0.9) * piece[i]) ** 2
        envelope[number] = math.sqrt(math.sqrt(energy))


@kernel
def shift_to_onset(
    envelopes: Doubles2D, room: Floats, corpus: CorpusView, entry: Entry, speed: float
) -> int:
    """In samples of the segment. The first of `envelopes` is the input's trace."""
    step = max(int(2 * corpus.hop * speed / STEPS), 2)
    wanted, own, source = envelopes[0], envelopes[1], room[: TRACED * step]
    read_sound(corpus, entry.segment, 0, int(entry.centre) - len(source) // 2, source)
    trace(source, step, own)
    best, chosen = 0.0, 0
    for shift in range(-_REACH, _REACH + 1):
        match = energy = 1e-20
        for number in range(STEPS):
            weight, level = min(number + 1, STEPS - number), own[_REACH + shift + number]
            match += weight * wanted[number] * level
            energy += weight * level * level
        score = match / math.sqrt(energy) * (1 - _INERTIA * abs(shift) / _REACH)
        if score > best and entry.centre + shift * step >= 0:
            best, chosen = score, shift
    return chosen * step


@kernel
def skip_hush(room: Floats, corpus: CorpusView, entry: Entry, start: int) -> int:
    """The first sample of the segment, from `start` on, at which the entry's window is heard."""
    start = max(start, 0)
    source = room[: max(int(entry.centre) + corpus.hop - start, 0)]
    read_sound(corpus, entry.segment, 0, start, source)
    peak = peak_of(source)
    for i in range(len(source)):
        if abs(source[i]) > _HUSH * peak:
            return start + i
    return start
