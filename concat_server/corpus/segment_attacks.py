"""The attacks of a file's segment, for `one_shot`."""

import math

import numpy as np

from concat_server.corpus.attack_finder import (
    ATTACK_FLOOR,
    AttackFinder,
    describe_attack,
    describe_pitch,
)
from concat_server.corpus.segments import CHUNK, SpooledSegment
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.dsp.attacks import PEAK_S
from concat_server.engine.dsp.features import Analysis

ATTACK_RISE = 2.5  # Stricter than for the input: a false one cuts a sound off.
_LONGEST_RING_S = 20.0  # Or a sound with no attacks in it would ring for as long as its file.


def find_attacks(segment: SpooledSegment, windows: np.ndarray, analysis: Analysis) -> np.ndarray:
    """At least one, since even a swell begins somewhere. Windows count from the segment's first."""
    finder, hop = AttackFinder(analysis.rate, ATTACK_RISE), analysis.hop

    def mid(start: int, frames: int) -> np.ndarray:
        return segment.read(start, min(start + frames, segment.frames)).mean(axis=0)

    pieces = (mid(at, CHUNK) for at in range(0, segment.frames, CHUNK))
    onsets = [onset for piece in pieces for onset in finder.feed(piece, ATTACK_FLOOR)]
    begins = int((windows["rms"] > min(ATTACK_FLOOR, windows["rms"].max() / 2)).argmax()) * hop
    if not onsets or onsets[0] > begins + 2 * hop:
        onsets.insert(0, 0)
    starts = [onset - finder.stretch for onset in onsets]
    attacks = np.zeros(len(starts), Attack.dtype)
    for attack, start, end in zip(attacks, starts, [*starts[1:], segment.frames], strict=True):
        sound = mid(start, min(end - start, round(PEAK_S * analysis.rate)))
        describe_attack(attack, sound, start, finder.stretch, analysis)
        attack["end"] = min(end, start + round(_LONGEST_RING_S * analysis.rate))
        attack["window"] = window = min(max(attack["start"], 0) // hop + 1, len(windows) - 1)
        swell = windows["rms"][window : attack["end"] // hop - 1].max(initial=0)
        attack["peak"] = max(attack["peak"], math.sqrt(2) * swell, ATTACK_FLOOR)
        attack["strength"] = attack["peak"] * segment.peak
        describe_pitch(attack, windows, analysis)
    return attacks
