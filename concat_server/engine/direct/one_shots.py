"""`one_shot`: answers each hit in the input with one of the corpus's attacks."""

import math

from concat_server.engine.beats import Beats, start_of
from concat_server.engine.corpus.layer_index import frames_in_memory
from concat_server.engine.corpus.tables import Attack
from concat_server.engine.direct.attack_choice import NONE, AttackChooser, choose_for_hit
from concat_server.engine.direct.ringing import Ringing, locate, ring
from concat_server.engine.dsp.attacks import APART_S
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.listening.hits import NEW_HIT, HitFinder
from concat_server.engine.voices.pool import (
    GROUP_VOICES,
    NEVER,
    Voice,
    VoicePool,
    stop_voice,
    weigh_voice,
)

_RISE_S, _FALL_S = 0.0005, 0.03
_SWELL_S = 0.003  # In which a shot follows a hit that grows louder.


class OneShots(Struct):
    ringing: Ringing
    chooser: AttackChooser
    hits: HitFinder
    beats: Beats
    last: Voice  # Of the last hit that was answered: its voice,
    last_start: int  # by which it is known to be that still,
    last_onset: int  # the hit,
    unit_gain: float  # and its gain for a peak of one.


@kernel
def answer_hit(shots: OneShots) -> None:
    """Call it in a cell that has news of one."""
    ringing, hits = shots.ringing, shots.hits
    timing, controls = ringing.pool.timing, ringing.group.controls
    has_last = shots.last.start == shots.last_start if shots.last else False
    if hits.news != NEW_HIT:
        if has_last and shots.last_onset == hits.onset:
            frames = int(_SWELL_S * timing.rate)
            turn_voice(ringing.pool, shots.last, hits.peak * shots.unit_gain, frames)
        return
    if has_last and hits.onset - shots.last_onset < round(APART_S * timing.rate):  # A rustle's.
        stop_voice(ringing.pool, shots.last, timing.now)
    chosen = choose_for_hit(shots.chooser)
    if chosen == NONE or ringing.group.count == GROUP_VOICES:
        return
    in_time = hits.onset + timing.latency - hits.stretch // 2
    start = start_of(shots.beats, controls.quantise, hits.onset, in_time, timing.now)
    make_room(ringing, start, controls.polyphony)
    shots.last = shoot(ringing, ringing.index.playable.attacks[chosen], start, 1.0, hits.peak)
    shots.last_start, shots.last_onset = shots.last.start, hits.onset
    shots.unit_gain = shots.last.gain / hits.peak


@kernel
def shoot(ringing: Ringing, attack: Attack, start: int, tuning: float, peak: float) -> Voice:
    """Plays an attack to its end."""
    index, rate = ringing.index, ringing.pool.timing.rate
    speed = tuning * ringing.group.controls.pitch_ratio
    origin = max(attack.start, 0)  # A sample may be trimmed right up to its click.
    start += int((origin - attack.start) / speed)
    frames = min((attack.end - origin) / speed, frames_in_memory(index, attack.window, speed))
    frames, gain = max(frames, 4.0), peak * index.corpus.segments[attack.segment].gain / attack.peak
    voice = ring(ringing, attack.segment, origin, start, int(frames), gain)
    voice.tuning, voice.speed = tuning, speed
    voice.rise, voice.fall = _RISE_S * rate if origin else 1.0, min(_FALL_S * rate, frames / 4)
    return voice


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
def turn_voice(pool: VoicePool, voice: Voice, goal: float, frames: int) -> None:
    """To another gain: in so many frames, or at once if it has not begun."""
    timing, mask = pool.timing, len(voice.gains) - 1
    cells = frames // timing.cell + 1 if voice.start < timing.now else 0
    first = voice.gains[min(timing.number, voice.weighed_to) & mask]
    second = voice.gains[min(timing.number + 1, voice.weighed_to) & mask]
    weigh_voice(voice, timing.number, first if cells else goal)
    for cell in range(cells + 1):
        way = cell / cells if cells else 1.0
        gain = second + (goal - second) * way * way * (3 - 2 * way)
        weigh_voice(voice, timing.number + 1 + cell, gain)
    voice.gain = goal


@kernel
def make_room(ringing: Ringing, start: int, most: int) -> None:
    """Beyond `most`, the quietest that will still be ringing gives way."""
    pool, timing = ringing.pool, ringing.pool.timing
    hop_end = timing.now + (timing.cells - timing.step) * timing.cell
    while True:
        count, quietest, least = 0, ringing.group.voices[0], math.inf
        for voice in ringing.group.voices[: ringing.group.count]:
            if voice.end > start and voice.stop == NEVER:
                locate(ringing, voice, start)
                count += 1
                if count == 1 or voice.gain * voice.rms < least:
                    quietest, least = voice, voice.gain * voice.rms
                locate(ringing, voice, hop_end)
        if count < most:
            return
        stop_voice(pool, quietest, start)
