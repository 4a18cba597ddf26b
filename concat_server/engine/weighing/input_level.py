"""The level at which a search is to play: the input's, behind the gate."""

import math

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.vectors import HANN_POWER, mean_square, multiply
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.listening.listener import Listener
from concat_server.engine.search.guided.harmony import Harmony

_GATE_S = 0.02
_QUICK_S, _LAZY_S = 0.002, 0.02  # With `latency=low`, at `attack` 1 and 0.
# The beats between held notes are not followed, as far as they move the level by this much.
_BEATS, _HELD_S, _HOLDING_S = 1.3, 0.06, 0.01
_STOPPED = 30.0  # No beat takes the power down so many times.


class InputLevel(Struct):
    listener: Listener
    harmony: Harmony
    controls: Controls
    sound: Floats
    before: float  # RMS as the hop begins,
    rms: float  # and as it ends. With `latency=low` both are the present's.
    gate_power: float
    cell_power: float
    first_pole: float
    second_pole: float
    held_power: float
    hold: float  # As the harmony has it, smoothed.

    def __init__(self, listener: Listener, harmony: Harmony) -> None:
        self.listener, self.harmony, self.controls = listener, harmony, harmony.knobs.controls
        self.sound = aligned(max(2 * listener.timing.hop, int(listener.timing.rate / 20)))


@kernel
def gate_gain(level: InputLevel) -> float:
    """Shut at `gate`, and fully open 6 dB above it."""
    opening = min(max(math.sqrt(level.gate_power / level.controls.gate_power) - 1, 0.0), 1.0)
    return opening * opening * (3 - 2 * opening)


@kernel
def hear_frame(level: InputLevel, taper: Floats, is_frozen: bool) -> None:
    """The one whose first half this hop plays."""
    timing, sound, level.before = level.listener.timing, level.sound[: len(taper)], level.rms
    if not is_frozen:
        recall(level.listener.channel, timing.now - timing.latency, sound)
        multiply(sound, taper, sound)
        level.gate_power = mean_square(sound) / HANN_POWER
        level.rms = math.sqrt(level.gate_power) * gate_gain(level)
        if level.harmony.hold and level.rms:
            inertia = level.harmony.hold * math.exp(-timing.hop / timing.rate / _HELD_S)
            level.rms *= min(max((level.before / level.rms) ** inertia, 1 / _BEATS), _BEATS)


@kernel
def hear_cell(level: InputLevel, stillness: float, period_s: float) -> None:
    """The last one, and on a held note its last whole period."""
    timing, attack = level.listener.timing, level.controls.attack
    period = int(period_s * timing.rate + 0.5) if stillness > 0.01 else 0
    sound = level.sound[: max(period, timing.cell)]
    recall(level.listener.channel, timing.now - len(sound), sound)
    square = mean_square(sound[len(sound) - timing.cell :]) + 1e-30
    if period:
        square += (mean_square(sound[len(sound) - period :]) + 1e-30 - square) * stillness
    level.cell_power = square
    speed = 1 - math.exp(-timing.cell_s / (_LAZY_S * (_QUICK_S / _LAZY_S) ** attack))
    level.first_pole += (square - level.first_pole) * speed
    level.second_pole += (level.first_pole - level.second_pole) * speed
    # A leap is followed at once. Within a steady tone, no cell has over twice the mean.
    level.first_pole = max(level.first_pole, 0.4 * attack * square)
    level.second_pole = max(level.second_pole, 0.4 * attack * square)
    level.gate_power += (square - level.gate_power) * timing.cell_s / _GATE_S
    held = level.held_power + (level.gate_power - level.held_power) * timing.cell_s / _HELD_S
    level.held_power = min(max(held, level.gate_power / _BEATS**2), level.gate_power * _BEATS**2)
    level.hold += (level.harmony.hold - level.hold) * timing.cell_s / _HOLDING_S
    power = level.second_pole + (level.held_power - level.second_pole) * level.hold
    power = min(power, _STOPPED * level.second_pole)
    level.before = level.rms = math.sqrt(power) * gate_gain(level)
