"""Which of the corpus's attacks a hit, a pad or a key plays."""

import math
from typing import Annotated

from concat_server.engine.controls import Controls
from concat_server.engine.corpus.layer_index import (
    LayerIndex,
    aim_circle,
    distance_from_point,
    pull_cost,
)
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.direct.answers import NO_ANSWER, Answers
from concat_server.engine.direct.hit_ranges import HitRanges, distance_from_hit, rank_hit, survey
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.rng import Rng, chance
from concat_server.engine.kernels.structs import Ints, Struct
from concat_server.engine.listening.hits import HitFinder, hear_colour
from concat_server.engine.listening.listener import speed_of

NONE = -1  # No attack will do.
# Costs, against a likeness of 0 to 1.
_WANDER, _STALE, _OUT_OF_REACH = 1.0, 0.3, 3.0
_FAINT, _STRAY, _STRENGTH = 0.02, 0.3, 0.4  # Each for 20 dB.
_REPITCHED, _OUT_OF_TUNE, _NOISY = 0.1, 1.0, 2.0  # The first two for a semitone.
_SAME_NOTE = 0.3


class AttackChooser(Struct):
    """It gives places in the layer's playable attacks."""

    index: LayerIndex
    controls: Controls
    hits: HitFinder
    answers: Answers
    first_file: int  # The layer's, among the deck's.
    rng: Rng
    ranges: HitRanges
    recent: Annotated[Ints, 8]  # The windows of the last choices.
    nearest: float  # On the map.

    def __init__(
        self, index: LayerIndex, controls: Controls, hits: HitFinder, answers: Answers,
        first_file: int, rng: Rng,
    ) -> None:  # fmt: skip
        self.index, self.controls, self.hits, self.answers = index, controls, hits, answers
        self.first_file, self.rng, self.ranges = first_file, rng, HitRanges(hits)
        self.recent[:] = -1


@kernel
def choose_for_hit(chooser: AttackChooser) -> int:
    hits, controls, table = chooser.hits, chooser.controls, chooser.answers.table
    attacks, hearing = chooser.index.playable.attacks, int(hits.timing.is_low_latency)
    hear_colour(hits, speed_of(controls.pitch_shift))
    if hits.answer != NO_ANSWER and table.has_files[hits.answer]:
        return choose_in_answer(chooser, hits.answer, hits.peak / table.peaks[hits.answer], True)
    rank_hit(chooser.ranges)
    if controls.reach:
        survey(chooser.ranges, attacks)
    _aim(chooser)
    best, chosen = -math.inf, NONE
    for number in range(len(attacks)):
        attack = attacks[number]
        score = dot(attack.colours[hearing], hits.colour) + _FAINT * math.log10(attack.peak)
        if controls.reach:
            away = _OUT_OF_REACH * distance_from_hit(chooser.ranges, attack)
            score -= controls.reach * (score + away)
        score += _taste(chooser, attack)
        if score > best:
            best, chosen = score, number
    return _noted(chooser, chosen)


@kernel
def choose_in_answer(chooser: AttackChooser, answer: int, share: float, has_colour: bool) -> int:
    """`share` is of full strength, which is that of the answer's strongest sample."""
    attacks, hits = chooser.index.playable.attacks, chooser.hits
    strongest, hearing = 0.0, int(hits.timing.is_low_latency)
    for attack in attacks:
        if _is_in(chooser, answer, attack):
            strongest = max(strongest, attack.strength)
    _aim(chooser)
    best, chosen = -math.inf, NONE
    for number in range(len(attacks)):
        attack = attacks[number]
        if _is_in(chooser, answer, attack):
            score = _taste(chooser, attack) - _strength_cost(attack, share * strongest)
            score += dot(attack.colours[hearing], hits.colour) if has_colour else 0.0
            if score > best:
                best, chosen = score, number
    return _noted(chooser, chosen)


@kernel
def choose_for_key(chooser: AttackChooser, pitch: float, share: float) -> int:
    """Strength is judged among the samples of the nearest note, as high notes are often weak."""
    attacks, least, strongest = chooser.index.playable.attacks, math.inf, 0.0
    for attack in attacks:
        least = min(least, _pitch_cost(chooser, attack, pitch))
    for attack in attacks:
        if _pitch_cost(chooser, attack, pitch) < least + _SAME_NOTE:
            strongest = max(strongest, attack.strength)
    _aim(chooser)
    best, chosen = -math.inf, NONE
    for number in range(len(attacks)):
        attack = attacks[number]
        score = _taste(chooser, attack) - _pitch_cost(chooser, attack, pitch)
        score -= min(_strength_cost(attack, share * strongest), _OUT_OF_TUNE / 2)
        if score > best:
            best, chosen = score, number
    return _noted(chooser, chosen)


@inline
def _is_in(chooser: AttackChooser, answer: int, attack: Attack) -> bool:
    file = chooser.first_file + chooser.index.corpus.segments[attack.segment].file
    return bool(chooser.answers.table.files[answer, file])


@kernel
def _strength_cost(attack: Attack, wanted: float) -> float:
    """An attack that is faint within its own file may be no more than a rattle."""
    away = abs(math.log10(attack.strength / (wanted + 1e-9)))
    return _STRENGTH * away - _STRAY * math.log10(min(float(attack.peak), 1.0))


@kernel
def _pitch_cost(chooser: AttackChooser, attack: Attack, pitch: float) -> float:
    away = abs(pitch - attack.pitch)
    beyond = max(away - chooser.controls.transpose, 0.0)
    return float(_REPITCHED * away + _OUT_OF_TUNE * beyond + _NOISY * attack.noise**2)


@kernel
def _aim(chooser: AttackChooser) -> None:
    """Attacks are few, so the nearest to the map's point always counts as near."""
    index, chooser.nearest = chooser.index, math.inf
    if chooser.controls.map_pull:
        aim_circle(index, chooser.controls)
        for attack in index.playable.attacks:
            chooser.nearest = min(chooser.nearest, distance_from_point(index, attack.window))


@kernel
def _taste(chooser: AttackChooser, attack: Attack) -> float:
    """What `fit`, `variety` and the map add to its score."""
    index, controls = chooser.index, chooser.controls
    score = _WANDER * (1 - controls.fit) ** 2 * chance(chooser.rng)
    for window in chooser.recent:
        score -= _STALE * controls.variety**2 * (attack.window == window)
    if controls.map_pull:
        away = distance_from_point(index, attack.window)
        beyond = max(away - max(index.radius, chooser.nearest), 0.0)
        score -= pull_cost(controls.map_pull) * min(beyond / 4, 1 + away / 64) / 2
    return float(score)


@kernel
def _noted(chooser: AttackChooser, chosen: int) -> int:
    if chosen != NONE:
        for place in range(len(chooser.recent) - 1, 0, -1):
            chooser.recent[place] = chooser.recent[place - 1]
        chooser.recent[0] = chooser.index.playable.attacks[chosen].window
    return chosen
