"""Adds the voices up, a cell at a time, with gains that move smoothly from cell to cell."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.input_ring import GLIDE_S, glide, is_at_rest
from concat_server.engine.dsp.levels import mean_square
from concat_server.engine.dsp.panning import add_mid, side_gains
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, aligned, load, splat, store
from concat_server.engine.playback.voices import FREE, NEW, SLOTS, Voices, is_cut


class VoiceMixer(NamedTuple):
    gains: np.ndarray  # (slot, side, the last three cells)
    sides: np.ndarray  # (slot, side): where it is panned.
    spread: np.ndarray
    spline: np.ndarray
    home: float
    glide_speed: float


def new_voice_mixer(cell: int, cell_s: float, home: float, spread: float) -> VoiceMixer:
    # A quadratic spline through the gains: straight lines would leave corners that buzz.
    t, spline = np.arange(cell) / cell, aligned(3, cell)
    spline[:] = (1 - t) ** 2 / 2, 0.5 + t - t * t, t * t / 2
    return VoiceMixer(
        np.zeros((SLOTS, 2, 3), np.float32), np.zeros((SLOTS, 2)), np.full(2, float(spread)),
        spline, home, 1 - math.exp(-2 * cell_s / GLIDE_S),
    )  # fmt: skip


@inner
def mix_cell(
    mixer: VoiceMixer,
    voices: Voices,
    slots: np.ndarray,
    gains: np.ndarray,
    spread: float,
    number: int,
    segment: np.ndarray,
) -> None:
    """Fills cell `number` of `segment`, heading for the `gains` of those `slots`."""
    spline, cell = mixer.spline, mixer.spline.shape[1]
    is_moving = not is_at_rest(mixer.spread, spread)
    spread = glide(mixer.spread, spread, mixer.glide_speed)
    for side in range(2):
        for at in range(number * cell, (number + 1) * cell, LANES):
            store(segment[side], at, splat(0))
    for slot in slots:
        is_first = number == 0 and voices.table[slot]["state"] == NEW
        gate = voices.gates[voices.table[slot]["state"], number * cell :]
        if is_first or is_moving:
            place = voices.table[slot]["place"]
            mixer.sides[slot, 0], mixer.sides[slot, 1] = side_gains(mixer.home, place, spread)
        for side in range(2):
            own = mixer.gains[slot, side]
            own[0], own[1], own[2] = own[1], own[2], gains[slot] * mixer.sides[slot, side]
            if is_first:
                own[0] = own[1] = own[2] if is_cut(voices, slot) else 0
            a, b, c = splat(own[0]), splat(own[1]), splat(own[2])
            sound = voices.sound[slot, min(side, voices.sound.shape[1] - 1), number * cell :]
            out = segment[side, number * cell :]
            for at in range(0, cell, LANES):
                gain = a * load(spline, at) + b * load(spline, cell + at)
                gain += c * load(spline, 2 * cell + at)
                store(out, at, load(out, at) + gain * load(gate, at) * load(sound, at))


@inner
def power_of(mixer: VoiceMixer, segment: np.ndarray, start: int, count: int) -> float:
    """Of a stretch of the mix, on the scale of the one channel that its search hears."""
    power = mean_square(segment[0, start : start + count]) + mean_square(
        segment[1, start : start + count]
    )
    return power / 2 if mixer.home == 0.5 else power


@kernel
def foretell(
    gains: np.ndarray,
    table: np.ndarray,
    sound: np.ndarray,
    segment: np.ndarray,
    fader: float,
    coming: np.ndarray,
) -> None:
    """Adds the mid signal of `segment` to `coming`, and after it the voices at their last gains."""
    add_mid(segment, fader, coming)
    later = coming[segment.shape[1] :]
    for slot in range(SLOTS):
        for side in range(0 if table[slot]["state"] == FREE else 2):
            gain = np.float32(fader * (gains[slot, side, 1] + gains[slot, side, 2]) / 4)
            rest = sound[slot, min(side, sound.shape[1] - 1), len(later) :]
            for i in range(len(later)):
                later[i] += gain * rest[i]
