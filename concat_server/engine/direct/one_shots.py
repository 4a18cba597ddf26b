"""`one_shot`: answers each hit in the input with one of the corpus's attacks."""

import math
from typing import Annotated

from concat_server.engine.beats import Beats, next_line
from concat_server.engine.corpus.layer_index import (
    aim_circle,
    distance_from_point,
    frames_in_memory,
    pull_cost,
)
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.direct.hit_ranges import HitRanges, distance_from_hit, rank_hit, survey
from concat_server.engine.direct.ringing import Ringing, locate, ring
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import chance
from concat_server.engine.kernels.structs import Ints, Struct
from concat_server.engine.listening.hits import NEW_HIT, HitFinder, hear_colour
from concat_server.engine.listening.listener import speed_of
from concat_server.engine.voices.pool import GROUP_VOICES, NEVER, Voice, stop_voice, weigh_voice

_RISE_S, _FALL_S = 0.0005, 0.03
_WANDER, _STALE, _FAINT = 1.0, 0.3, 0.02  # Costs, against a likeness of 0 to 1.
_OUT_OF_REACH = 3.0


class OneShots(Struct):
    ringing: Ringing
    hits: HitFinder
    beats: Beats
    ranges: HitRanges
    recent: Annotated[Ints, 8]  # The windows of the last answers.
    last: Voice  # And of the very last: its voice,
    last_onset: int  # the hit,
    unit_gain: float  # and its gain for a peak of one.

    def __init__(self, ringing: Ringing, hits: HitFinder, beats: Beats) -> None:
        self.ringing, self.hits, self.beats, self.recent[:] = ringing, hits, beats, -1
        self.ranges = HitRanges(hits)


@kernel
def answer_hit(shots: OneShots) -> None:
    """Call it in a cell that has news of one."""
    ringing, hits, index = shots.ringing, shots.hits, shots.ringing.index
    timing, controls = ringing.pool.timing, ringing.group.controls
    if hits.news != NEW_HIT:
        if shots.last and shots.last_onset == hits.onset:
            _turn(shots, hits.peak * shots.unit_gain)
        return
    if not len(index.playable.attacks) or ringing.group.count == GROUP_VOICES:
        return
    start = max(hits.onset + timing.latency - hits.stretch // 2, timing.now)
    if controls.quantise:
        start = next_line(shots.beats, controls.quantise, timing.now)
    _make_room(ringing, start)
    attack, speed = _choose(shots), controls.pitch_ratio
    frames = min((attack.end - attack.start) / speed, frames_in_memory(index, attack.window, speed))
    shots.unit_gain = index.corpus.segments[attack.segment].gain / attack.peak
    frames = max(frames, 4.0)
    voice = ring(
        ringing, attack.segment, attack.start, start, int(frames), hits.peak * shots.unit_gain
    )
    voice.rise, voice.fall = _RISE_S * timing.rate, min(_FALL_S * timing.rate, frames / 4)
    shots.recent[1:] = shots.recent
    shots.recent[0], shots.last, shots.last_onset = attack.window, voice, hits.onset


@kernel
def shorten_shots(ringing: Ringing) -> None:
    """In a rolling corpus, an attack may be played before its end has been found."""
    for voice in ringing.group.voices[: ringing.group.count]:
        for attack in ringing.index.playable.attacks:
            if attack.start == voice.origin:
                wanted = voice.read_to + int((attack.end - voice.cursor) / voice.speed)
                voice.end = min(
                    voice.end, max(wanted, ringing.pool.timing.now + int(voice.fall) + 1)
                )


@kernel
def _turn(shots: OneShots, goal: float) -> None:
    pool, voice = shots.ringing.pool, shots.last
    cells = pool.stop_frames // pool.timing.cell if voice.start < pool.timing.now else 0
    for cell in range(cells + 2):
        way = max(cell - 1, 0) / cells if cells else 1.0
        gain = voice.gain + (goal - voice.gain) * way * way * (3 - 2 * way)
        weigh_voice(voice, pool.timing.number + cell, gain)
    voice.gain = goal


@kernel
def _make_room(ringing: Ringing, start: int) -> None:
    """Beyond `polyphony`, the quietest that will still be ringing gives way."""
    pool = ringing.pool
    while True:
        count, quietest, least = 0, ringing.group.voices[0], math.inf
        for voice in ringing.group.voices[: ringing.group.count]:
            if voice.end > start and voice.stop == NEVER:
                locate(ringing, voice, start)
                count += 1
                if count == 1 or voice.gain * voice.rms < least:
                    quietest, least = voice, voice.gain * voice.rms
                locate(
                    ringing,
                    voice,
                    pool.timing.now + (pool.timing.cells - pool.timing.step) * pool.timing.cell,
                )
        if count < ringing.group.controls.polyphony:
            return
        stop_voice(pool, quietest, start)


@kernel
def _choose(shots: OneShots) -> Attack:
    index, controls = shots.ringing.index, shots.ringing.group.controls
    attacks, hearing = index.playable.attacks, int(shots.hits.timing.is_low_latency)
    hear_colour(shots.hits, speed_of(controls.pitch_shift))
    rank_hit(shots.ranges)
    if controls.reach:
        survey(shots.ranges, attacks)
    nearest, best, chosen = math.inf, -math.inf, attacks[0]
    if controls.map_pull:
        aim_circle(index, controls)
        for attack in attacks:  # They are few, so the nearest always counts as near.
            nearest = min(nearest, distance_from_point(index, attack.window))
    for attack in attacks:
        score = dot(attack.colours[hearing], shots.hits.colour) + _FAINT * math.log10(attack.peak)
        if controls.reach:
            away = _OUT_OF_REACH * distance_from_hit(shots.ranges, attack)
            score -= controls.reach * (score + away)
        score += _WANDER * (1 - controls.fit) ** 2 * chance(shots.ringing.rng)
        for window in shots.recent:
            score -= _STALE * controls.variety**2 * (attack.window == window)
        if controls.map_pull:
            away = distance_from_point(index, attack.window)
            beyond = max(away - max(index.radius, nearest), 0.0)
            score -= pull_cost(controls.map_pull) * min(beyond / 4, 1 + away / 64) / 2
        if score > best:
            best, chosen = score, attack
    return chosen
