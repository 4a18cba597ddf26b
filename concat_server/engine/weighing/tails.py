"""`release`: a grain's sound goes on when the search lets it go, or the input dies away.

Each grain has a *tail*, a second voice that reads the same samples. Its gain is what the grain's
lacks of the gain that it lately had, so a grain that leaves hands over without a seam.
"""

import math

from concat_server.engine.corpus.layer_index import LayerIndex, frames_in_memory
from concat_server.engine.dsp.vectors import cents_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.search.effort import share_of
from concat_server.engine.search.guided.candidates import WRONG_CLASH
from concat_server.engine.search.guided.harmony import clash_of
from concat_server.engine.voices.pool import (
    GROUP_VOICES,
    NEVER,
    Voice,
    VoiceGroup,
    double_voice,
    stop_voice,
    weigh_voice,
)
from concat_server.engine.weighing.grains import FREE, HELD, NEW, Grain, Grains
from concat_server.engine.weighing.tail_limit import TailLimit, limit_tails

_SHORTEST_S = 0.02  # A quicker fade would click.
_EARNING_S = 0.03  # A gain rings on once it has lasted about this long.
_DUCKING_S, _END_FADE_S = 0.004, 0.12
_INAUDIBLE = 1e-4  # Of a tail's highest level.
_LEAST_BLAME = 0.15  # A quiet tail's share of the turning down that the loudest gets.
_SPARE = 6  # Voices for tails that are giving way.
_FALSE_START_S, _DAMPED_S = 0.15, 0.1


class Tail(Struct):
    voice: Voice
    grain: Grain  # None once that has left.
    sign: float
    recent_gain: float  # The grain's, smoothed.
    gain: float  # Of it and the grain together,
    most_level: float  # and the RMS that they may have, though their source should swell.
    top_level: float
    level: float  # The RMS of the tail alone.
    fading: float  # The factor for a cell.


class Tails(Struct):
    grains: Grains
    index: LayerIndex
    group: VoiceGroup
    limit: TailLimit
    tails: list[Tail]
    count: int
    presses: int  # Of `panic` and `reset`.

    def __init__(self, grains: Grains, group: VoiceGroup) -> None:
        self.grains, self.index, self.group = grains, grains.candidates.index, group
        self.limit = TailLimit(timing=grains.pool.timing, searched=grains.group, tails=group)
        self.tails = [Tail() for _ in range(GROUP_VOICES)]


@kernel
def renew_tails(tails: Tails) -> None:
    """At the start of a hop, once its grains are known."""
    grains, controls, kept = tails.grains, tails.group.controls, 0
    now, presses = grains.pool.timing.now, controls.panics + controls.reset
    is_cut, tails.presses = controls.panic or presses != tails.presses, presses
    for number in range(tails.count):
        tail = tails.tails[number]
        if min(tail.voice.end, tail.voice.stop) > now:
            tails.tails[number], tails.tails[kept], kept = tails.tails[kept], tail, kept + 1
            _go_on(tails, tail)
            if is_cut:
                stop_voice(grains.pool, tail.voice, now)
    tails.count = kept
    for grain in grains.playing[: grains.count if controls.release and not is_cut else 0]:
        if grain.gain and tails.count < GROUP_VOICES and not _has_tail(tails, grain):
            _start(tails, grain)
    _make_room(tails)


@kernel
def drop_tails(tails: Tails) -> None:
    """At once, in a search that has been faded out."""
    for tail in tails.tails[: tails.count]:
        tail.voice.stop = tails.grains.pool.timing.now
    tails.count = 0


@kernel
def _has_tail(tails: Tails, grain: Grain) -> bool:
    for tail in tails.tails[: tails.count]:
        if tail.grain and tail.grain.slot == grain.slot and tail.voice.stop == NEVER:
            return True
    return False


@kernel
def _start(tails: Tails, grain: Grain) -> None:
    pool, tail = tails.grains.pool, tails.tails[tails.count]
    if _frames_left(tails, grain.voice, grain.voice.window) < pool.timing.hop:
        return
    tail.voice, tails.count = double_voice(pool, tails.group, grain.voice), tails.count + 1
    tail.grain, tail.sign = grain, math.copysign(1.0, grain.gain)
    tail.recent_gain = tail.gain = tail.most_level = tail.top_level = tail.level = 0.0
    _go_on(tails, tail)


