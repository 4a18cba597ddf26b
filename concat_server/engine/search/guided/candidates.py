"""The grains that the guided particles are made of in this hop, with their spectra and notes."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.layer_index import LayerIndex, distance_from_point
from concat_server.engine.corpus.reading import (
    add_spectrum,
    expect_spectrum,
    expect_start,
    read_spectrum,
)
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.pitch_tracker import Tuner, agreement, tune_speed
from concat_server.engine.dsp.repitched_spectrum import peaked_bins, repitch
from concat_server.engine.dsp.vectors import cents_of, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, root, splat, store
from concat_server.engine.kernels.structs import (
    Doubles2D,
    Floats,
    Floats2D,
    Ints2D,
    Struct,
    aligned,
)
from concat_server.engine.listening.input_range import InputRange
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.guided.grain_length import GrainPacer
from concat_server.engine.search.guided.harmony import Harmony, cents_to_note, clash_of, notes_of
from concat_server.engine.search.guided.input_pitch import InputPitch
from concat_server.engine.search.guided.search_knobs import SearchKnobs

CAPACITY = 256
EMPTY = 0  # The entry of a voice that plays nothing.
FLOOR = 0.003  # Spread under every spectrum, so that no gap in it costs without bound.
WRONG_CLASH = 0.4  # A grain with more plays none of the input's notes.
_AHEAD = ((1, 2.0), (3, 1.3))  # A grain is also judged by the windows this many hops on, so much.
_FADED = 0.03  # One that is much quieter than this counts less.
EDGE_WINDOWS = 3
_EARLY = 2  # Entries by which memory is asked ahead. It takes only so many requests at once.
_DISCORD = 0.28  # In units of misfit.
_TUNABLE_DISCORD = 1.0  # More with repitching, when a grain in tune is nearly always to be had.
_RETUNE = 0.01  # The most that a sounding grain bends in a hop: 17 cents.
_TUNE = 0.025  # Likewise for one that has not begun.
_DETUNED = 4.0  # Under a chord, the cents that are left alone,
_RETUNING = 0.1  # and the share of the rest that is mended in a hop.
_HEAT_HOPS = 600.0  # About 14 s, over which material cools.
_HEAT_WINDOWS = 16  # Neighbours that count as the same material.
_LASTING_S = 0.5  # A shorter sound does not show that the corpus has a note.


class Entry(Struct):
    window: int  # The one nearest to `centre`.
    segment: int
    centre: float  # Samples into the segment.
    speed: float
    slot: int  # Of the grain that is playing it, or -1.
    loudness: float  # RMS for each unit of its spectrum's sum.
    likeness: float  # How its waveform correlated with the input's, if it sounds.
    wrongness: float  # How far that waveform was out of tune, from 0 to 1.
    flaw: float  # Added to a particle's cost, times the entry's share of the sum,
    replacement_cost: float  # and this times its share of the level,
    discord: float  # and this times its share of the power.
    notes: int  # A bit for each of the input's that it plays,
    clash: float  # the share of its power that fits none,
    merit: float  # and how well it therefore serves them, from 0 to 1.


class Candidates(Struct):
    index: LayerIndex
    knobs: SearchKnobs
    pitch: InputPitch
    harmony: Harmony
    range: InputRange
    pacer: GrainPacer
    tuner: Tuner
    entries: Annotated[np.ndarray, Entry, 1]
    filled: int
    is_resting: bool  # Nothing new has been heard for this hop.
    rows: Floats2D  # Spectra that sum to one, and their square roots.
    roots: Floats2D
    floor: Floats
    scratch: Floats
    recent: Ints2D  # (hop modulo its length, voice): windows that sounded.
    heat: Doubles2D  # (material, 2): how much it had sounded, and at which hop.
    bins: int
    peaked_bins: int

    def __init__(self, index: LayerIndex, knobs: SearchKnobs, extractor: FeatureExtractor) -> None:
        width, self.bins, self.peaked_bins = extractor.width, extractor.bins, peaked_bins(extractor)
        self.index, self.knobs, self.pitch = index, knobs, InputPitch()
        self.harmony, self.range = Harmony(knobs), InputRange()
        self.pacer, self.tuner = GrainPacer(knobs, width), Tuner(extractor, knobs.timing.rate)
        self.entries, self.filled = np.zeros(CAPACITY, Entry.dtype), 1
        self.entries["slot"] = self.entries["window"] = -1
        (self.rows, self.roots) = aligned(2, CAPACITY, width)
        (self.floor, self.scratch) = aligned(2, width)
        self.floor[: self.bins] = FLOOR / self.bins
        self.recent, self.heat = np.full((MAX_REPEAT_GAP, MAX_VOICES), -1), np.full((8191, 2), 0.0)


@kernel
def offer(candidates: Candidates, window: int, speed: float) -> None:
    """Adds a grain that starts at `window`, unless it is here or has just sounded."""
    count, knobs, corpus = candidates.filled, candidates.knobs, candidates.index.corpus
    if count == CAPACITY or is_at_edge(candidates, window, EDGE_WINDOWS):
        return
    for entry in candidates.entries[1:count]:
        if entry.window == window and abs(entry.speed - speed) < 0.01 * speed:
            return
    for ago in range(knobs.controls.repeat_gap):
        for other in candidates.recent[(knobs.hops - 1 - ago) % MAX_REPEAT_GAP, : knobs.voices]:
            if other == window:
                return
    entry, candidates.filled = candidates.entries[count], count + 1
    entry.window, entry.speed, entry.slot = window, speed, -1
    entry.segment = corpus.windows[window].segment
    entry.centre = (window - corpus.segments[entry.segment].first) * corpus.hop
    expect_start(corpus, window)


@kernel
def move_on(candidates: Candidates, entry: Entry) -> bool:
    """Advances an entry by a hop. False if its sound has ended, or may no longer be repitched."""
    corpus, top_speed = candidates.index.corpus, candidates.knobs.top_speed * 1.000001
    segment = corpus.segments[entry.segment]
    entry.centre += corpus.hop * entry.speed * candidates.knobs.pace
    inside = math.floor(entry.centre / corpus.hop + 0.5)
    entry.window = segment.first + inside
    if not (0 <= inside < segment.windows and 1 / top_speed <= entry.speed <= top_speed):
        return False
    expect_start(corpus, entry.window)
    is_alive = candidates.index.playable.hints[entry.window].life > 0
    return bool(is_alive and not is_at_edge(candidates, entry.window, 0))


@kernel
def is_at_edge(candidates: Candidates, window: int, from_start: int) -> bool:
    """A file's cut ends are clicks. They fit any spectrum a little, and a held note hides none."""
    here = candidates.index.corpus.windows[window]
    segment = candidates.index.corpus.segments[here.segment]
    to_end = EDGE_WINDOWS * max(candidates.knobs.controls.pitch_ratio, 1.0)
    if candidates.pitch.steadiness < 0.5 or segment.windows < 4 * to_end:
        return False
    return bool(window - segment.first < from_start or here.left < to_end)


