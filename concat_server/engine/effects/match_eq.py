"""`match_eq`: filters a layer's sound toward the input's spectral envelope.

Both are measured in the same bands, and only the shapes are compared, so the level stays what the
search and the faders made it. The input is never in the filter's path.
"""

import math

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import GLIDE_S, Glide, glide, is_at_rest
from concat_server.engine.dsp.graphic_eq import BANDS, GraphicEq, aim, equalise
from concat_server.engine.dsp.vectors import sum_of
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    exponential,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    total,
)
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned
from concat_server.engine.listening.band_powers import (
    POLES,
    BandPowers,
    PowerMeter,
    copy_powers,
    hear_powers,
    measure_powers,
)
from concat_server.engine.voices.playing import foretell
from concat_server.engine.voices.pool import VoiceGroup, VoicePool

_NEPERS_PER_DB = math.log(10) / 20
_MOST, _LEAST = 18 * _NEPERS_PER_DB, -36 * _NEPERS_PER_DB
_NOISE = -48 * _NEPERS_PER_DB  # Against the whole. Boosts fall off to none at this level.
_GAIN_S = 0.0018


class MatchEq(Struct):
    controls: Controls
    pool: VoicePool
    groups: list[VoiceGroup]
    meter: PowerMeter
    amount: Glide
    is_on: bool
    heard: Floats  # The input's powers, which `freeze` holds,
    period_s: float  # and its period.
    coming: Floats2D
    made: BandPowers
    before_guess: BandPowers  # As at the hop's end. What follows it is measured again in the next.
    nepers: Floats2D  # (goal and each pole, band)
    filters: GraphicEq

    def __init__(
        self, controls: Controls, pool: VoicePool, groups: list[VoiceGroup], meter: PowerMeter
    ) -> None:
        self.controls, self.pool, self.groups, self.meter = controls, pool, groups, meter
        self.amount = Glide(controls.match_eq, 1 / pool.timing.cell_s, 2 * GLIDE_S)
        self.heard, self.coming = aligned(BANDS), aligned(2, pool.timing.cell)
        self.made, self.before_guess = BandPowers(), BandPowers()
        self.nepers = aligned(1 + POLES, BANDS)
        self.filters = GraphicEq(int(pool.timing.rate))


@kernel
def match_spectrum(eq: MatchEq, bus: Floats2D) -> None:
    if eq.controls.match_eq == 0 and is_at_rest(eq.amount, 0.0):
        if eq.is_on:
            eq.is_on, eq.filters.memory[:], eq.nepers[:] = False, 0, 0
            aim(eq.filters, eq.nepers[0])
        return
    timing, meter, eq.is_on = eq.pool.timing, eq.meter, True
    hear_powers(meter)
    if not (eq.controls.freeze and sum_of(eq.heard) > eq.controls.gate_power):
        _hear(eq)
    if timing.step == 0:
        copy_powers(eq.before_guess, eq.made)
    for ahead in range(meter.ahead if timing.step else 0, meter.ahead + 1):
        eq.coming[:] = 0
        for group in eq.groups:
            foretell(eq.pool, group, ahead, eq.coming)
        measure_powers(meter, eq.made, eq.coming[0], eq.coming[1], eq.period_s)
        if timing.step + ahead == timing.cells - 1:
            copy_powers(eq.made, eq.before_guess)
    _compare(eq, glide(eq.amount, eq.controls.match_eq))
    aim(eq.filters, eq.nepers[0])
    equalise(eq.filters, bus[0], bus[1])


@kernel
def _hear(eq: MatchEq) -> None:
    """With `release` the input's spectrum rings on, for the tails to be matched to."""
    release_s, powers = eq.controls.release / 1000, eq.meter.heard.poles[POLES - 1]
    kept = splat(1e-6 ** (eq.pool.timing.cell_s / release_s) if release_s else 0.0)
    for at in range(0, BANDS, LANES):
        store(eq.heard, at, maximum(load(powers, at), kept * load(eq.heard, at)))
    eq.period_s = eq.meter.period_s


@kernel
def _compare(eq: MatchEq, amount: float) -> None:
    """Leaves the gains for the cell in the first row of `eq.nepers`."""
    heard, made, nepers, filtered = eq.heard, eq.made.poles[POLES - 1], eq.nepers, 1e-30
    heard_scale, made_scale = splat(1 / (sum_of(heard) + 1e-30)), splat(1 / (sum_of(made) + 1e-30))
    for at in range(0, BANDS, LANES):
        own = load(made, at) * made_scale + splat(1e-9)
        gain = splat(0.5) * log((load(heard, at) * heard_scale + splat(1e-9)) / own)
        gain = minimum(maximum(gain, splat(_LEAST)), _most_boost(own))
        store(nepers, at, gain)
        filtered += total(own * exponential(splat(2 * amount) * gain))
    makeup = splat(-0.5 * math.log(filtered) / (amount + 1e-3))
    speed = splat(1 - math.exp(-eq.pool.timing.cell_s / _GAIN_S))
    for at in range(0, BANDS, LANES):
        gain = minimum(
            load(nepers, at) + makeup, _most_boost(load(made, at) * made_scale + splat(1e-9))
        )
        for pole in nepers[1:]:
            gain = load(pole, at) + (gain - load(pole, at)) * speed
            store(pole, at, gain)
        store(nepers, at, gain * splat(amount))


@inline
def _most_boost(share: Lanes) -> Lanes:
    """None for a band so far under the rest that it holds only the recording's noise."""
    return minimum(maximum(splat(0.5) * log(share) - splat(_NOISE), splat(0)), splat(_MOST))
