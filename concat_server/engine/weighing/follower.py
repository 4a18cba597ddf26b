"""Moves each grain's gain at every cell, to follow the input.

Between hops a grain's gain glides from one balance to the next. On top of that, it follows the
input's envelope in the bands where it has its own energy, so that a hi-hat over a bass note lifts
the bright grains alone. Each is only ever scaled as a whole.

With `latency=low` the grains were chosen for sound that is some 20 ms old, so their gains have to
make the spectrum too, as a vocoder's would.
"""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.dsp.envelope import CENTRES_HZ, REACH, EnvelopeReading, read_envelope
from concat_server.engine.dsp.vectors import dot, mean_square
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    exponential,
    load,
    log,
    maximum,
    minimum,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.kernels.structs import Doubles, Floats, Floats2D, Struct
from concat_server.engine.listening.listener import Listener
from concat_server.engine.voices.pool import weigh_voice
from concat_server.engine.weighing.balance import Balance
from concat_server.engine.weighing.grain_envelopes import GrainEnvelopes, frame_power, measure_hop
from concat_server.engine.weighing.grains import NEW
from concat_server.engine.weighing.input_level import InputLevel, gate_gain, hear_cell, hear_frame
from concat_server.engine.weighing.loudness_trim import LoudnessTrim, compare_loudness, move_trim

_STILLNESS_S, _CALMING_S, _WAKING_S = 0.01, 0.03, 0.003
_MOST_COHERENCE, _MOST_MAKEUP, _MOST_LOUDNESS = 16.0, 4.0, 2.0
_COLOUR_KEPT = 0.65  # The rest is made up band by band, which helps words and costs some attack.
_HEARD_AS_MID = 0.6
_SETTLE = 2  # Cells that the spline needs to bring a leaving voice to rest before the hop ends.
_LOW_LATENCY_FADE = 0.25  # Of a hop.
_CYMBALS = 12.0  # With `latency=low`, extra weight for the top band, which the search cannot hear,
_VOWELS, _VOWELS_HZ = 2.0, 1200.0  # and for the two octaves or so that tell words apart.


class Follower(Struct):
    balance: Balance
    listener: Listener
    envelopes: GrainEnvelopes
    input: EnvelopeReading
    level: InputLevel
    trim: LoudnessTrim
    trims: Doubles  # By cell, modulo its length.
    weights: Annotated[Floats, LANES]  # Of the bands.
    passes: int
    held_passes: int  # Bands cannot tell notes apart, so under a held one the balance knows better.
    most_boost: float
    least_coherence: float
    depth: float  # Smoothing and few passes leave the fit short, by about this much.
    is_frozen: bool
    weighed: int  # Cells of this hop.
    stillness: float  # As the search and the balance have them, smoothed.
    calm: float
    colour: Annotated[Floats2D, 2, LANES]  # The grains' over the input's, at the hop's two ends.
    frame_sizes: Annotated[Doubles, 2]  # The input's over all bands, likewise.
    floor: float
    wanted: Annotated[Floats, LANES]  # Powers in the bands: to be made,
    summed: Annotated[Floats, LANES]  # and made if the gains only glided.
    power_in: float  # Since loudness was last compared.
    power_out: float

    def __init__(self, balance: Balance, listener: Listener) -> None:
        timing, self.balance, self.listener = listener.timing, balance, listener
        if timing.is_low_latency:
            self.weights[:] = 1 + _CYMBALS * (CENTRES_HZ / CENTRES_HZ[-1]) ** 3
            self.weights[:] += _VOWELS * np.exp(-(np.log2(CENTRES_HZ / _VOWELS_HZ) ** 2) / 3)
            self.passes, self.held_passes, self.most_boost, self.least_coherence = 8, 2, 60.0, 0.25
            self.depth, fade = 1.0, _LOW_LATENCY_FADE
        else:
            self.weights[:] = np.sqrt(CENTRES_HZ / 1000)
            self.passes, self.held_passes, self.most_boost, self.least_coherence = 3, 3, 6.0, 0.7
            self.depth, fade = 1.2, 1 - _SETTLE / timing.cells
        self.envelopes, self.input = GrainEnvelopes(balance.grains, fade), EnvelopeReading()
        self.level = InputLevel(listener, balance.grains.candidates.harmony)
        self.trim, self.trims = LoudnessTrim(), np.ones(2 * timing.cells)


