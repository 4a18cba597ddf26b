"""Mixes the voices, moving each one's gain every millisecond or so to follow the input.

Between hops a voice's gain glides from one balance to the next. On top of that, it follows the
input's envelope in the bands where the voice itself has its energy, so that a hi-hat over a bass
note lifts the bright grains alone. Each voice is only ever scaled as a whole.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.band_envelopes import CENTRES_HZ, measure
from concat_server.engine.dsp.input_ring import recall
from concat_server.engine.dsp.levels import mean_square, power_under_hann
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.simd import LANES, aligned, load, root, splat, store, total
from concat_server.engine.playback.voices import FREE, NEW, SLOTS, Voices

INPUT = SLOTS  # The input is measured like one more voice.
_CELL_S = 0.0014  # Gains are set once a cell.
_REACH = 4  # Cells to either side over which envelopes are smoothed.
_MOST_BOOST = 6.0
_TREBLE_REACH = 2.5
_PASSES = 2
_SETTLE = 2  # Cells that the spline needs to bring a leaving voice to rest before the hop ends.
_QUICK_FADE = 0.375  # Of a hop: the crossfade of `latency=low`.
_GATE_S = 0.02
_LOUDNESS_S = 1.5
_TRIM_S, _FIRST_TRIM_S = 0.19, 0.04  # How slowly the trim moves, and how long it first listens.
_LEAST_TRIM, _MOST_TRIM = 0.25, 3.0
_QUICK_S, _LAZY_S = 0.002, 0.02  # The level follower of `latency=low`, at `attack` 1 and 0.

STATE = np.dtype(
    [
        ("level_from", np.float64),  # The input's RMS at the frame's start and at its centre.
        ("level", np.float64),
        ("follower", np.float64, 2),
        ("gate_power", np.float64),
        ("trim", np.float64),  # Makes the output as loud as the input, over a second or two.
        ("trim_goal", np.float64),
        ("sounded_s", np.float64),
        ("power_in", np.float64),
        ("power_out", np.float64),
    ],
    align=True,
)


class EnvelopeMatcher(NamedTuple):
    state: np.ndarray
    filters: np.ndarray  # For the voices, and for the input, whose bands move with `pitch_shift`.
    memory: np.ndarray
    power: np.ndarray  # (slot, cell, lanes): the hop before the frame, and the frame.
    smoothed: np.ndarray  # (slot, lanes) at the present cell.
    colour: np.ndarray  # The voices' spectrum over the input's, at the frame's start and centre.
    gains: np.ndarray  # (slot, the last three cells)
    glides: np.ndarray
    smoother: np.ndarray
    weights: np.ndarray
    spline: np.ndarray
    heard: np.ndarray
    cell_s: float


def new_envelope_matcher(rate: int, hop: int) -> EnvelopeMatcher:
    cell = min(2 ** round(math.log2(_CELL_S * rate)), hop // (2 * _REACH))
    state, smoother, weights = np.zeros(1, STATE), aligned(2 * _REACH, LANES), aligned(LANES)
    state["trim"] = state["trim_goal"] = 1
    # Treble moves faster than bass, and counts for more than its power.
    time = (np.arange(2 * _REACH)[:, None] - _REACH + 0.5) / np.geomspace(
        _REACH, _TREBLE_REACH, LANES
    )
    smoother[:] = np.cos(np.pi / 2 * np.minimum(np.abs(time), 1)) ** 2
    smoother /= smoother.sum(axis=0)
    weights[:] = np.sqrt(CENTRES_HZ / 1000)
    # A quadratic spline through the gains: straight lines would leave corners that buzz.
    t = np.arange(cell) / cell
    spline = np.array([(1 - t) ** 2 / 2, 0.5 + t - t * t, t * t / 2], np.float32)
    return EnvelopeMatcher(
        state, aligned(2, 3, LANES), aligned(SLOTS + 1, 6, LANES),
        aligned(SLOTS + 1, 3 * hop // cell, LANES), aligned(SLOTS + 1, LANES), aligned(2, LANES),
        np.zeros((SLOTS, 3)), np.zeros(SLOTS), smoother, weights, spline, aligned(2 * hop),
        cell / rate,
    )  # fmt: skip


@inner
def _age(power: np.ndarray, cells: int) -> None:
    for at in range(0, power.size - cells * LANES, LANES):
        store(power, at, load(power, at + cells * LANES))


@kernel
def measure_voices(matcher: EnvelopeMatcher, voices: Voices) -> None:
    """Takes the envelopes of the new hop's voices."""
    cells, hop = matcher.power.shape[1] // 3, voices.sound.shape[2] // 2
    for slot in range(SLOTS):
        state, sound, power = voices.table[slot]["state"], voices.sound[slot], matcher.power[slot]
        memory = matcher.memory[slot]
        if state == NEW:
            memory[:], matcher.gains[slot] = 0, 0
            measure(matcher.filters[0], memory, sound[0], sound[-1], power[cells:])
            for number in range(_REACH):
                store(power, (cells - 1 - number) * LANES, load(power, (cells + number) * LANES))
        elif state != FREE:
            _age(power, cells)
            measure(matcher.filters[0], memory, sound[0, hop:], sound[-1, hop:], power[2 * cells :])


