"""`match_eq`: filters the grains toward the input's spectral envelope.

Input and grains are measured in the same bands, and only the shapes are compared, so the level
stays what the search and the faders made it. The input is never in the filter's path.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.band_envelopes import MEMORY_ROWS, PAST, design_band, measure, prepare
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.graphic_eq import (
    BANDS,
    GraphicEq,
    aim,
    band_widths,
    centres_hz,
    equalise,
    new_graphic_eq,
)
from concat_server.engine.dsp.input_ring import GLIDE_S, glide, is_at_rest, recall
from concat_server.engine.dsp.pitch_tracker import PitchTracker, find_pitch, new_pitch_tracker
from concat_server.engine.kernels.jit import inner, kernel, unchecked
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    aligned,
    exponential,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    total,
)
from concat_server.engine.parameters import Settings

_NEPERS_PER_DB = math.log(10) / 20
_MOST, _LEAST = 18 * _NEPERS_PER_DB, -36 * _NEPERS_PER_DB
_NOISE = -48 * _NEPERS_PER_DB  # Against the whole. Boosts fall off to none at this level.
_CELL_S, _PITCH_CELLS = 0.0014, 32
_AHEAD_S, _SMOOTHING_S, _LEAST_SMOOTHING_S, _GAIN_S = 0.015, 0.01, 0.004, 0.0018
_HELD_FROM, _PERIODS = 0.93, 0.8  # Periodicity from which each pole spans that much of a period.
_INPUT, _WET, _SAVED = range(3)
_PAST = MEMORY_ROWS * BANDS  # Places in a row of memory, after the filters' own.
_POWERS = _PAST + LANES
_POLES = 3

_STATE = np.dtype(
    [
        ("amount", np.float64, 2),
        ("period_s", np.float64),
        ("cell_s", np.float64),
        ("latency", np.int64),
        ("ahead", np.int64),  # Cells by which the measuring leads, to make up for its own delay.
        ("freeze", np.int64),
        ("gate_power", np.float64),
    ],
    align=True,
)


class _Meter(NamedTuple):
    filters: np.ndarray  # (half of the bands, 3, lanes)
    speeds: np.ndarray
    memory: np.ndarray  # (_INPUT, _WET and _SAVED, all that measuring carries from cell to cell)
    edges: np.ndarray
    fresh: np.ndarray
    heard: np.ndarray
    wet: np.ndarray  # The mid signal of this hop, and a guess at the next.
    nepers: np.ndarray  # (goal and each pole, band)


class MatchEq:
    """Call `begin_hop` and then `process` for each piece of the hop."""

    def __init__(
        self, analysis: Analysis, hop: int, channel: np.ndarray, latency: int, amount: float
    ) -> None:
        rate, self._channel = analysis.rate, channel
        cell = min(max(2 ** round(math.log2(_CELL_S * rate)), LANES), hop)
        ahead = min(round(_AHEAD_S * rate), hop, latency) // cell
        self._state = np.zeros(1, _STATE)
        self._state["amount"], self._state["cell_s"] = amount, cell / rate
        self._state["latency"], self._state["ahead"] = latency, ahead
        self._eq = new_graphic_eq(rate)
        self._tracker = new_pitch_tracker(analysis, FeatureExtractor(analysis))
        self._meter = _Meter(
            aligned(2, 3, LANES), aligned(BANDS), aligned(3, _POWERS + _POLES * BANDS),
            aligned(cell + PAST), aligned(1, LANES), aligned(cell), aligned(2 * hop),
            aligned(1 + _POLES, BANDS),
        )  # fmt: skip
        hz, qs = centres_hz(rate), 1 / band_widths(rate)
        _design(self._meter.filters, hz / rate, qs)
        # A narrow band is slow by itself, and is smoothed that much less.
        smoothing_s = np.maximum(_SMOOTHING_S - qs / (np.pi * hz), _LEAST_SMOOTHING_S)
        self._meter.speeds[:] = 1 - np.exp(-cell / rate * _POLES / smoothing_s)
        self._coming = self._meter.wet if ahead else None
        self._settings: Settings | None = None
        self._is_on, self._process = amount > 0, unchecked(_process)

    def begin_hop(self, settings: Settings) -> np.ndarray | None:
        """If it needs to know, returns two hops of silence to add the coming mid signal to."""
        self._is_on |= settings.match_eq > 0
        if not self._is_on:
            return None
        if settings is not self._settings:
            state, self._settings = self._state[0], settings
            state["freeze"], state["gate_power"] = settings.freeze, 10 ** (settings.gate / 10)
        if self._coming is not None:
            self._coming.fill(0)
        return self._coming

    def process(
        self, now: int, start: int, wet: np.ndarray, at: int, count: int, amount: float
    ) -> None:
        """Filters `wet[:, at : at + count]`, which is `start` into the hop and plays from `now`."""
        if self._is_on:
            self._is_on = self._process(
                self._state, self._meter, self._eq, self._tracker, self._channel, now - start,
                start, wet, at, count, float(amount),
            )  # fmt: skip


@kernel
def _design(filters: np.ndarray, cycles: np.ndarray, qs: np.ndarray) -> None:
    for band in range(BANDS):
        design_band(filters[band // LANES], band % LANES, cycles[band], qs[band])


@kernel
def _process(
    states: np.ndarray,
    meter: _Meter,
    eq: GraphicEq,
    tracker: PitchTracker,
    channel: np.ndarray,
    began: int,
    start: int,
    wet: np.ndarray,
    at: int,
    count: int,
    goal: float,
) -> bool:
    """The hop `began` at that sample number. Returns False once it is off and at rest."""
    state, cell, end = states[0], len(meter.heard), start + count
    left, right, kept = wet[0, at:], wet[1, at:], meter.wet[start:]
    for i in range(0 if state["ahead"] else count):
        kept[i] = np.float32(0.5) * (left[i] + right[i])
    for number in range(start // cell, -(-end // cell)):
        first, stop = max(number * cell, start), min((number + 1) * cell, end)
        piece = slice(first - start, stop - start)
        equalise(eq, left[piece], right[piece], first % cell, cell)
        if stop % cell:
            break
        if goal == 0 and is_at_rest(state["amount"], 0.0):
            eq.memory[:], meter.nepers[:] = 0, 0
            for _ in range(2):
                aim(eq, meter.nepers[0])
            return False
        _listen(state, meter, tracker, channel, began, number)
        _compare(
            state, meter, glide(state["amount"], goal, 1 - math.exp(-state["cell_s"] / GLIDE_S))
        )
        aim(eq, meter.nepers[0])
    return True


@inner
def _listen(
    state: np.void,
    meter: _Meter,
    tracker: PitchTracker,
    channel: np.ndarray,
    began: int,
    number: int,
) -> None:
    """Measures on, when cell `number` of the hop has been played."""
    cell, memory, newest = len(meter.heard), meter.memory, number + state["ahead"]
    end = began - state["latency"] + (newest + 1) * cell
    is_held = state["freeze"] and _whole(memory[_INPUT, -BANDS:]) > state["gate_power"]
    if end // cell % _PITCH_CELLS == 0 and not is_held:
        period_s, clarity = find_pitch(tracker, channel, end)
        state["period_s"] = period_s * min(max((clarity - _HELD_FROM) / 0.05, 0.0), 1.0)
    recall(channel, end - cell, meter.heard)
    # What was only guessed in the last hop is measured again, now that it is known.
    oldest = newest
    if number == 0 and state["ahead"]:
        oldest = 0
        _copy(memory[_SAVED], memory[_WET])
    for which in range(oldest - (not is_held), newest + 1):
        sound = meter.heard if which < oldest else meter.wet[which * cell :][:cell]
        _measure(state, meter, sound, memory[_INPUT if which < oldest else _WET])
        if which >= oldest and (which + 1) * cell == len(meter.wet) // 2:
            _copy(memory[_WET], memory[_SAVED])


@inner
def _copy(source: np.ndarray, copy: np.ndarray) -> None:
    for at in range(0, len(source), LANES):
        store(copy, at, load(source, at))


@inner
def _measure(state: np.void, meter: _Meter, sound: np.ndarray, memory: np.ndarray) -> None:
    # Slow enough not to show the single periods of a held note.
    fastest = splat(state["cell_s"] / (_PERIODS * state["period_s"] + 1e-9))
    prepare(sound, sound, memory[_PAST:], meter.edges)
    for half in range(2):
        measure(
            meter.filters[half],
            memory[half * MEMORY_ROWS * LANES :],
            meter.edges[: len(sound)],
            meter.fresh,
        )
        power = load(meter.fresh, 0) + splat(1e-20)
        speed = minimum(load(meter.speeds, half * LANES), fastest)
        for at in range(_POWERS + half * LANES, len(memory), BANDS):
            power = load(memory, at) + (power - load(memory, at)) * speed
            store(memory, at, power)


@inner
def _whole(bands: np.ndarray) -> float:
    return float(total(load(bands, 0) + load(bands, LANES))) + 1e-30


@inner
def _compare(state: np.void, meter: _Meter, amount: float) -> None:
    """Leaves the gains for the next cell in the first row of `meter.nepers`."""
    heard, made, nepers = meter.memory[_INPUT, -BANDS:], meter.memory[_WET, -BANDS:], meter.nepers
    heard_scale, made_scale, filtered = splat(1 / _whole(heard)), splat(1 / _whole(made)), 1e-30
    for at in range(0, BANDS, LANES):
        own = load(made, at) * made_scale + splat(1e-9)
        gain = splat(0.5) * log((load(heard, at) * heard_scale + splat(1e-9)) / own)
        gain = minimum(maximum(gain, splat(_LEAST)), _most_boost(own))
        store(nepers, at, gain)
        filtered += total(own * exponential(splat(2 * amount) * gain))
    makeup, speed = (
        splat(-0.5 * math.log(filtered)),
        splat(1 - math.exp(-state["cell_s"] / _GAIN_S)),
    )
    for at in range(0, BANDS, LANES):
        own = load(made, at) * made_scale + splat(1e-9)
        gain = minimum(load(nepers, at) + makeup / splat(amount + 1e-3), _most_boost(own))
        for pole in range(1, 1 + _POLES):
            before = load(nepers, pole * BANDS + at)
            gain = before + (gain - before) * speed
            store(nepers, pole * BANDS + at, gain)
        store(nepers, at, gain * splat(amount))


@inner
def _most_boost(share: Lanes) -> Lanes:
    """None for a band so far under the rest that it holds only the recording's noise."""
    return minimum(maximum(splat(0.5) * log(share) - splat(_NOISE), splat(0)), splat(_MOST))
