"""Gives the leading particle's grains to voices, and decides exactly where each new one starts."""

import math

from concat_server.engine.beats import CUT_S
from concat_server.engine.corpus.waveform_matching import (
    MOST_REACH,
    WaveformMatcher,
    match_exactly,
    match_roughly,
)
from concat_server.engine.dsp.vectors import add_scaled, dot
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import scattered
from concat_server.engine.kernels.structs import Doubles2D, Floats, Struct, aligned
from concat_server.engine.search.guided.candidates import EMPTY, Entry
from concat_server.engine.search.guided.particle import Particle
from concat_server.engine.voices.pool import place_voice, read_ahead, start_voice
from concat_server.engine.weighing.grains import FREE, HELD, LEAVING, NEW, Grain, Grains, taper_mid
from concat_server.engine.weighing.onset_alignment import (
    STEPS,
    TRACED,
    shift_to_onset,
    skip_hush,
    trace,
)

_SKIPPED, _LEAD = 0.2, 0.6  # In hops.
_ALIKE, _SAME = 0.8, 0.97  # Correlations: worth aligning to, and not to be bettered.
_NEWCOMER = 0.3  # The RMS that a new grain is taken to have, in a mix of about 1.
_SOUNDING_REACH = 0.5  # In hops: half a period of the lowest note, as a grain may be inverted.
_WORTH_A_LOOK = 0.3  # Correlation with the mix, of which the grain's like may be a small part.


class GrainStarter(Struct):
    grains: Grains
    matcher: WaveformMatcher
    heard: Floats  # The input's frame. With `latency=low` it ends where the voices' begins,
    lead: float  # and then a grain is judged by this many samples before its frame's centre.
    traces: Doubles2D
    sounding: Floats  # The hop's sound if no grain were to change.
    cut: int  # Samples in which grains change on the beat,
    cut_from: int  # and where in the hop that begins, so that its middle is on the line.

    def __init__(self, grains: Grains) -> None:
        timing, self.grains = grains.pool.timing, grains
        self.matcher = WaveformMatcher(grains.group.corpus, timing.rate)
        self.heard = grains.heard[-2 * timing.hop :]
        self.lead = _LEAD * timing.hop * timing.is_low_latency
        self.traces, self.sounding = aligned(2, TRACED).astype(float), aligned(timing.hop)
        self.cut = min(round(CUT_S * timing.rate), timing.hop)


