"""Cuts decoded sound into segments: no long silences or DC offset, in phase, peak-normalised."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from concat_server.engine.dsp.features import Analysis, hann

SILENCE = 1e-4  # -80 dB: a file that peaks lower holds only dither, which is not worth raising.
QUIET = 1e-3  # -60 dB from the file's peak counts as silence.
LONGEST_REST_S = 1.0  # Shorter rests are part of the phrase, and a grain may run through them.
_LEAD_S, _TAIL_S = 0.03, 0.1  # Silence that stays around a segment, so nothing is clipped.
_FADE_IN_S, _FADE_OUT_S = 0.002, 0.01  # A file that is cut off would click in every grain.
_HIT_S, _DYING, _SMOOTH_START = 0.15, 0.8, 0.02
_STEP = 512  # Frames to each measurement of level.
CHUNK = 512 * _STEP

_hann = functools.lru_cache(16)(hann)

# Mixes of a stereo file.
_LEFT, _RIGHT, _MID, _SIDE = range(4)
_MIXES = np.array([[1, 0], [0, 1], [0.5, 0.5], [0.5, -0.5]], np.float32)


class Spool:
    """Decoded sound in a scratch file, since it is read several times and may last hours."""

    def __init__(self, file: IO[bytes], channels: int) -> None:
        self._file, self.channels, self.frames = file, channels, 0

    def append(self, block: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(block, np.float32).reshape(-1).data)
        self.frames += len(block)

    def read(self, start: int, end: int, mixes: list[int]) -> np.ndarray:
        """float32 (mixes, frames)."""
        self._file.seek(4 * self.channels * start)
        data = self._file.read(4 * self.channels * (end - start))
        sound = np.frombuffer(data, np.float32).reshape(-1, self.channels).T
        return sound if self.channels == 1 else _MIXES[mixes] @ sound


@dataclass(frozen=True)
class SpooledSegment:
    spool: Spool
    start: int
    frames: int
    mixes: list[int]  # One for each of its channels.
    offsets: np.ndarray
    scales: np.ndarray
    rate: int
    fade_in_s: float

    @property
    def peak(self) -> float:
        """Of the file, before it was normalised."""
        return float(1 / abs(self.scales[0]))

    def read(self, start: int, end: int) -> np.ndarray:
        """float32 (channels, end - start), with silence beyond the segment's ends."""
        sides = np.zeros((len(self.mixes), end - start), np.float32)
        first, last = max(start, 0), min(end, self.frames)
        if first >= last:
            return sides
        inside = sides[:, first - start : last - start]
        sound = self.spool.read(self.start + first, self.start + last, self.mixes)
        np.subtract(sound, self.offsets[:, None], out=inside)
        inside *= self.scales[:, None]
        for edge, seconds, gone in (
            (inside, self.fade_in_s, first),
            (inside[:, ::-1], _FADE_OUT_S, self.frames - last),
        ):
            if gone < (length := min(round(seconds * self.rate), self.frames // 4)):
                fade = _hann(2 * length)[gone:length][: last - first]
                edge[:, : len(fade)] *= fade
        return sides


def find_segments(spool: Spool, analysis: Analysis) -> list[SpooledSegment]:
    """None if the sound is silent."""
    if not spool.frames:
        return []
    lows, highs, sums = _measure(spool)
    swings = (highs - lows) / 2  # Blind to any offset.
    groups, signs = _choose_mixes(swings, analysis.stereo)
    loudest = swings[[mix for mixes in groups for mix in mixes]].max()
    if loudest < SILENCE:
        return []
    found, peak = [], 0.0
    for mixes in groups:
        for steps in _sounding(swings[mixes].max(axis=0) > QUIET * loudest, analysis.rate / _STEP):
            start = steps.start * _STEP
            frames = min(steps.stop * _STEP, spool.frames) - start
            offsets = (sums[mixes, steps].sum(axis=1, dtype=float) / frames).astype(np.float32)
            extremes = np.stack([lows[mixes, steps].min(axis=1), highs[mixes, steps].max(axis=1)])
            peak = max(peak, float(np.abs(extremes - offsets).max()))
            found.append((start, frames, mixes, offsets))
    segments = (
        SpooledSegment(
            spool, start, frames, mixes, offsets, signs[mixes] / peak, analysis.rate, 0.0
        )
        for start, frames, mixes, offsets in found
    )
    return [replace(one, fade_in_s=_FADE_IN_S) if _is_cut_into(one) else one for one in segments]


def _is_cut_into(segment: SpooledSegment) -> bool:
    """Whether it begins in the middle of a sound, and not at a hit whose click must stay."""
    sizes = np.abs(segment.read(0, round(_HIT_S * segment.rate))).max(axis=0)
    first, later = (piece.max() for piece in np.array_split(sizes, 5)[::4])
    return bool(sizes[0] > _SMOOTH_START * first and later > _DYING * first)


def _measure(spool: Spool) -> np.ndarray:
    """The lowest sample, the highest and their sum: (3, mixes, steps)."""
    pieces = []
    for start in range(0, spool.frames, CHUNK):
        sound = spool.read(start, min(start + CHUNK, spool.frames), [_LEFT, _RIGHT, _MID, _SIDE])
        steps = np.arange(0, sound.shape[1], _STEP)
        pieces.append([f.reduceat(sound, steps, axis=1) for f in (np.minimum, np.maximum, np.add)])
    return np.concatenate(pieces, axis=2)


def _choose_mixes(swings: np.ndarray, stereo: str) -> tuple[list[list[int]], np.ndarray]:
    """The channels of each set of segments, and the sign to give each mix."""
    signs = np.ones(len(swings), np.float32)
    if len(swings) == 1:
        return [[_LEFT]], signs
    powers = np.square(swings, dtype=float).sum(axis=1)
    mid, side = _MID, _SIDE
    if powers[_SIDE] > 3 * powers[_MID]:  # Out of phase: the mid signal would be all but empty.
        mid, side, signs[_RIGHT] = _SIDE, _MID, -1
    if stereo == "mono" or swings[side].max() <= 1e-5 * swings[mid].max():
        return [[mid]], signs
    return [[_LEFT], [_RIGHT]] if stereo == "independent" else [[_LEFT, _RIGHT]], signs


def _sounding(loud: np.ndarray, steps_per_s: float) -> Iterator[slice]:
    steps = np.flatnonzero(loud)
    lead, tail = round(_LEAD_S * steps_per_s), round(_TAIL_S * steps_per_s) + 1
    for run in np.split(steps, np.flatnonzero(np.diff(steps) > LONGEST_REST_S * steps_per_s) + 1):
        if len(run):
            yield slice(max(int(run[0]) - lead, 0), min(int(run[-1]) + 1 + tail, len(loud)))
