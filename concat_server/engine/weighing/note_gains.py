"""Under the input's notes: one grain leads each, the rest go down as they clash, all is still."""

import math

from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles
from concat_server.engine.weighing.grains import Grains

_LEAST_MERIT, _INCUMBENT = 0.2, 0.3
_EVENED, _LEAST_SIZE = 0.6, 0.8  # A lead has about the level of its note, and a faint one more.
_ALLOWED = 0.2  # The clash that another grain may add, for each unit that is there anyway.
_CLEANEST, _DOUBLING = 0.002, 0.2  # A second grain on a note would beat with the first.
_INERTIA_S, _MOST_LAG = 0.1, 2.0


@kernel
def voice_notes(grains: Grains, gains: Doubles) -> None:
    """Changes the playing grains' `gains`."""
    harmony, power = grains.candidates.harmony, 1e-20
    for gain in gains[: grains.count]:
        power += gain * gain
    allowed = _ALLOWED * power * (_choose_leads(grains) + _CLEANEST / 4 + harmony.noise**2)
    for number in range(grains.count):
        grain, size = grains.playing[number], abs(gains[number]) + 1e-9
        if grain.led_share:
            goal = max(size, _LEAST_SIZE * harmony.settled * math.sqrt(grain.led_share * power))
        else:
            doubling = _DOUBLING * harmony.steadiness * (grain.entry.notes != 0)
            goal = min(size, math.sqrt(allowed / (grain.entry.clash + _CLEANEST + doubling)))
        gains[number] = math.copysign(size * (goal / size) ** harmony.strictness, gains[number])


@kernel
def _choose_leads(grains: Grains) -> float:
    """Gives the grains their `led_share`s. Returns the clash of the leads together."""
    harmony, playing, clash = grains.candidates.harmony, grains.playing[: grains.count], 0.0
    for grain in playing:
        grain.led_share = 0.0
    for note in range(harmony.count):
        best, lead = _LEAST_MERIT, -1
        for number in range(len(playing)):
            grain = playing[number]
            merit = grain.entry.merit * (1 + _INCUMBENT * grain.was_lead + 0.1 * grain.share)
            if grain.entry.notes >> note & 1 and merit > best:
                best, lead = merit, number
        if lead >= 0:
            playing[lead].led_share += max(harmony.shares[note], _EVENED * harmony.weights[note])
            clash += harmony.shares[note] * playing[lead].entry.clash
    return clash


@kernel
def steady_gains(grains: Grains) -> None:
    """Call it once the grains have their gains. Any swing would spread their partials."""
    timing = grains.pool.timing
    inertia = grains.candidates.harmony.hold * math.exp(-timing.hop / timing.rate / _INERTIA_S)
    for grain in grains.playing[: grains.count]:
        has_changed, grain.was_lead = grain.was_lead != (grain.led_share > 0), grain.led_share > 0
        if not has_changed and grain.gain * grain.gain_from > 0:
            lag = (grain.gain_from / grain.gain) ** inertia
            grain.gain *= min(max(lag, 1 / _MOST_LAG), _MOST_LAG)