@kernel
def assign_voices(starter: GrainStarter, leader: Particle) -> None:
    """Fills `grains.playing`, and `grains.tapered` with the input's frame and then theirs."""
    grains, candidates, heard = starter.grains, starter.grains.candidates, starter.heard
    pool, timing, has_listened = grains.pool, grains.pool.timing, False
    for grain in grains.slots:
        grain.state = LEAVING if grain.state == NEW or grain.state == HELD else FREE
        grain.gain_from, grain.gain, grain.is_cut = grain.gain, 0.0, timing.line >= 0
    taper_mid(grains, heard, heard, grains.heard_taper, 0)
    grains.count, starter.cut_from = 0, max(timing.line - starter.cut // 2, 0)
    for member in range(candidates.knobs.voices):
        if leader.members[member] == EMPTY:
            continue
        entry = candidates.entries[leader.members[member]]
        if entry.slot < 0:
            if not has_listened:
                _listen(starter)
                has_listened = True
            grain = _start(starter, entry)
        else:
            grain = grains.slots[entry.slot]
            grain.state, grain.is_cut = HELD, False
            entry.centre = grain.voice.cursor - starter.lead * grain.voice.speed
            grain.voice.position += timing.hop
        voice, grains.playing[grains.count], grains.count = grain.voice, grain, grains.count + 1
        grain.entry, grain.share = entry, leader.shares[member]
        voice.tuning, voice.window = entry.speed, entry.window
        read_ahead(pool, grains.group, voice)
        voice.rms = taper_mid(
            grains, voice.sound[0], voice.sound[voice.sides - 1], grains.taper, grains.count
        )
        entry.likeness = _likeness(grains.tapered[0], grains.tapered[grains.count])
        entry.wrongness = 0.0
        if grain.state == NEW and grain.polarity == 0:  # It is the first of its kind.
            add_scaled(starter.sounding, _NEWCOMER / voice.rms, voice.sound[0])
    for grain in grains.slots:
        if grain.state == LEAVING:
            voice = grain.voice
            read_ahead(pool, grains.group, voice)
            voice.end, voice.gain = timing.now + timing.hop, 0.0
            if grain.is_cut:
                voice.end = min(timing.now + starter.cut_from + starter.cut, voice.end)
                voice.fall = starter.cut
    for entry in candidates.entries[: candidates.filled]:
        if entry.slot >= 0 and grains.slots[entry.slot].state == LEAVING:
            entry.slot = -1


@kernel
def _listen(starter: GrainStarter) -> None:
    """Takes what new grains are aligned to. Like the grains, the mix is judged by its left side."""
    trace(starter.heard, len(starter.heard) // STEPS, starter.traces[0, :STEPS])
    starter.sounding[:] = 0
    for grain in starter.grains.slots:
        if grain.gain_from:
            add_scaled(starter.sounding, grain.gain_from, grain.voice.sound[0])


@kernel
def _start(starter: GrainStarter, entry: Entry) -> Grain:
    grains, timing, corpus = starter.grains, starter.grains.pool.timing, starter.grains.group.corpus
    speed, room = entry.speed * grains.group.controls.pitch_ratio, starter.matcher.resampler.room
    entry.slot = 0
    while grains.slots[entry.slot].state != FREE:
        entry.slot += 1
    grain, cursor = grains.slots[entry.slot], entry.centre - timing.hop * speed
    if timing.is_low_latency:  # There is no time for what leads up to the window's centre.
        cursor += timing.hop * speed * _SKIPPED
    else:
        cursor += shift_to_onset(starter.traces, room, corpus, entry, speed)
    cursor = _align_phase(starter, grain, entry.segment, cursor, speed)
    if grain.is_cut:  # Or a sound that begins within the window would come in after the beat.
        due = int(cursor + starter.cut_from * speed)
        cursor += skip_hush(room, corpus, entry, due) - due
    voice = start_voice(grains.pool, grains.group, entry.segment, cursor, entry.speed, timing.now)
    grain.voice = voice
    if grain.is_cut:
        voice.start, voice.rise = timing.now + starter.cut_from, starter.cut
    grain.state, grain.was_lead, centre = NEW, False, cursor + timing.hop * speed
    voice.position = max(corpus.segments[entry.segment].first * corpus.hop + int(centre), 0)
    entry.centre = centre - starter.lead * speed
    place_voice(grains.group, voice, scattered(voice.position))
    return grain


@kernel
def _align_phase(
    starter: GrainStarter, grain: Grain, segment: int, cursor: float, speed: float
) -> float:
    """Moves a grain into step with the input or with a sounding grain, if it is much like one."""
    matcher, frame, aligned_at, best = starter.matcher, len(starter.heard), cursor, _ALIKE
    grain.polarity = 0.0
    for is_input in (True, False):
        sound = starter.heard if is_input else starter.sounding
        lead = frame * speed if is_input and starter.lead else 0.0
        reach = MOST_REACH if is_input else _SOUNDING_REACH
        start = match_roughly(matcher, sound, segment, cursor - lead, speed, reach)
        if matcher.likeness < (best if is_input else _WORTH_A_LOOK):
            continue
        start = match_exactly(matcher, sound, segment, start, speed, True)
        likeness = matcher.likeness if is_input else _most_like(starter.grains, matcher.matched)
        if likeness > best and start + lead + frame // 2 * speed >= 0:
            best, aligned_at, grain.polarity = likeness, start + lead, matcher.polarity
        if best > _SAME:
            break
    return aligned_at


@kernel
def _most_like(grains: Grains, piece: Floats) -> float:
    """The highest correlation of `piece` with the start of another grain's frame."""
    most, model = 0.0, grains.slots[0]
    for grain in grains.slots:
        if grain.state != FREE:
            likeness = _likeness(piece, grain.voice.sound[0, : len(piece)])
            if likeness > most:
                most, model = likeness, grain
    if most > _ALIKE and model.polarity == 0:
        model.polarity = 1.0  # Now that another follows it, it must stay put.
    return most


@kernel
def _likeness(one: Floats, other: Floats) -> float:
    return abs(dot(one, other)) / math.sqrt(dot(one, one) * dot(other, other) + 1e-40)
