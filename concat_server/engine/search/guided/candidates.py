"""The grains that the guided particles are made of in this hop, with spectra and prices."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import add_spectrum, expect_spectrum, read_spectrum
from concat_server.engine.corpus.search_index import Index
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.pitch_tracker import PitchTracker, agreement, tune_speed
from concat_server.engine.dsp.repitched_spectrum import repitch
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, aligned, load, root, splat, store, total
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.guided.search_state import SEARCH_STATE

CAPACITY = 256
EMPTY = 0  # The entry of a voice that plays nothing.
FLOOR = 0.004  # Spread under every spectrum, so that no gap in it costs without bound.
_AHEAD = 1  # A grain is judged by this window and the one this many hops on.
_AHEAD_GAIN = 2
# Flaws, in units of misfit.
_DRIFT = 0.3
_NEW_DRIFT = 1.5
_REPITCH = 0.02  # For an octave: a grain as it was recorded wins a tie.
_STALE = 1.5
_DISCORD = 0.25
_TUNABLE_DISCORD = 1.0  # More with repitching, when a grain in tune is nearly always to be had.
_RETUNE = 0.01  # The most that a sounding grain bends in a hop: 17 cents.
_TUNE = 0.025  # Likewise for one that has not begun.
_HEAT_HOPS = 600.0  # About 14 s, over which material cools.
_HEAT_WINDOWS = 16  # Neighbours that count as the same material.

ENTRY = np.dtype(
    [
        ("window", np.int64),  # The one nearest to `centre`.
        ("take", np.int64),
        ("centre", np.float64),  # Samples into the take.
        ("speed", np.float64),
        ("voice", np.int64),  # The voice that is playing it, or -1.
        ("loudness", np.float64),  # RMS for each unit of its spectrum's sum.
        ("flaw", np.float64),  # Added to a particle's cost, times the entry's share of the sum,
        ("toll", np.float64),  # and this times its share of the level,
        ("discord", np.float64),  # and this times its share of the power.
    ],
    align=True,
)


class Candidates(NamedTuple):
    entries: np.ndarray
    filled: np.ndarray  # One number: how many entries are in use.
    rows: np.ndarray  # Spectra that sum to one, and their square roots.
    roots: np.ndarray
    floor: np.ndarray
    scratch: np.ndarray
    recent: np.ndarray  # (hop modulo its length, voice): windows that sounded.
    heat: np.ndarray  # (material, 2): how much it had sounded, and at which hop.
    state: np.ndarray
    tracker: PitchTracker
    bins: int


def new_candidates(extractor: FeatureExtractor, tracker: PitchTracker) -> Candidates:
    width, floor = extractor.width, aligned(extractor.width)
    floor[: extractor.bins] = FLOOR / extractor.bins
    entries = np.zeros(CAPACITY, ENTRY)
    entries["voice"] = entries["window"] = -1
    return Candidates(
        entries, np.ones(1, np.int64), aligned(CAPACITY, width), aligned(CAPACITY, width), floor,
        aligned(width), np.full((MAX_REPEAT_GAP, MAX_VOICES), -1), np.full((8191, 2), 0.0),
        np.zeros(1, SEARCH_STATE), tracker, extractor.bins,
    )  # fmt: skip


@inner
def offer(candidates: Candidates, corpus: CorpusView, window: int, speed: float) -> None:
    """Adds a grain that starts at `window`, unless it is here or has just sounded."""
    count, state = candidates.filled[0], candidates.state[0]
    if count == CAPACITY:
        return
    for number in range(1, count):
        entry = candidates.entries[number]
        if entry["window"] == window and abs(entry["speed"] - speed) < 0.01 * speed:
            return
    for ago in range(state["repeat_gap"]):
        for other in candidates.recent[
            (state["hops"] - 1 - ago) % MAX_REPEAT_GAP, : state["voices"]
        ]:
            if other == window:
                return
    entry = candidates.entries[count]
    entry["window"], entry["speed"], entry["voice"] = window, speed, -1
    entry["take"] = corpus.windows[window]["take"]
    entry["centre"] = (window - corpus.takes[entry["take"]]["first"]) * corpus.hop
    _expect(corpus, window)
    candidates.filled[0] = count + 1


@inner
def move_on(candidates: Candidates, corpus: CorpusView, index: Index, number: int) -> bool:
    """Advances an entry by a hop. False if its sound has ended, or may no longer be repitched."""
    entry, top_speed = (candidates.entries[number], candidates.state[0]["top_speed"] * 1.000001)
    take = corpus.takes[entry["take"]]
    entry["centre"] += corpus.hop * entry["speed"]
    inside = math.floor(entry["centre"] / corpus.hop + 0.5)
    entry["window"] = take["first"] + inside
    if not (0 <= inside < take["windows"] and 1 / top_speed <= entry["speed"] <= top_speed):
        return False
    _expect(corpus, entry["window"])
    return bool(index.outlook[entry["window"]]["life"] > 0)


@inner
def _later(corpus: CorpusView, window: int) -> int:
    return window + min(_AHEAD, int(corpus.windows[window]["left"]))


@inner
def _expect(corpus: CorpusView, window: int) -> None:
    expect_spectrum(corpus, window)
    expect_spectrum(corpus, _later(corpus, window))


@inner
def appraise(candidates: Candidates, corpus: CorpusView, index: Index, first: int) -> None:
    """Fetches the spectra of the entries from `first` on, tunes them and prices them."""
    state, width = candidates.state[0], corpus.width
    for number in range(first, candidates.filled[0]):
        entry, row = candidates.entries[number], candidates.rows[number]
        here, later = corpus.windows[entry["window"]], _later(corpus, entry["window"])
        source = row if state["top_speed"] == 1 else candidates.scratch
        read_spectrum(corpus, entry["window"], source)
        alike = here["total"] / (corpus.windows[later]["total"] + 1e-9)
        add_spectrum(corpus, later, _AHEAD_GAIN * alike, source)
        _tune(candidates, entry, source)
        if state["top_speed"] != 1:
            repitch(source, candidates.tracker.hz[: candidates.bins], entry["speed"], row)
        running = splat(1e-12)
        for at in range(0, width, LANES):
            running += load(row, at)
        scale = splat(1 / total(running))
        for at in range(0, width, LANES):
            shares = load(row, at) * scale + load(candidates.floor, at)
            store(row, at, shares)
            store(candidates.roots, number * width + at, root(shares))
        entry["loudness"] = here["rms"] / (
            here["total"] * corpus.takes[entry["take"]]["gain"] + 1e-9
        )
        _price(candidates, entry, index.outlook[entry["window"]])


@inner
def _tune(candidates: Candidates, entry: np.void, source: np.ndarray) -> None:
    state = candidates.state[0]
    entry["discord"] = 0
    if state["clarity"] == 0:
        return
    weight = _DISCORD
    if state["top_speed"] > 1:
        weight += _TUNABLE_DISCORD * min(np.log2(state["top_speed"]), 1.0)
        step = _RETUNE if entry["voice"] >= 0 else _TUNE
        speed = tune_speed(candidates.tracker, source, state["period_s"], entry["speed"], step)
        entry["speed"] = min(max(speed, 1 / state["top_speed"]), state["top_speed"])
    in_tune = agreement(candidates.tracker, source, state["period_s"] * entry["speed"])
    off = max(1 - in_tune, 0.0)
    entry["discord"] = weight * state["clarity"] * max(off, min(off * state["purity"], 1.0))


@inner
def _price(candidates: Candidates, entry: np.void, outlook: np.void) -> None:
    state = candidates.state[0]
    entry["flaw"], entry["toll"] = _DRIFT * outlook["drift"], 0
    if entry["speed"] != 1:
        entry["flaw"] += _REPITCH * abs(np.log2(entry["speed"]))
    if entry["voice"] < 0:
        entry["flaw"] += _NEW_DRIFT * outlook["drift"]
        # A sound that will end early brings the toll of its successor forward.
        successors = state["grain_hops"] * entry["speed"] / outlook["life"]
        entry["toll"] = state["toll"] + abs(state["toll"]) * min(successors, 3.0)
        if state["variety"] > 0:
            heat = _warm(candidates, entry["window"], 0.0)
            entry["flaw"] += _STALE * state["variety"] ** 2 * math.log1p(heat)


@inner
def note_sounding(candidates: Candidates, voice: int, number: int, share: float) -> None:
    """Remembers that a voice played this entry, for the repeat gap and for variety."""
    window = candidates.entries[number]["window"]
    candidates.recent[candidates.state[0]["hops"] % MAX_REPEAT_GAP, voice] = window
    if number != EMPTY:
        _warm(candidates, window, share)


@inner
def _warm(candidates: Candidates, window: int, more: float) -> float:
    """Adds to the heat of the material around `window`, and returns it."""
    heat = candidates.heat[window // _HEAT_WINDOWS % len(candidates.heat)]
    hops = candidates.state[0]["hops"]
    heat[0], heat[1] = heat[0] * math.exp((heat[1] - hops) / _HEAT_HOPS) + more, hops
    return float(heat[0])
