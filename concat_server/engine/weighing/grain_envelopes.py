"""The envelopes of a search's grains, and of their sum."""

import numpy as np

from concat_server.engine.dsp.band_filters import BandMemory, tune_bands
from concat_server.engine.dsp.envelope import (
    Envelope,
    EnvelopeMeter,
    EnvelopeReading,
    measure_envelope,
)
from concat_server.engine.kernels.intrinsics import overwrite
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.listening.listener import speed_of
from concat_server.engine.voices.playing import trace_fades
from concat_server.engine.weighing.grains import FREE, NEW, Grain, Grains


class Followed(Struct):
    grain: Grain
    envelope: Envelope
    reading: EnvelopeReading
    unit: float  # With `latency=low`, the mean square for a power of one over all bands.
    glide: float  # Its gain before it follows,
    gain: float  # and after.


class GrainEnvelopes(Struct):
    grains: Grains
    meter: EnvelopeMeter
    speed: float  # For which that is tuned.
    slots: list[Followed]
    sounding: list[Followed]
    count: int
    rise: Floats  # The crossfade from one balance to the next, over the frame.
    edges: Floats
    sum: Floats  # As it would be if the gains only glided. Its second half is a guess,
    mix: Envelope
    before_guess: BandMemory  # which the next hop measures again.
    mix_reading: EnvelopeReading
    cell_weights: Floats  # Under the frame's taper.

    def __init__(self, grains: Grains, fade_hops: float) -> None:
        timing, self.grains, self.speed = grains.pool.timing, grains, 1.0
        self.meter = meter = EnvelopeMeter(timing, leans=False)
        self.slots = self.sounding = [
            Followed(grain=grain, envelope=Envelope(meter), reading=EnvelopeReading())
            for grain in grains.slots
        ]
        self.rise, self.edges, self.sum = aligned(3, 2 * timing.hop)
        way = np.minimum(np.arange(2 * timing.hop) / timing.hop / fade_hops, 1)
        self.rise[:] = np.sin(np.pi / 2 * way) ** 2
        self.mix, self.before_guess = Envelope(meter), BandMemory()
        self.mix_reading = EnvelopeReading()
        self.cell_weights = grains.taper[timing.cell // 2 :: timing.cell] ** 2 / (
            0.75 * timing.cells
        )


@kernel
def measure_hop(envelopes: GrainEnvelopes, level_from: float, level: float) -> None:
    """Lists the sounding grains, and measures what they have newly read."""
    pool, controls, mix = envelopes.grains.pool, envelopes.grains.group.controls, envelopes.sum
    hop, cells, first = pool.timing.hop, pool.timing.cells, pool.timing.number
    meter = envelopes.meter
    # A grain follows the band of the input that it stands for, wherever its pitch is.
    speed = speed_of(controls.pitch_shift + controls.grain_pitch)
    if speed != envelopes.speed:
        tune_bands(meter.filters, speed)
    envelopes.speed, envelopes.count, mix[:] = speed, 0, 0
    for each in envelopes.slots:
        grain, envelope = each.grain, each.envelope
        if grain.state == FREE:
            continue
        envelopes.sounding[envelopes.count], envelopes.count = each, envelopes.count + 1
        left, right = grain.voice.sound[0], grain.voice.sound[grain.voice.sides - 1]
        fade = envelopes.rise
        old, new = 0.5 * level_from * grain.gain_from, 0.5 * level * grain.gain
        if grain.is_cut:
            trace_fades(pool, grain.voice, pool.timing.now, envelopes.edges)
            fade, old, new = envelopes.edges, 0.0, old + new
        for at in range(0, 2 * hop, LANES):
            gain = splat(old) + splat(new - old) * load(fade, at)
            store(mix, at, load(mix, at) + gain * (load(left, at) + load(right, at)))
        if grain.state == NEW:
            envelope.memory.poles[:], envelope.memory.past[:], each.reading.means[:] = 0, 0, 0
            envelope.power[:], envelope.fast[:] = 0, 0
            measure_envelope(meter, envelope, left[:hop], right, first, cells)
        measure_envelope(meter, envelope, left[hop:], right[hop:], first + cells, cells)
    overwrite(envelopes.mix.memory, envelopes.before_guess)
    measure_envelope(meter, envelopes.mix, mix[:hop], mix, first, cells)
    overwrite(envelopes.before_guess, envelopes.mix.memory)
    measure_envelope(meter, envelopes.mix, mix[hop:], mix[hop:], first + cells, cells)


@kernel
def frame_power(envelopes: GrainEnvelopes, envelope: Envelope, power: Floats) -> None:
    """Fills `power` with the mean in each band, at the start of a hop."""
    first, running = envelopes.grains.pool.timing.number, splat(1e-21)
    for number in range(len(envelopes.cell_weights)):
        cell = envelope.power[(first + number) & (len(envelope.power) - 1)]
        running += splat(envelopes.cell_weights[number]) * load(cell, 0)
    store(power, 0, running)
