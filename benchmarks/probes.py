"""Synthetic sounds whose right answer is known, so that all else in a render is the engine's."""

import tempfile
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import material, measures
from benchmarks.measures import RATE
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render

_NOTE_S, _TOP_HZ, _FADE_S = 3, 6000, 0.02


def note(hz: float, seconds: float, *, odd_only: bool = False) -> np.ndarray:
    """A band-limited sawtooth, or with `odd_only` a square wave."""
    frames = round(seconds * RATE)
    numbers = np.arange(1, _TOP_HZ // hz)[:: 1 + odd_only]
    wave = (0.1 / numbers) @ np.sin(np.outer(numbers, np.arange(frames) * 2 * np.pi * hz / RATE))
    ramp = (np.arange(frames) / (_FADE_S * RATE)).clip(max=1)
    return np.asarray(wave * ramp * ramp[::-1], np.float32)


def left_then_right(sound: np.ndarray) -> np.ndarray:
    """The far side is 12 dB down."""
    stereo, middle = np.stack([sound, sound], axis=1), len(sound) // 2
    stereo[:middle, 1] /= 4
    stereo[middle:, 0] /= 4
    return stereo


def corpus_from(samples: np.ndarray, settings: Settings) -> Corpus:
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "samples.wav"), samples, RATE, "FLOAT")
        return material.load_corpus(Path(folder), settings)


def held(
    notes_hz: tuple[float, ...], samples: np.ndarray, settings: Settings, seed: int
) -> list[np.ndarray]:
    """Plays a line of sawtooth notes on `samples`. Gives each note, less its start and its end."""
    corpus = corpus_from(samples, settings)
    line = np.hstack([note(hz, _NOTE_S) for hz in notes_hz])[:, None]
    heard = render(line, corpus, settings, seed=seed).sound.mean(axis=1)
    return [one[RATE // 2 : -RATE // 4] for one in np.split(heard, len(notes_hz))]


def buzz_db(
    settings: Settings,
    sine_hz: float = 990,
    notes_hz: tuple[float, ...] = (55, 110, 330),
    *,
    seed: int,
) -> float:
    """On a corpus of one sine: the share of the power that is not that sine, on the worst note."""
    sine = np.sin(np.arange(20 * RATE) * 2 * np.pi * sine_hz / RATE) / 2
    notes = held(notes_hz, sine, settings, seed)
    return max(measures.stray_power_db(sound, [sine_hz], 20) for sound in notes)


def haze_db(
    settings: Settings, notes_hz: tuple[float, ...] = (110, 196, 349.2, 659.3), *, seed: int
) -> float:
    """On a corpus of the same notes as square waves: the mean share between the harmonics."""
    squares = np.hstack([note(hz, 4, odd_only=True) for hz in notes_hz])
    notes = zip(notes_hz, held(notes_hz, squares, settings, seed), strict=True)
    return float(
        np.mean([measures.stray_power_db(s, hz * np.arange(1, 60), 12) for hz, s in notes])
    )