@inner
def gate_gain(power: float, search_state: np.void) -> float:
    """Shut at `gate`, and fully open 6 dB above it."""
    opening = min(max(math.sqrt(power / search_state["gate_power"]) - 1, 0.0), 1.0)
    return opening * opening * (3 - 2 * opening)


@kernel
def follow_frame(
    matcher: EnvelopeMatcher,
    voices: Voices,
    search_state: np.ndarray,
    channel: np.ndarray,
    end: int,
    segment: np.ndarray,
) -> None:
    """Fills `segment`, for the first half of the input frame that ends at sample number `end`."""
    state, cells, heard = matcher.state[0], matcher.power.shape[1] // 3, matcher.heard
    power, hop, frozen = matcher.power[INPUT], segment.shape[1], search_state[0]["frozen"]
    recall(channel, end - len(heard), heard)
    _age(power, cells)
    measure(matcher.filters[1], matcher.memory[INPUT], heard[hop:], heard[hop:], power[2 * cells :])
    state["level_from"] = state["level"]
    if not frozen:
        for i in range(len(heard)):
            heard[i] *= voices.taper[i]
        state["gate_power"] = power_under_hann(heard)
        state["level"] = math.sqrt(state["gate_power"]) * gate_gain(
            state["gate_power"], search_state[0]
        )
    wanted = made = splat(1e-20)
    for number in range(cells, 3 * cells):
        weight = voices.taper[(2 * (number - cells) + 1) * hop // (2 * cells)] ** 2 / (0.75 * cells)
        wanted += splat(weight) * load(power, number * LANES)
        for slot in range(SLOTS):
            if voices.table[slot]["gain"] != 0:
                gain = voices.table[slot]["gain"] * state["level"]
                made += splat(weight * gain * gain) * load(matcher.power[slot], number * LANES)
    least = splat(1e-5 * total(wanted))
    store(matcher.colour, 0, load(matcher.colour, LANES))
    store(matcher.colour, LANES, root(made / (wanted + least)))
    for number in range(cells):
        rise = math.sin(math.pi / 2 * min((number + 1) / (cells - _SETTLE), 1.0)) ** 2
        _smooth(matcher, INPUT, cells + number + 1)
        colour = load(matcher.colour, 0) * splat(1 - rise) + load(matcher.colour, LANES) * splat(
            rise
        )
        store(
            matcher.smoothed,
            INPUT * LANES,
            (load(matcher.smoothed[INPUT], 0) + least) * colour * colour,
        )
        falling, rising = (1 - rise) * state["level_from"], rise * state["level"]
        attack = 0.0 if frozen else search_state[0]["attack"]
        _mix_cell(matcher, voices, number, falling, rising, attack, False, segment)
    level = 0.5 * (state["level_from"] ** 2 + state["level"] ** 2)
    _keep_loudness(matcher, level * search_state[0]["lift"], segment, 0, hop)


@kernel
def follow_now(
    matcher: EnvelopeMatcher,
    voices: Voices,
    search_state: np.ndarray,
    channel: np.ndarray,
    now: int,
    start: int,
    count: int,
    segment: np.ndarray,
) -> None:
    """Fills each cell of `segment` that begins in the range given, from the input up to then."""
    state, cell, power = matcher.state[0], matcher.spline.shape[1], matcher.power[INPUT]
    cells, attack = segment.shape[1] // cell, search_state[0]["attack"]
    frozen = search_state[0]["frozen"]
    heard, recent = matcher.heard[:cell], power[: 2 * _REACH]
    speed = 1 - math.exp(-matcher.cell_s / (_LAZY_S * (_QUICK_S / _LAZY_S) ** attack))
    for number in range(-(-start // cell), -(-(start + count) // cell)):
        if not frozen:
            recall(channel, now - start + (number - 1) * cell, heard)
            _age(recent, 1)
            measure(matcher.filters[1], matcher.memory[INPUT], heard, heard, recent[-1:])
            square, follower = mean_square(heard) + 1e-30, state["follower"]
            follower[0] += (square - follower[0]) * speed
            follower[1] += (follower[0] - follower[1]) * speed
            # A leap is followed at once. Within a steady tone, no cell has over twice the mean.
            follower[0] = max(follower[0], 0.4 * attack * square)
            follower[1] = max(follower[1], 0.4 * attack * square)
            state["gate_power"] += (square - state["gate_power"]) * matcher.cell_s / _GATE_S
            state["level"] = math.sqrt(follower[1]) * gate_gain(
                state["gate_power"], search_state[0]
            )
        _smooth(matcher, INPUT, _REACH)
        rise = math.sin(math.pi / 2 * min((number + 1) / (cells * _QUICK_FADE), 1.0)) ** 2
        falling, rising = (1 - rise) * state["level"], rise * state["level"]
        _mix_cell(
            matcher, voices, number, falling, rising, 0.0 if frozen else attack, True, segment
        )
        # Not the follower's level, which leaps at every peak and so reads high.
        power_in = state["gate_power"] * gate_gain(state["gate_power"], search_state[0]) ** 2
        _keep_loudness(matcher, power_in * search_state[0]["lift"], segment, number * cell, cell)


@inner
def _smooth(matcher: EnvelopeMatcher, slot: int, centre: int) -> None:
    running, power = splat(1e-20), matcher.power[slot]
    for tap in range(2 * _REACH):
        running += load(matcher.smoother, tap * LANES) * load(
            power, (centre - _REACH + tap) * LANES
        )
    store(matcher.smoothed, slot * LANES, running)


@inner
def _mix_cell(
    matcher: EnvelopeMatcher,
    voices: Voices,
    number: int,
    falling: float,
    rising: float,
    attack: float,
    keep_level: bool,
    segment: np.ndarray,
) -> None:
    """`falling` and `rising` weigh the gains of the frame's start and of its centre."""
    table, smoothed, gains, glides = voices.table, matcher.smoothed, matcher.gains, matcher.glides
    cell, cells, spline = matcher.spline.shape[1], matcher.power.shape[1] // 3, matcher.spline
    for slot in range(SLOTS):
        glides[slot] = 0
        if table[slot]["state"] != FREE:
            glides[slot] = falling * table[slot]["gain_from"] + rising * table[slot]["gain"]
            gains[slot, 0], gains[slot, 1], gains[slot, 2] = (
                gains[slot, 1],
                gains[slot, 2],
                glides[slot],
            )
            _smooth(matcher, slot, cells + number + 1)
    wanted = load(smoothed, INPUT * LANES)
    for update in range(_PASSES if attack > 0 else 0):
        made = splat(1e-30)
        for slot in range(SLOTS):
            if glides[slot] != 0:
                made += splat(gains[slot, 2] ** 2) * load(smoothed, slot * LANES)
        if keep_level and update == 0:
            wanted = wanted * splat(total(made) / total(wanted))
        ratio, weights = root(wanted / made), load(matcher.weights, 0) / root(made)
        for slot in range(SLOTS):
            if glides[slot] != 0:
                share = weights * load(smoothed, slot * LANES)
                boost = gains[slot, 2] / glides[slot] * total(share * ratio) / total(share)
                gains[slot, 2] = glides[slot] * min(boost, _MOST_BOOST)
    _move_trim(matcher.state[0], matcher.cell_s)
    segment[:, number * cell : (number + 1) * cell] = 0
    for slot in range(SLOTS):
        if table[slot]["state"] == FREE:
            continue
        if 0 < attack < 1 and glides[slot] != 0:
            gains[slot, 2] = glides[slot] * (gains[slot, 2] / glides[slot]) ** attack
        most = table[slot]["most_gain"] * (falling + rising)
        gains[slot, 2] = min(max(gains[slot, 2], -most), most) * matcher.state[0]["trim"]
        a, b, c = np.float32(gains[slot, 0]), np.float32(gains[slot, 1]), np.float32(gains[slot, 2])
        for side in range(len(segment)):
            sound, out = voices.sound[slot, side, number * cell :], segment[side, number * cell :]
            for i in range(cell):
                out[i] += (a * spline[0, i] + b * spline[1, i] + c * spline[2, i]) * sound[i]


@inner
def _keep_loudness(
    matcher: EnvelopeMatcher, power_in: float, segment: np.ndarray, start: int, count: int
) -> None:
    state, power_out = matcher.state[0], 0.0
    if power_in == 0:
        return
    for side in range(len(segment)):
        power_out += mean_square(segment[side, start : start + count]) / len(segment)
    seconds = count / matcher.spline.shape[1] * matcher.cell_s
    speed = seconds / _LOUDNESS_S
    state["sounded_s"] += seconds
    state["power_in"] += (power_in - state["power_in"]) * speed
    state["power_out"] += (power_out / state["trim"] ** 2 - state["power_out"]) * speed
    goal = math.sqrt(state["power_in"] / (state["power_out"] + 1e-30))
    state["trim_goal"] = min(max(goal, _LEAST_TRIM), _MOST_TRIM)


@inner
def _move_trim(state: np.void, cell_s: float) -> None:
    """Quickly at first, so that a new deck is at its level before it has faded in."""
    if state["sounded_s"] > _FIRST_TRIM_S:
        speed = cell_s / min(state["sounded_s"] / 4, _TRIM_S)
        state["trim"] += (state["trim_goal"] - state["trim"]) * speed