@kernel
def appraise(candidates: Candidates, first: int) -> None:
    """Fetches the spectra of the entries from `first` on, and tunes them."""
    corpus, is_repitched = candidates.index.corpus, candidates.knobs.top_speed != 1
    for number in range(first, candidates.filled):
        entry, row = candidates.entries[number], candidates.rows[number]
        roots = candidates.roots[number]
        soonest = number if number == first else number + _EARLY
        for soon in candidates.entries[: candidates.filled][soonest : number + _EARLY + 1]:
            expect_spectrum(corpus, soon.window)
            for hops, _ in _AHEAD:
                expect_spectrum(
                    corpus, soon.window + min(hops, int(corpus.windows[soon.window].left))
                )
        here, source = corpus.windows[entry.window], candidates.scratch if is_repitched else row
        read_spectrum(corpus, entry.window, source)
        for hops, weight in _AHEAD:
            later = entry.window + min(hops, int(here.left))
            alike = here.total / (corpus.windows[later].total + _FADED * here.total + 1e-9)
            add_spectrum(corpus, later, weight * alike, source)
        _tune(candidates, entry, source)
        if is_repitched:
            hz = candidates.tuner.hz[: candidates.bins]
            repitch(source, hz, candidates.peaked_bins, entry.speed, row)
        scale = splat(1 / (sum_of(row) + 1e-11))
        for at in range(0, len(row), LANES):
            shares = load(row, at) * scale + load(candidates.floor, at)
            store(row, at, shares)
            store(roots, at, root(shares))
        entry.loudness = here.rms / (here.total * corpus.segments[entry.segment].gain + 1e-9)
        entry.notes, entry.clash = 0, 0.0
        if candidates.harmony.count:
            _harmonise(candidates, entry)