@kernel
def judge_loudness(follower: Follower) -> None:
    """By the cell that has just been played, on the scale of the one channel that is heard."""
    timing, group = follower.listener.timing, follower.balance.grains.group
    power = mean_square(group.sound[0]) + mean_square(group.sound[1])
    if group.home == 0.5:
        # Sides that are alike add up in a room, so wide samples would seem soft by power alone.
        mid = power / 4 + dot(group.sound[0], group.sound[1]) / (2 * timing.cell)
        power = power / 2 + (mid - power / 2) * _HEARD_AS_MID * (1 - group.spread.value)
    trim = follower.trims[(timing.number - 1) & (len(follower.trims) - 1)]
    follower.power_out += power / trim**2
    if timing.is_low_latency or timing.step == 0:
        cells = 1 if timing.is_low_latency else timing.cells
        compare_loudness(
            follower.trim, follower.power_in, follower.power_out / cells, cells * timing.cell_s
        )
        follower.power_out = 0.0


@kernel
def begin_following(follower: Follower, is_frozen: bool) -> None:
    """At the start of a hop, once it is balanced."""
    level, envelopes, follower.is_frozen = follower.level, follower.envelopes, is_frozen
    follower.weighed = 0
    if follower.listener.timing.is_low_latency:
        measure_hop(envelopes, 1.0, 1.0)
        for each in envelopes.sounding[: envelopes.count]:
            frame_power(envelopes, each.envelope, follower.wanted)
            each.unit = each.grain.voice.rms**2 / total(load(follower.wanted, 0))
        return
    hear_frame(level, follower.balance.grains.taper, is_frozen)
    measure_hop(envelopes, level.before, level.rms)
    follower.power_in = 0.5 * (level.before**2 + level.rms**2) * follower.balance.lift
    # The colour is taken out, so that mostly changes within the frame are followed.
    made, power, old_grains = splat(1e-20), follower.wanted, 0
    for each in envelopes.sounding[: envelopes.count]:
        old_grains += each.grain.state != NEW
        frame_power(envelopes, each.envelope, power)
        made += splat((each.grain.gain * level.rms) ** 2) * load(power, 0)
    frame_power(envelopes, envelopes.mix, power)
    made = made * _coherence(follower, load(power, 0), made)
    frame_power(envelopes, follower.listener.envelope, power)
    follower.floor, follower.colour[0] = 1e-5 * total(load(power, 0)), follower.colour[1]
    follower.frame_sizes[0] = follower.frame_sizes[1]
    follower.frame_sizes[1] = math.sqrt(total(load(power, 0)))
    ratio = made / (load(power, 0) + splat(follower.floor))
    store(follower.colour[1], 0, exponential(splat(_COLOUR_KEPT / 2) * log(ratio)))
    if not old_grains and follower.listener.timing.line >= 0:  # Or they would fade in, late.
        follower.colour[0] = follower.colour[1]


@kernel
def weigh_cell(follower: Follower) -> None:
    """The next of this hop. With `latency=low` its time must have come."""
    timing, envelopes, level = follower.listener.timing, follower.envelopes, follower.level
    number = follower.weighed
    first, follower.weighed = timing.number - timing.step, number + 1
    _read_envelopes(follower, first + number + 1)
    wanted, summed = load(follower.input.present, 0), load(envelopes.mix_reading.present, 0)
    rise = envelopes.rise[(number + 1) * timing.cell]
    if timing.is_low_latency:
        if not follower.is_frozen:
            hear_cell(
                level, follower.stillness, follower.balance.grains.candidates.pitch.heard_period_s
            )
        opening = follower.balance.lift * gate_gain(level) ** 2
        wanted, summed = wanted * splat(opening + 1e-10), summed * splat(level.rms**2)
        follower.power_in = opening * (level.gate_power if follower.is_frozen else level.cell_power)
    else:
        colour = load(follower.colour[0], 0) * splat(1 - rise) + load(
            follower.colour[1], 0
        ) * splat(rise)
        wanted = (wanted + splat(follower.floor)) * colour * colour
    end = timing.now + (number + 1 - timing.step) * timing.cell
    sounding = envelopes.sounding[: envelopes.count]
    for each in sounding:
        grain, falling, rising = each.grain, 1.0 - rise, float(rise)
        if grain.is_cut:  # The spline has to be up for as long as the voice sounds.
            is_open = grain.voice.start < end + 2 * timing.cell and end < grain.voice.end
            falling = rising = 1.0 if is_open else 0.0
        each.glide = falling * level.before * grain.gain_from + rising * level.rms * grain.gain
        each.gain = each.glide
    store(follower.wanted, 0, wanted)
    store(follower.summed, 0, summed)
    if follower.balance.grains.candidates.knobs.unlikeness:
        _want_level(follower, rise, follower.balance.grains.candidates.knobs.unlikeness)
    _fit_gains(follower)
    # A dead steady note has no envelope to follow, and all that is measured on it is error.
    attack = 0.0 if follower.is_frozen else follower.balance.grains.group.controls.attack
    depth = np.float32(follower.depth * attack * (1 - follower.calm))
    trim = move_trim(follower.trim, timing.cell_s)
    follower.trims[(first + number + 1) & (len(follower.trims) - 1)] = trim
    for each in sounding:
        grain = each.grain
        most = grain.most_gain * ((1 - rise) * level.before + rise * level.rms)
        gain = each.glide * np.float32(each.gain / each.glide) ** depth if each.glide else 0.0
        limited = float(min(max(gain, -most), most) * trim)
        for cell in range(2 if number == 0 and grain.state == NEW else 0):
            weigh_voice(grain.voice, first + cell, limited if grain.is_cut else 0.0)
        weigh_voice(grain.voice, first + number + 2, limited)


