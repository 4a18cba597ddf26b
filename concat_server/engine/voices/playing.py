"""Plays the pool's voices, whoever started them: pitch, fades, gain and pan."""

import numpy as np

from concat_server.engine.dsp.glide import glide, is_at_rest
from concat_server.engine.dsp.vectors import add_scaled
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import (
    LANES,
    lane_numbers,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from concat_server.engine.kernels.structs import Floats, Floats2D
from concat_server.engine.voices.pool import Voice, VoiceGroup, VoicePool, pan_voice, read_ahead


@kernel
def play_voices(pool: VoicePool) -> None:
    """Fills each group's `sound`."""
    for group in pool.groups:
        group.sound[:] = 0
        glide(group.spread, group.controls.spread)
        for voice in group.voices[: group.count]:
            if voice.read_to < voice.end and (
                pool.timing.step == 0 or voice.read_to == voice.start
            ):
                read_ahead(pool, group, voice)
            for pans in voice.pans:
                pans[0], pans[1] = pans[1], pans[2]
            if voice.spread != group.spread.value:
                pan_voice(group, voice)
            add_voice(pool, voice, 0, 1.0, group.sound)


@kernel
def add_voice(pool: VoicePool, voice: Voice, ahead: int, scale: float, mix: Floats2D) -> None:
    """Adds the cell that is so many `ahead`, which beyond its last gain is a guess."""
    timing, spline, edges = pool.timing, pool.spline, pool.edges
    cell, number = timing.cell, timing.number + ahead
    start = timing.now + ahead * cell
    if start + cell <= voice.start or start >= min(voice.end, voice.stop):
        return
    fades_from = min(voice.end - int(voice.fall) - 1, voice.stop - pool.stop_frames)
    is_fading = start - voice.start < voice.rise or start + cell > fades_from
    if is_fading:
        trace_fades(pool, voice, start, edges)
    gains, mask, last = voice.gains, len(voice.gains) - 1, voice.weighed_to
    first, second = gains[min(number, last) & mask], gains[min(number + 1, last) & mask]
    third = gains[min(number + 2, last) & mask]
    for side in range(2):
        pans, out = voice.pans[side], mix[side]
        a, b = splat(scale * first * pans[0]), splat(scale * second * pans[1])
        c = splat(scale * third * pans[2])
        sound = voice.sound[side & (voice.sides - 1), (timing.step + ahead) * cell :]
        for at in range(0, cell, LANES):
            gain = a * load(spline[0], at) + b * load(spline[1], at) + c * load(spline[2], at)
            if is_fading:
                gain = gain * load(edges, at)
            store(out, at, load(out, at) + gain * load(sound, at))


@kernel
def trace_fades(pool: VoicePool, voice: Voice, start: int, edges: Floats) -> None:
    """From sample number `start`. They are halves of a Hann window, so two add up to one."""
    for at in range(0, len(edges), LANES):
        time = lane_numbers() + splat(at)
        way = (time + splat(start - voice.start)) * splat(1 / voice.rise)
        way = minimum(way, (splat(voice.end - start) - time) * splat(1 / voice.fall))
        way = minimum(way, (splat(voice.stop - start) - time) * splat(1 / pool.stop_frames))
        way = minimum(maximum(way, splat(0)), splat(1))
        square = way * way  # sin(π/2 × way), to seven digits.
        sine = splat(0.0796897) + square * (splat(-0.00467377) + square * splat(0.000151484))
        sine = way * (splat(1.5707963) + square * (splat(-0.6459637) + square * sine))
        store(edges, at, sine * sine)


@kernel
def fade_into(group: VoiceGroup, goal: float, bus: Floats2D) -> None:
    """Adds the group's `sound` through its fader."""
    if is_at_rest(group.fader, goal):
        for side in range(2):
            add_scaled(bus[side], goal, group.sound[side])
        return
    for i in range(len(bus[0])):
        gain = np.float32(glide(group.fader, goal))
        bus[0, i] += gain * group.sound[0, i]
        bus[1, i] += gain * group.sound[1, i]


@kernel
def foretell(pool: VoicePool, group: VoiceGroup, ahead: int, mix: Floats2D) -> None:
    """Adds what the group will sound like, so many cells `ahead`."""
    for voice in group.voices[: group.count]:
        add_voice(pool, voice, ahead, group.fader.value, mix)