@kernel
def _tune(candidates: Candidates, entry: Entry, source: Floats) -> None:
    pitch, top_speed, tuner = candidates.pitch, candidates.knobs.top_speed, candidates.tuner
    weight, entry.discord = pitch.tone * candidates.knobs.tunefulness, 0.0
    harmony, is_one_note = candidates.harmony, weight > 0 and len(tuner.zones) > 0
    if top_speed > 1:
        speed = entry.speed
        if harmony.count and (harmony.steadiness > 0.5 or not is_one_note):
            note = candidates.index.corpus.windows[entry.window].note + cents_of(speed)
            cents = cents_to_note(harmony, note)
            if entry.slot >= 0:
                cents = math.copysign(max(abs(cents) - _DETUNED, 0.0), cents) * _RETUNING
            speed *= 2 ** (cents / 1200)
        elif is_one_note:
            step = _RETUNE if entry.slot >= 0 else _TUNE
            speed = tune_speed(tuner, source, pitch.period_s, speed, step)
        entry.speed = min(max(speed, 1 / top_speed), top_speed)
    if not is_one_note:
        return
    weight *= _DISCORD + _TUNABLE_DISCORD * min(np.log2(top_speed), 1.0)
    off = max(1 - agreement(tuner, source, pitch.period_s * entry.speed), 0.0)
    entry.discord = weight * max(off, min(off * pitch.purity, 1.0))


@kernel
def _harmonise(candidates: Candidates, entry: Entry) -> None:
    harmony, knobs, index = candidates.harmony, candidates.knobs, candidates.index
    here, shift = index.corpus.windows[entry.window], cents_of(entry.speed)
    entry.clash = clash_of(harmony, here, shift)
    entry.notes = notes_of(harmony, here, shift) if entry.clash < WRONG_CLASH else 0
    left_s = index.playable.hints[entry.window].sound_hops * knobs.corpus_hop / knobs.timing.rate
    if not entry.notes or (entry.slot < 0 and left_s < _LASTING_S):
        return
    if knobs.controls.map_pull > 0.5 and distance_from_point(index, entry.window) > index.radius:
        return
    for note in range(harmony.count):
        if entry.notes >> note & 1:
            harmony.least_clashes[note] = min(harmony.least_clashes[note], entry.clash)


@kernel
def shortfall(candidates: Candidates, window: int, speed: float) -> float:
    """On a line of `quantise`, from 0 to 1: how far a sound is from lasting until the next."""
    knobs = candidates.knobs
    if knobs.timing.line < 0:
        return 0.0
    spacing = knobs.timing.line_spacing / knobs.corpus_hop
    needed = spacing * speed * knobs.controls.pitch_ratio + 2 * EDGE_WINDOWS
    lacking = 1 - candidates.index.playable.hints[window].life / min(needed, knobs.longest_windows)
    return 0.5 + 0.5 * lacking if lacking > 0 else 0.0


@kernel
def warm(candidates: Candidates, window: int, more: float) -> float:
    """Adds to the heat of the material around `window`, and returns it."""
    heat = candidates.heat[window // _HEAT_WINDOWS % len(candidates.heat)]
    hops = candidates.knobs.hops
    heat[0], heat[1] = heat[0] * math.exp((heat[1] - hops) / _HEAT_HOPS) + more, hops
    return float(heat[0])