@kernel
def _read_envelopes(follower: Follower, cell: int) -> None:
    timing, envelopes = follower.listener.timing, follower.envelopes
    pitch, harmony = follower.balance.grains.candidates.pitch, follower.level.harmony
    calm, meter, ahead = (
        max(follower.balance.calm, harmony.hold),
        envelopes.meter,
        timing.cells - REACH,
    )
    stilling, calming = max(pitch.stillness, calm) - follower.stillness, calm - follower.calm
    follower.stillness += stilling * timing.cell_s / _STILLNESS_S
    follower.calm += calming * timing.cell_s / (_CALMING_S if calming > 0 else _WAKING_S)
    hold, stillness = int(pitch.heard_period_s / timing.cell_s) + 2, follower.stillness
    known = 0 if timing.is_low_latency else ahead
    read_envelope(meter, follower.listener.envelope, follower.input, cell, known, hold, stillness)
    read_envelope(meter, envelopes.mix, envelopes.mix_reading, cell, ahead, hold, stillness)
    for each in envelopes.sounding[: envelopes.count]:
        read_envelope(meter, each.envelope, each.reading, cell, ahead, hold, stillness)


@kernel
def _want_level(follower: Follower, rise: float, share: float) -> None:
    """Grains that are not meant to be like the input follow its level, and not its bands."""
    level, sizes = load(follower.summed, 0) + splat(1e-30), follower.frame_sizes
    if not follower.listener.timing.is_low_latency:
        usual = (sizes[0] + rise * (sizes[1] - sizes[0])) ** 2
        level = level * splat(total(load(follower.input.present, 0)) / usual)
    ratio = (load(follower.wanted, 0) + splat(1e-30)) / level
    store(follower.wanted, 0, level * exponential(splat(1 - share) * log(ratio)))


@inline
def _coherence(follower: Follower, summed: Lanes, apart: Lanes) -> Lanes:
    """Voices in phase add up to more than their powers, and others to less."""
    return minimum(maximum(summed / apart, splat(follower.least_coherence)), splat(_MOST_COHERENCE))


@kernel
def _fit_gains(follower: Follower) -> None:
    """Multiplicative updates of the gains, toward the wanted powers in the bands."""
    sounding = follower.envelopes.sounding[: follower.envelopes.count]
    wanted = load(follower.wanted, 0)
    passes = int(
        follower.passes + (follower.held_passes - follower.passes) * follower.stillness + 0.5
    )
    coherence = made = splat(1)
    for number in range(passes + 1):
        apart = splat(1e-30)
        for each in sounding:
            apart += splat(each.gain * each.gain) * load(each.reading.present, 0)
        if number == 0:
            coherence = _coherence(follower, load(follower.summed, 0), apart)
        made = root(apart * coherence)
        if number == passes:
            break
        ratio, weights = root(wanted) / made, load(follower.weights, 0) / made
        for each in sounding:
            share = weights * load(each.reading.present, 0)
            most = abs(each.glide) * follower.most_boost
            each.gain = min(
                max(each.gain * total(share * ratio) / (total(share) + 1e-30), -most), most
            )
    if follower.listener.timing.is_low_latency:  # What a band lacks is made up in level.
        makeup, power = min(float(total(root(wanted)) / total(made)), _MOST_MAKEUP), 1e-30
        for each in sounding:
            power += each.gain**2 * each.unit * total(load(each.reading.present, 0))
        # The bands hardly hear some sounds, such as sub-bass, and would turn them far up.
        most = _MOST_LOUDNESS * follower.level.rms / max(follower.trim.gain, 1.0)
        for each in sounding:
            each.gain *= min(makeup, most * math.sqrt(follower.balance.lift / power))
