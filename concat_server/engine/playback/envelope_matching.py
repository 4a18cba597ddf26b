"""Moves each voice's gain every millisecond or so, to follow the input.

Between hops a voice's gain glides from one balance to the next. On top of that, it follows the
input's envelope in the bands where the voice itself has its energy, so that a hi-hat over a bass
note lifts the bright grains alone. Each voice is only ever scaled as a whole.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    aligned,
    load,
    maximum,
    minimum,
    root,
    splat,
    store,
    total,
)
from concat_server.engine.playback.envelopes import (
    INPUT,
    MIX,
    REACH,
    Envelopes,
    measure_hop,
    read_envelope,
)
from concat_server.engine.playback.layer_shares import TILT, hold_shares, note_voices
from concat_server.engine.playback.loudness_trim import move_trim, new_trim
from concat_server.engine.playback.voices import FREE, SLOTS, Voices, is_cut

_STILLNESS_S = 0.01
_CALMING_S, _WAKING_S = 0.03, 0.003
_MOST_COHERENCE = 16.0

STATE = np.dtype(
    [
        ("level_from", np.float64),  # The input's RMS at the frame's start and at its centre.
        ("level", np.float64),
        ("follower", np.float64, 2),
        ("gate_power", np.float64),
        ("stillness", np.float64),  # As the search has them, smoothed.
        ("calm", np.float64),
        ("sounding", np.int64),  # How many of `slots` count.
    ],
    align=True,
)


class EnvelopeMatcher(NamedTuple):
    state: np.ndarray
    trim: np.ndarray
    slots: np.ndarray  # Those that are not free.
    glides: np.ndarray  # By slot: the gain before it follows, and after.
    gains: np.ndarray
    weights: np.ndarray  # Of the bands.
    rise: np.ndarray  # The crossfade from one balance to the next, over the frame.
    mix: np.ndarray
    colour: np.ndarray  # The voices' spectrum over the input's, at the frame's start and centre.
    heard: np.ndarray
    tilt: np.ndarray


def new_envelope_matcher(rate: int, hop: int, fade: float, weights: np.ndarray) -> EnvelopeMatcher:
    """`fade` is the crossfade's length in samples."""
    matcher = EnvelopeMatcher(
        np.zeros(1, STATE), new_trim(), np.zeros(SLOTS, np.int64), np.zeros(SLOTS), np.zeros(SLOTS),
        aligned(LANES), aligned(2 * hop), aligned(1, 2 * hop), aligned(2, LANES),
        aligned(max(2 * hop, rate // 20)), np.zeros(1, TILT),
    )  # fmt: skip
    matcher.weights[:] = weights
    matcher.rise[:] = np.sin(np.pi / 2 * np.minimum(np.arange(2 * hop) / fade, 1)) ** 2
    return matcher


@inner
def gate_gain(power: float, search: np.void) -> float:
    """Shut at `gate`, and fully open 6 dB above it."""
    opening = min(max(math.sqrt(power / search["gate_power"]) - 1, 0.0), 1.0)
    return opening * opening * (3 - 2 * opening)


@inner
def begin_hop(
    matcher: EnvelopeMatcher,
    envelopes: Envelopes,
    voices: Voices,
    level_from: float,
    level: float,
) -> None:
    """Lists and measures the voices, and their sum as it would be if they only glided."""
    count, mix, rise = 0, matcher.mix, matcher.rise
    mix[0][:] = 0
    for slot in range(SLOTS):
        voice = voices.table[slot]
        if voice["state"] == FREE:
            continue
        matcher.slots[count], count = slot, count + 1
        old, new = splat(0.5 * level_from * voice["gain_from"]), splat(0.5 * level * voice["gain"])
        left, right = voices.sound[slot, 0], voices.sound[slot, -1]
        fade, change = rise, new - old
        if is_cut(voices, slot):
            fade, old, change = voices.gates[voice["state"]], splat(0), old + new
        for at in range(0, len(rise), LANES):
            gain = old + change * load(fade, at)
            store(mix, at, load(mix, at) + gain * (load(left, at) + load(right, at)))
    matcher.state[0]["sounding"] = count
    measure_hop(envelopes, voices, mix)
    note_voices(matcher.tilt[0], voices, envelopes, matcher.slots[:count])


@inner
def read_cell(
    matcher: EnvelopeMatcher, envelopes: Envelopes, search: np.void, number: int, ahead: int
) -> Lanes:
    """Reads every envelope for the end of cell `number`, and returns the input's.

    That one is known `ahead` cells further.
    """
    state, cell, cell_s = matcher.state[0], envelopes.clock[0] + number + 1, envelopes.cell_s
    stillness, calming = max(search["stillness"], search["calm"]), search["calm"] - state["calm"]
    state["stillness"] += (stillness - state["stillness"]) * cell_s / _STILLNESS_S
    state["calm"] += calming * cell_s / (_CALMING_S if calming > 0 else _WAKING_S)
    hold = int(search["heard_period_s"] / cell_s) + 2
    for place in range(-2, state["sounding"]):
        slot = INPUT if place == -2 else MIX if place == -1 else matcher.slots[place]
        known = ahead if slot == INPUT else envelopes.cells - REACH
        read_envelope(envelopes, slot, cell, known, hold, state["stillness"])
    return load(envelopes.present, INPUT * LANES)


@inner
def glide_gains(
    matcher: EnvelopeMatcher, voices: Voices, level_from: float, level: float, at: int, cell: int
) -> None:
    """For sample `at` of the frame. The levels are those of the frame's start and of its centre."""
    for slot in matcher.slots[: matcher.state[0]["sounding"]]:
        voice = voices.table[slot]
        falling, rising = 1 - matcher.rise[at], matcher.rise[at]
        if is_cut(voices, slot):  # The mixer's spline has to be up for as long as the gate is.
            gate = voices.gates[voice["state"]]
            falling = rising = max(gate[at], gate[min(at + 2 * cell, len(gate) - 1)])
        matcher.glides[slot] = (
            falling * level_from * voice["gain_from"] + rising * level * voice["gain"]
        )
        matcher.gains[slot] = matcher.glides[slot]


@inner
def power_apart(matcher: EnvelopeMatcher, envelopes: Envelopes) -> Lanes:
    """Of the voices at their present gains, if their powers were to add."""
    made = splat(1e-30)
    for slot in matcher.slots[: matcher.state[0]["sounding"]]:
        made += splat(matcher.gains[slot] ** 2) * load(envelopes.present, slot * LANES)
    return made


@inner
def coherence_of(summed: Lanes, apart: Lanes, least: float) -> Lanes:
    """Voices in phase add up to more than their powers, and others to less."""
    return minimum(maximum(summed / apart, splat(least)), splat(_MOST_COHERENCE))


@inner
def fit_gains(
    matcher: EnvelopeMatcher,
    envelopes: Envelopes,
    wanted: Lanes,
    coherence: Lanes,
    passes: int,
    most_boost: float,
) -> None:
    """Multiplicative updates of the gains, toward these powers in the bands."""
    gains, glides = matcher.gains, matcher.glides
    for _ in range(passes):
        made = power_apart(matcher, envelopes) * coherence
        ratio, weights = root(wanted / made), load(matcher.weights, 0) / root(made)
        for slot in matcher.slots[: matcher.state[0]["sounding"]]:
            share, most = (
                weights * load(envelopes.present, slot * LANES),
                abs(glides[slot]) * most_boost,
            )
            gains[slot] = min(
                max(gains[slot] * total(share * ratio) / (total(share) + 1e-30), -most), most
            )


@inner
def finish_gains(
    matcher: EnvelopeMatcher,
    envelopes: Envelopes,
    voices: Voices,
    search: np.void,
    depth: float,
    level: float,
) -> None:
    """Keeps as much of the following as `attack` asks for, times `depth`.

    A dead steady note has no envelope to follow, and all that is measured on it is error.
    """
    gains, glides, trim = (
        matcher.gains,
        matcher.glides,
        move_trim(matcher.trim[0], envelopes.cell_s),
    )
    depth *= 0.0 if search["frozen"] else search["attack"] * (1 - matcher.state[0]["calm"])
    slots = matcher.slots[: matcher.state[0]["sounding"]]
    for slot in slots:
        if glides[slot] != 0:
            gains[slot] = glides[slot] * np.float32(gains[slot] / glides[slot]) ** np.float32(depth)
    if matcher.tilt[0]["is_needed"]:
        hold_shares(matcher.tilt[0], voices, envelopes, slots, glides, gains)
    for slot in slots:
        most = voices.table[slot]["most_gain"] * level
        gains[slot] = min(max(gains[slot], -most), most) * trim
