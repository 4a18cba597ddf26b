"""The paper's playback: Hann windows of the corpus, laid half over each other."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.playing import play_sound
from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.corpus.waveform_matching import (
    WaveformMatcher,
    match_exactly,
    match_roughly,
    new_waveform_matcher,
)
from concat_server.engine.dsp.features import Analysis, hann
from concat_server.engine.dsp.levels import power_under_hann
from concat_server.engine.dsp.panning import scattered, side_gains
from concat_server.engine.kernels.jit import inner, kernel

_PLAYED = np.dtype(
    [
        ("window", np.int64),  # Negative where there is none.
        ("centre", np.float64),  # Samples into its take.
        ("speed", np.float64),
        ("place", np.float64),
    ]
)


class Overlapper(NamedTuple):
    taper: np.ndarray
    frame: np.ndarray
    tail: np.ndarray
    played: np.ndarray  # (the last hop and this one, voice)
    matcher: WaveformMatcher
    sides: int  # That are read from the corpus.
    home: float


def new_overlapper(analysis: Analysis, voices: int, home: float = 0.5) -> Overlapper:
    played = np.zeros((2, voices), _PLAYED)
    played["window"] = -2
    return Overlapper(
        hann(analysis.window), np.zeros(analysis.window, np.float32),
        np.zeros((2, analysis.hop), np.float32), played,
        new_waveform_matcher(analysis.rate, analysis.hop), 2 if analysis.stereo == "linked" else 1,
        home,
    )  # fmt: skip


@kernel
def overlap_add(
    overlapper: Overlapper,
    corpus: CorpusView,
    windows: np.ndarray,
    gains: np.ndarray,
    speed: float,
    spread: float,
    segment: np.ndarray,
    grains: np.ndarray,
) -> None:
    """Mixes `windows` into `segment`, over the last hop's tail, and notes them in `grains`."""
    hop, frame, tail, matcher = corpus.hop, overlapper.frame, overlapper.tail, overlapper.matcher
    for side in range(2):
        for i in range(hop):
            segment[side, i], tail[side, i] = tail[side, i], 0
    for voice in range(len(grains)):
        grains[voice]["gain"] = grains[voice]["level"] = 0
        overlapper.played[0, voice] = overlapper.played[1, voice]
        overlapper.played[1, voice]["window"] = -2
    for voice in range(len(windows)):
        window, gain, played = windows[voice], gains[voice], overlapper.played[1, voice]
        if gain < 1e-9:
            continue
        take, power = corpus.windows[window]["take"], 0.0
        _locate(overlapper, corpus, window, speed, played)
        start, sides = (
            played["centre"] - hop * speed,
            side_gains(overlapper.home, played["place"], spread),
        )
        read = min(overlapper.sides, corpus.takes[take]["channels"])
        for side in range(2):
            if side < read:
                play_sound(
                    corpus, take, side, start, speed, speed, matcher.sincs, matcher.room, frame
                )
                for i in range(2 * hop):
                    frame[i] *= gain * overlapper.taper[i]
                power += power_under_hann(frame) / read
            falling, size = frame[hop:], np.float32(sides[side])
            for i in range(hop):
                segment[side, i] += size * frame[i]
                tail[side, i] += size * falling[i]
        grain = grains[voice]
        grain["window"], grain["position"], grain["gain"] = window, window * hop, gain
        grain["level"] = math.sqrt(power)


@inner
def _locate(
    overlapper: Overlapper, corpus: CorpusView, window: int, speed: float, played: np.void
) -> None:
    """A window that follows one of the last hop goes on from it, in phase and in the same place.

    Repitched, it drifts from where the search has it, and is brought back by whole periods.
    """
    hop, take, matcher = corpus.hop, corpus.windows[window]["take"], overlapper.matcher
    centre = due = float((window - corpus.takes[take]["first"]) * hop)
    played["place"] = scattered(window * hop)
    for earlier in overlapper.played[0]:
        if earlier["window"] == window - 1 and due > 0:
            centre = earlier["centre"] + hop * (earlier["speed"] + speed) / 2
            played["place"] = earlier["place"]
    if abs(centre - due) > hop:
        lead, sound = hop * (speed + 1) / 2, overlapper.frame[:hop]  # To where the two overlap.
        start = math.floor(centre - lead)
        read_sound(corpus, take, 0, start, sound)
        found, _ = match_roughly(matcher, sound, corpus, take, due - lead, 1.0, 0.75)
        centre += match_exactly(matcher, sound, corpus, take, found, 1.0, False)[0] - start
    played["window"], played["centre"], played["speed"] = window, centre, speed