@kernel
def _go_on(tails: Tails, tail: Tail) -> None:
    """Finds where it is in its sound, and how that ends."""
    pool, corpus, voice, grain = tails.grains.pool, tails.group.corpus, tail.voice, tail.grain
    timing, segment = pool.timing, corpus.segments[voice.segment]
    if grain and (grain.state == FREE or grain.state == NEW) and voice.start < timing.now:
        tail.grain = None  # type: ignore[assignment]
    elif grain:
        voice.tuning = grain.voice.tuning
        if grain.state == HELD and grain.gain * tail.sign < 0:  # Or the two would cancel.
            stop_voice(pool, voice, timing.now)
    place = max(voice.cursor + (timing.now - voice.read_to) * voice.speed, 0.0)
    voice.window = segment.first + min(int(place / corpus.hop + 0.5), segment.windows - 1)
    ahead = min(math.ceil(voice.speed * timing.hop / corpus.hop), corpus.windows[voice.window].left)
    voice.rms = 1e-6
    for window in corpus.windows[voice.window : voice.window + ahead + 1]:
        voice.rms = max(voice.rms, float(window.rms))
    left, fall = _frames_left(tails, voice, voice.window), _END_FADE_S * timing.rate
    if voice.end == NEVER and left < fall + timing.hop:
        voice.fall = min(max(left, pool.stop_frames), fall)
        voice.end = timing.now + int(max(left, voice.fall)) + 1
    is_over = not tail.grain and tail.gain * voice.rms <= _INAUDIBLE * tail.top_level
    if is_over or left == 0:
        stop_voice(pool, voice, timing.now)
    release_s = max(tails.group.controls.release / 1000, _SHORTEST_S)
    if _is_false_start(tails, voice):
        release_s = min(release_s, _DAMPED_S)
    tail.fading = 0.001 ** (timing.cell_s / release_s)


@kernel
def _frames_left(tails: Tails, voice: Voice, window: int) -> float:
    """Until its sound ends, or the next one in its file begins. None, if that is muted."""
    index, speed = tails.index, voice.tuning * tails.group.controls.pitch_ratio
    if not index.has_windows or index.playable.muted_segments[voice.segment]:
        return 0.0
    frames = max(index.playable.hints[window].sound_hops - 1, 0.1) * index.corpus.hop / speed
    return float(min(frames, frames_in_memory(index, window, speed)))


@kernel
def _is_false_start(tails: Tails, voice: Voice) -> bool:
    """Grains that were tried before the input's notes were known are not to ring against them."""
    harmony, timing = tails.grains.candidates.harmony, tails.grains.pool.timing
    if not harmony.strictness or timing.now - voice.start > _FALSE_START_S * timing.rate:
        return False
    window = tails.group.corpus.windows[voice.window]
    return clash_of(harmony, window, cents_of(voice.tuning)) > WRONG_CLASH


@kernel
def _make_room(tails: Tails) -> None:
    """The quietest of those whose grains have left give way. When time is short, more do."""
    pool = tails.grains.pool
    room = max(share_of(pool.timing, GROUP_VOICES - _SPARE - tails.grains.count), 2)
    while True:
        count, quietest, least = 0, tails.tails[0], math.inf
        for tail in tails.tails[: tails.count]:
            if not tail.grain and tail.voice.stop == NEVER:
                count += 1
                if count == 1 or tail.gain * tail.voice.rms < least:
                    quietest, least = tail, tail.gain * tail.voice.rms
        if count <= room:
            return
        stop_voice(pool, quietest.voice, pool.timing.now)


@kernel
def weigh_tails(tails: Tails, cell: int) -> None:
    """For a cell for which the grains have just been weighed."""
    timing = tails.grains.pool.timing
    excess, loudest = limit_tails(tails.limit), 1e-20
    for tail in tails.tails[: tails.count]:
        loudest = max(loudest, tail.level)
    searched_rms = math.sqrt(tails.limit.grains)
    for tail in tails.tails[: tails.count]:
        voice, own = tail.voice, 0.0
        # Or two loud ones on one note would cost all the older notes their tails.
        kept = tail.fading / (1 + excess * max(tail.level / loudest, _LEAST_BLAME))
        tail.most_level, tail.gain = kept * tail.most_level, kept * tail.gain
        if tail.gain * voice.rms > tail.most_level:
            tail.gain *= (tail.most_level / voice.rms / tail.gain) ** (timing.cell_s / _DUCKING_S)
        if tail.grain:
            lead = tail.grain.voice
            is_past = timing.now + (cell - timing.number) * timing.cell > lead.end - lead.fall / 2
            own = 0.0 if is_past else max(lead.gains[cell & (len(lead.gains) - 1)] * tail.sign, 0.0)
            tail.recent_gain += (own - tail.recent_gain) * timing.cell_s / _EARNING_S
            # A grain in the hush before an attack has a gain that the attack must not get.
            earned = min(tail.recent_gain, own, searched_rms / voice.rms)
            tail.gain = max(tail.gain, earned)
            tail.most_level = max(tail.most_level, earned * voice.rms)
            tail.top_level = max(tail.top_level, tail.most_level)
        gain = max(tail.gain - own, 0.0)
        tail.level = gain * voice.rms
        weigh_voice(voice, cell, tail.sign * gain)
