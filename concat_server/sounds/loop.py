"""The demo's input: eight bars in A minor that thin out, build up and wrap around."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from concat_server.sounds import drums, dsp, mallets, strings, voices
from concat_server.sounds.dsp import Audio, Rng

TEMPO_BPM = 105
BARS = 8
STEP_S = 15 / TEMPO_BPM  # a sixteenth note
_SWING = 0.12  # how late the off sixteenths fall, in steps

Part = Iterator[tuple[int, Audio]]  # stereo notes, each with its step in the bar

# The bass's root and the chord: Am7, Fmaj7, C, G, Dm7, Fmaj7, Am7, E7.
_HARMONY = (
    (33, (57, 60, 64, 67)),
    (29, (53, 57, 60, 64)),
    (36, (55, 60, 64, 67)),
    (31, (55, 59, 62, 67)),
    (38, (53, 57, 60, 62)),
    (29, (53, 57, 60, 64)),
    (33, (57, 60, 64, 67)),
    (28, (56, 59, 62, 64)),
)
# Step, note and length in steps.
_MELODY = (
    ((0, 76, 3), (3, 74, 3), (6, 72, 2), (8, 69, 4), (12, 72, 2), (14, 74, 2)),
    ((0, 76, 6), (6, 72, 2), (8, 69, 6)),
    ((0, 79, 3), (3, 76, 3), (6, 74, 2), (8, 72, 4), (12, 74, 2), (14, 76, 2)),
    ((0, 74, 6), (6, 71, 2), (8, 67, 6)),
    ((0, 77, 6), (6, 76, 2), (8, 74, 6)),
    ((0, 72, 4), (4, 76, 4), (8, 81, 6)),
    ((0, 84, 3), (3, 83, 3), (6, 81, 2), (8, 76, 4), (12, 79, 2), (14, 81, 2)),
    ((0, 80, 3), (3, 76, 3), (6, 74, 2), (8, 71, 6)),
)
_SPARSE_BARS = (4, 5)
# Drum, level, position, and a velocity (1 to 9) for each step.
_GROOVE = (
    (drums.kick, 0.8, 0.0, "9.....6...8....."),
    (drums.snare, 0.75, -0.05, "....9..2....9..2"),
    (drums.clap, 0.3, 0.2, "............9..."),
    (drums.hat, 0.45, -0.35, "8.5.8.538.5.8.64"),
    (drums.shaker, 0.3, 0.4, "..8...8...8...8."),
)


def _drums(bar: int, rng: Rng) -> Part:
    if bar in _SPARSE_BARS:
        if bar == _SPARSE_BARS[-1]:
            for step, velocity in ((4, 0.4), (12, 0.4), (14, 0.3), (15, 0.45)):
                yield step, dsp.pan(drums.rim(1, velocity, rng), 0.2)
        return
    fill = bar == BARS - 1
    for drum, level, position, pattern in _GROOVE:
        for step, mark in enumerate(pattern[:12] if fill else pattern):
            if mark != ".":
                yield step, dsp.pan(level * drum(1, int(mark) / 9, rng), position)
    if fill:
        for step, tuning in enumerate((1.28, 1.17, 1.01, 0.83), 12):
            yield step, dsp.pan(0.55 * drums.tom(tuning, 0.9, rng), 1 - tuning)
    if bar == _SPARSE_BARS[-1] + 1:
        yield 0, dsp.pan(0.35 * drums.crash(1, 0.9, rng), 0.3)


def _bass(bar: int, rng: Rng) -> Part:
    if bar == _SPARSE_BARS[0]:
        return
    line = ((0, 0, 5), (6, 0, 3), (10, 7, 3), (14, 12, 2))
    for step, interval, length in ((0, 12, 12),) if bar in _SPARSE_BARS else line:
        note = _HARMONY[bar][0] + interval
        yield step, dsp.pan(0.5 * strings.pluck(strings.BASS, note, 0.9, length * STEP_S, rng), 0)


def _chords(bar: int, rng: Rng) -> Part:
    chord = _HARMONY[bar][1]
    if bar in _SPARSE_BARS:
        for note in chord[:3]:
            yield 0, voices.sing("oo" if bar % 2 == 0 else "ah", note, 0.05, 15 * STEP_S, rng)
        return
    for step, length in ((2, 5), (8, 3), (11, 5)):
        for index, note in enumerate(chord):
            string = 0.2 * strings.pluck(strings.GUITAR, note, 0.7, length * STEP_S, rng)
            strummed = np.pad(string, (dsp.frames(0.009 * index), 0))
            yield step, dsp.pan(strummed, -0.5 + 0.15 * index)


def _melody(bar: int, rng: Rng) -> Part:
    for step, note, length in _MELODY[bar]:
        ring = mallets.strike(mallets.VIBRAPHONE, note, 0.95, (length + 1.5) * STEP_S, rng)
        yield step, dsp.pan((0.28 if bar in _SPARSE_BARS else 0.38) * ring, 0.15)


def _room(dry: Audio, rng: Rng) -> Audio:
    """Reverberation by circular convolution, which carries the last bar's tail into the first."""
    response = np.stack([dsp.burst(rng, 1.5, 300, 4500, 1.3) for _ in range(2)])
    response[:, : dsp.frames(0.02)] = 0
    response /= np.sqrt((response**2).sum(axis=1, keepdims=True))
    count = dry.shape[1]
    return fft.irfft(fft.rfft(dry) * fft.rfft(response, count), count)


def render() -> Audio:
    rng = np.random.default_rng(5)
    count = dsp.frames(BARS * 16 * STEP_S)
    mix = np.zeros((2, 2 * count))
    for bar in range(BARS):
        for part in (_drums, _bass, _chords, _melody):
            for step, note in part(bar, rng):
                start = dsp.frames((16 * bar + step + _SWING * (step % 2)) * STEP_S)
                mix[:, start : start + note.shape[1]] += note
    mix = mix[:, :count] + mix[:, count:]  # notes that outlast the loop ring into its start
    mix += 0.11 * _room(mix, rng)
    return mix * (dsp.PEAK / np.abs(mix).max())
