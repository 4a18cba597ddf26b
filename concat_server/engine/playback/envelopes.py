"""The envelopes of the input and of each voice, by band: fast on an attack, still on a held note.

An envelope that is fast enough for a drum also shows each period of a low note, and following
that would buzz. So the dips that are shorter than the note's period are filled in (a morphological
closing), which leaves the edge of an attack where it was.
"""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.dsp.band_envelopes import MEMORY_ROWS, PAST, measure, prepare
from concat_server.engine.dsp.pitch_tracker import LOW_HZ
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import (
    LANES,
    Lanes,
    aligned,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from concat_server.engine.playback.voices import FREE, HELD, NEW, SLOTS, Voices

INPUT, MIX, _SAVED = range(SLOTS, SLOTS + 3)  # These are measured like more voices.
REACH = 4  # Cells to either side over which envelopes are smoothed.
_TREBLE_REACH = 2.0
_CREST_S = 0.03  # Over which a filled envelope is brought back to the true mean.


class Envelopes(NamedTuple):
    filters: np.ndarray  # For the voices, and for the input, whose bands move with its pitch.
    memory: np.ndarray
    past: np.ndarray
    edges: np.ndarray
    power: np.ndarray  # (slot, cell modulo its length, lanes)
    fast: np.ndarray  # Likewise, smoothed about each cell's start.
    means: np.ndarray  # (slot, two poles each of the fast and the filled, lanes)
    present: np.ndarray  # (slot, lanes): the result, for the cell that is being mixed.
    peaks: np.ndarray
    smoothers: np.ndarray  # For the voices, and for the input.
    clock: np.ndarray  # One number: the first cell of the hop.
    cells: int  # In a hop.
    cell_s: float
    q: float  # Of the bands.


def new_envelopes(rate: int, hop: int, cell_s: float, q: float, *, at_once: bool) -> Envelopes:
    """`at_once`: the input's future is unknown, so its smoothing leans to the newest cell."""
    cell = min(max(2 ** round(math.log2(cell_s * rate)), LANES), hop // (2 * REACH))
    longest = math.ceil(rate / LOW_HZ / cell) + 2
    ring = 1 << (2 * hop // cell + longest + REACH).bit_length()
    # Treble moves faster than bass.
    reaches, taps = np.geomspace(REACH, _TREBLE_REACH, LANES), np.arange(2 * REACH)[:, None] + 0.5
    smoothers = aligned(2, 2 * REACH, LANES)
    times = [(taps - REACH) / reaches, (taps - 2 * REACH) / (1.5 * reaches)]
    smoothers[:] = np.cos(np.pi / 2 * np.minimum(np.abs([times[0], times[at_once]]), 1)) ** 2
    smoothers /= smoothers.sum(axis=1, keepdims=True)
    slots = _SAVED + 1
    return Envelopes(
        aligned(2, 3, LANES), aligned(slots, MEMORY_ROWS, LANES), aligned(slots, PAST),
        aligned(hop + PAST), aligned(slots, ring, LANES), aligned(slots, ring, LANES),
        aligned(slots, 4, LANES), aligned(slots, LANES), aligned(longest, LANES), smoothers,
        np.zeros(1, np.int64), hop // cell, cell / rate, q,
    )  # fmt: skip


@inner
def measure_hop(envelopes: Envelopes, voices: Voices, mix: np.ndarray) -> None:
    """Moves on a hop, and takes the envelopes of what the voices have newly read.

    `mix` is their sum over the frame. Its second half is a guess, which the next hop replaces.
    """
    cells, hop = envelopes.cells, voices.sound.shape[2] // 2
    envelopes.clock[0] += cells
    _copy_memory(envelopes, _SAVED, MIX)
    for slot in range(SLOTS + 1):
        state, sound = (
            (voices.table[slot]["state"], voices.sound[slot]) if slot < SLOTS else (HELD, mix)
        )
        if state == NEW:
            envelopes.memory[slot], envelopes.past[slot], envelopes.means[slot] = 0, 0, 0
            for at in range(0, envelopes.power[slot].size, LANES):
                store(envelopes.power[slot], at, splat(0))
                store(envelopes.fast[slot], at, splat(0))
        for half in range(2 if state == FREE else 0 if state == NEW or slot == SLOTS else 1, 2):
            if slot == SLOTS and half:
                _copy_memory(envelopes, MIX, _SAVED)
            left, right = sound[0, half * hop :][:hop], sound[-1, half * hop :]
            first = envelopes.clock[0] + half * cells
            take_in(envelopes, slot if slot < SLOTS else MIX, left, right, first, cells)


@inner
def _copy_memory(envelopes: Envelopes, source: int, copy: int) -> None:
    for at in range(0, MEMORY_ROWS * LANES, LANES):
        store(envelopes.memory[copy], at, load(envelopes.memory[source], at))
    for at in range(PAST):
        envelopes.past[copy, at] = envelopes.past[source, at]


@inner
def take_in(
    envelopes: Envelopes, slot: int, left: np.ndarray, right: np.ndarray, first: int, cells: int
) -> None:
    """Measures `cells` from cell number `first` on. They do not wrap around the ring."""
    power, fast, kind = envelopes.power[slot], envelopes.fast[slot], int(slot == INPUT)
    mask, smoother = len(power) - 1, envelopes.smoothers[kind]
    prepare(left, right, envelopes.past[slot], envelopes.edges)
    measure(
        envelopes.filters[kind], envelopes.memory[slot], envelopes.edges[: len(left)],
        power[first & mask :][:cells],
    )  # fmt: skip
    for newest in range(first, first + cells):
        running = splat(1e-20)
        for tap in range(2 * REACH):
            at = (newest + 1 - 2 * REACH + tap) & mask
            running += load(smoother, tap * LANES) * load(power, at * LANES)
        store(fast, ((newest + 1 - REACH) & mask) * LANES, running)


@inner
def read_envelope(
    envelopes: Envelopes, slot: int, cell: int, ahead: int, hold: int, stillness: float
) -> None:
    """Sets `present[slot]` for the start of `cell`, knowing `ahead` more.

    Dips of under `hold` cells are filled, as far as `stillness` says.
    """
    fast, peaks, means = envelopes.fast[slot], envelopes.peaks, envelopes.means[slot]
    mask, hold = len(fast) - 1, min(hold, len(peaks))
    peak = here = load(fast, (cell & mask) * LANES)
    for back in range(hold):
        peak = maximum(peak, load(fast, ((cell - back) & mask) * LANES))
        store(peaks, back * LANES, peak)
    filled, peak = peak, here
    for on in range(1, min(ahead + 1, hold)):
        peak = maximum(peak, load(fast, ((cell + on) & mask) * LANES))
        filled = minimum(filled, maximum(peak, load(peaks, (hold - 1 - on) * LANES)))
    speed = splat(envelopes.cell_s / _CREST_S)
    for row, value in ((0, here), (2, filled)):
        first, second = load(means, row * LANES), load(means, (row + 1) * LANES)
        first += (value - first) * speed
        store(means, row * LANES, first)
        store(means, (row + 1) * LANES, second + (first - second) * speed)
    filled = filled * (load(means, LANES) / (load(means, 3 * LANES) + splat(1e-30)))
    store(envelopes.present, slot * LANES, here + (filled - here) * splat(stillness))


@inner
def frame_power(envelopes: Envelopes, voices: Voices, slot: int) -> Lanes:
    """The mean in each band, under the frame's taper."""
    power, cells, running = envelopes.power[slot], envelopes.cells, splat(1e-20)
    half_cell = len(voices.taper) // (4 * cells)
    for number in range(2 * cells):
        at = (envelopes.clock[0] + number) & (len(power) - 1)
        running += splat(voices.taper[(2 * number + 1) * half_cell] ** 2) * load(power, at * LANES)
    return running * splat(1 / (0.75 * cells))
