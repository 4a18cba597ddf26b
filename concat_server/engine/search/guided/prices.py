"""What each candidate costs a particle, beside its misfit and in the same units."""

import math

import numpy as np

from concat_server.engine.corpus.layer_index import (
    distance_from_aim,
    distance_from_point,
    pull_cost,
)
from concat_server.engine.dsp.vectors import ramp
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.listening.input_range import distance_from_input
from concat_server.engine.search.guided.candidates import (
    WRONG_CLASH,
    Candidates,
    Entry,
    shortfall,
    warm,
)

_DRIFT = 0.3
_NEW_DRIFT = 1.2
_SUCCESSORS = 0.6
_SPENT = 1.0  # For a sound's last window on the beat, where it would be over as it began.
_SHORT = 1.0  # On the beat under a note, for a sound that would end before the next line.
_UNREADY = 8.0  # Likewise in a rest, or a note played between two lines would find no grain.
_ITSELF, _SAME = 0.5, 0.97  # The reward for being the very sound that is coming in.
_REPITCH = 0.02  # For an octave: a grain as it was recorded wins a tie.
_STALE = 1.5
_WRONG = 2.0  # In replacement costs. A window hardly shows a wrong note, but a waveform does.
_MAP_EDGE = 4.0  # Cells past the circle over which its cost comes in. A held grain may use them.
_INWARD = 3.0  # Within the circle too the middle is cheaper, or the input would pick one edge.
_BARRED = 20.0  # A cost that no fit makes up for.
_CLASH, _NO_NOTE = 1.5, 0.05
_RIGHT_CLASH, _FUSSINESS = 0.1, 10.0
_NOISE_HIDES = 0.3  # Clash, for each unit of the input's own noise.
_BRIEF, _LONG_S = 0.7, 2.5  # The merit that a sound loses if it ends at once, and not so late.
_HELD_REPLACEMENT = 0.5
_OUT_OF_REACH = 2.0
_NO_TAIL, _RINGING = 0.4, 0.5  # For a sound that would end within this share of `release`.


@kernel
def price(candidates: Candidates, first: int) -> None:
    """The entries from `first` on, once they are appraised."""
    for entry in candidates.entries[first : candidates.filled]:
        _price(candidates, entry)
        if candidates.harmony.strictness:
            _price_notes(candidates, entry)


@kernel
def _price(candidates: Candidates, entry: Entry) -> None:
    knobs, controls, index = candidates.knobs, candidates.knobs.controls, candidates.index
    hint, cost = index.playable.hints[entry.window], candidates.pacer.replacement_cost
    entry.flaw, entry.replacement_cost = _DRIFT * hint.drift, 0.0
    if entry.speed != 1:
        entry.flaw += _REPITCH * abs(np.log2(entry.speed))
    short = _UNREADY if candidates.is_resting else _SHORT * candidates.pitch.tone
    entry.flaw += short * shortfall(candidates, entry.window, entry.speed)
    if controls.reach:
        distance = distance_from_input(candidates.range, hint)
        entry.flaw += _OUT_OF_REACH * knobs.wander * knobs.steering * distance
    if controls.release:
        ringing_s = min(_RINGING * controls.release / 1000, _LONG_S)
        ending = ramp(_left_s(candidates, entry), ringing_s, 0.0)
        entry.flaw += _NO_TAIL * min(ringing_s, 1.0) * ending * ending
    if entry.slot >= 0:
        sameness = max(entry.likeness - _SAME, 0.0) / (1 - _SAME)
        entry.flaw -= _ITSELF * sameness * (1 - candidates.pitch.calm)
        entry.discord += _WRONG * entry.wrongness * max(cost, 0.0)
    else:
        entry.flaw += _NEW_DRIFT * hint.drift + _SPENT * (knobs.timing.line >= 0 and hint.life < 2)
        # A sound that will end early brings the cost of its successor forward.
        successors = knobs.grain_hops * entry.speed * knobs.pace / hint.life
        entry.replacement_cost = cost + abs(cost) * min(_SUCCESSORS * successors, 3.0)
        if controls.variety > 0:
            entry.flaw += (
                _STALE * controls.variety**2 * math.log1p(warm(candidates, entry.window, 0.0))
            )
    if controls.map_pull > 0:
        away = distance_from_point(index, entry.window)
        outside = min(max(away - index.radius, 0.0) / _MAP_EDGE, 1.0)
        inside = min(distance_from_aim(index, entry.window) / (index.radius + _MAP_EDGE), 1.0)
        entry.flaw += (
            pull_cost(controls.map_pull) * outside + _INWARD * controls.map_pull**3 * inside**2
        )
        if controls.map_pull == 1 and outside > (0.99 if entry.slot >= 0 else 1e-6):
            entry.replacement_cost += _BARRED


@kernel
def _price_notes(candidates: Candidates, entry: Entry) -> None:
    """It pays only for clashing more than the best grain on its note does."""
    harmony, least = candidates.harmony, 1.0
    for note in range(harmony.count):
        least = min(least, harmony.least_clashes[note]) if entry.notes >> note & 1 else least
    excess = max(entry.clash - least * (least < _RIGHT_CLASH) - _NOISE_HIDES * harmony.noise, 0.0)
    entry.merit = ramp(entry.clash, WRONG_CLASH, _RIGHT_CLASH) / (1 + _FUSSINESS * excess)
    entry.merit *= 1 - shortfall(candidates, entry.window, entry.speed)
    entry.flaw += harmony.strictness * (_CLASH * math.sqrt(excess) + _NO_NOTE * (entry.notes == 0))
    if entry.slot < 0:
        entry.merit *= 1 - _BRIEF * harmony.keeping * ramp(_left_s(candidates, entry), _LONG_S, 0.0)
        dearer = max(_HELD_REPLACEMENT - entry.replacement_cost, 0.0)
        entry.replacement_cost += harmony.keeping * dearer


@kernel
def _left_s(candidates: Candidates, entry: Entry) -> float:
    """Of its sound, as it would be played."""
    knobs, hops = candidates.knobs, candidates.index.playable.hints[entry.window].sound_hops
    speed = entry.speed * knobs.controls.pitch_ratio
    return float(hops * knobs.corpus_hop / (speed * knobs.timing.rate))
