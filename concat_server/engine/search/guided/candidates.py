"""The grains that the guided particles are made of in this hop, with spectra and prices."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.reading import (
    add_spectrum,
    expect_spectrum,
    expect_start,
    read_spectrum,
)
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.pitch_tracker import PitchTracker, agreement, tune_speed
from concat_server.engine.dsp.repitched_spectrum import peaked_bins, repitch
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.simd import LANES, aligned, load, root, splat, store, total
from concat_server.engine.parameters import MAX_REPEAT_GAP, MAX_VOICES
from concat_server.engine.search.guided.grounds import Grounds, layer_of, outlook_of, share_of
from concat_server.engine.search.guided.map_prior import price_place
from concat_server.engine.search.guided.search_state import SEARCH_STATE

CAPACITY = 256
EMPTY = 0  # The entry of a voice that plays nothing.
FLOOR = 0.003  # Spread under every spectrum, so that no gap in it costs without bound.
_AHEAD = ((1, 2.0), (3, 1.3))  # A grain is also judged by the windows this many hops on, so much.
_FADED = 0.03  # One that is much quieter than this counts less.
_EDGE_WINDOWS = 3
_EARLY = 2  # Entries by which memory is asked ahead. It takes only so many requests at once.
# Flaws, in units of misfit.
_DRIFT = 0.3
_NEW_DRIFT = 1.2
_SUCCESSORS = 0.6
_ITSELF, _SAME = 0.5, 0.97  # The reward for being the very sound that is coming in.
_REPITCH = 0.02  # For an octave: a grain as it was recorded wins a tie.
_STALE = 1.5
_DISCORD = 0.28
_TUNABLE_DISCORD = 1.0  # More with repitching, when a grain in tune is nearly always to be had.
_WRONG = 2.0  # In tolls. A short window hardly shows a wrong note, but its waveform does.
_RETUNE = 0.01  # The most that a sounding grain bends in a hop: 17 cents.
_TUNE = 0.025  # Likewise for one that has not begun.
_HEAT_HOPS = 600.0  # About 14 s, over which material cools.
_HEAT_WINDOWS = 16  # Neighbours that count as the same material.

ENTRY = np.dtype(
    [
        ("window", np.int64),  # The one nearest to `centre`.
        ("take", np.int64),
        ("layer", np.int64),
        ("centre", np.float64),  # Samples into the take.
        ("speed", np.float64),
        ("voice", np.int64),  # The voice that is playing it, or -1.
        ("loudness", np.float64),  # RMS for each unit of its spectrum's sum.
        ("likeness", np.float64),  # How its waveform correlated with the input's, if it sounds.
        ("wrongness", np.float64),  # How far that waveform was out of tune, from 0 to 1.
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
    peaked_bins: int


def new_candidates(extractor: FeatureExtractor, tracker: PitchTracker) -> Candidates:
    width, floor = extractor.width, aligned(extractor.width)
    floor[: extractor.bins] = FLOOR / extractor.bins
    entries = np.zeros(CAPACITY, ENTRY)
    entries["voice"] = entries["window"] = -1
    return Candidates(
        entries, np.ones(1, np.int64), aligned(CAPACITY, width), aligned(CAPACITY, width), floor,
        aligned(width), np.full((MAX_REPEAT_GAP, MAX_VOICES), -1), np.full((8191, 2), 0.0),
        np.zeros(1, SEARCH_STATE), tracker, extractor.bins, peaked_bins(extractor),
    )  # fmt: skip


@inner
def offer(candidates: Candidates, corpus: CorpusView, window: int, speed: float) -> None:
    """Adds a grain that starts at `window`, unless it is here or has just sounded."""
    count, state = candidates.filled[0], candidates.state[0]
    if count == CAPACITY or _is_at_edge(state, corpus, window, _EDGE_WINDOWS):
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
    expect_start(corpus, window)
    candidates.filled[0] = count + 1


@inner
def move_on(candidates: Candidates, corpus: CorpusView, grounds: Grounds, number: int) -> bool:
    """Advances an entry by a hop. False if its sound has ended, or may no longer be repitched."""
    entry, top_speed = (candidates.entries[number], candidates.state[0]["top_speed"] * 1.000001)
    take = corpus.takes[entry["take"]]
    entry["centre"] += corpus.hop * entry["speed"] * candidates.state[0]["pace"]
    inside = math.floor(entry["centre"] / corpus.hop + 0.5)
    entry["window"] = take["first"] + inside
    if not (0 <= inside < take["windows"] and 1 / top_speed <= entry["speed"] <= top_speed):
        return False
    expect_start(corpus, entry["window"])
    is_ending = _is_at_edge(candidates.state[0], corpus, entry["window"], 0)
    is_up = share_of(candidates.state[0], entry["layer"]) > 0
    return bool(outlook_of(grounds, entry["window"])["life"] > 0) and is_up and not is_ending


@inner
def _is_at_edge(state: np.void, corpus: CorpusView, window: int, from_start: int) -> bool:
    """A file's cut ends are clicks. They fit any spectrum a little, and a held note hides none."""
    take = corpus.takes[corpus.windows[window]["take"]]
    to_end = _EDGE_WINDOWS * max(state["pitch_ratio"], 1.0)
    if state["steadiness"] < 0.5 or take["windows"] < 4 * to_end:
        return False
    return bool(window - take["first"] < from_start or corpus.windows[window]["left"] < to_end)


@inner
def _expect(corpus: CorpusView, window: int) -> None:
    expect_spectrum(corpus, window)
    for hops, _ in _AHEAD:
        expect_spectrum(corpus, window + min(hops, int(corpus.windows[window]["left"])))


@inner
def appraise(candidates: Candidates, corpus: CorpusView, grounds: Grounds, first: int) -> None:
    """Fetches the spectra of the entries from `first` on, tunes them and prices them."""
    state, width = candidates.state[0], corpus.width
    for number in range(first, candidates.filled[0]):
        entry, row = candidates.entries[number], candidates.rows[number]
        for soon in range(number + (0 if number == first else _EARLY), number + _EARLY + 1):
            if soon < candidates.filled[0]:
                _expect(corpus, candidates.entries[soon]["window"])
        here = corpus.windows[entry["window"]]
        source = row if state["top_speed"] == 1 else candidates.scratch
        read_spectrum(corpus, entry["window"], source)
        for hops, weight in _AHEAD:
            later = entry["window"] + min(hops, int(here["left"]))
            alike = here["total"] / (corpus.windows[later]["total"] + _FADED * here["total"] + 1e-9)
            add_spectrum(corpus, later, weight * alike, source)
        _tune(candidates, entry, source)
        if state["top_speed"] != 1:
            hz = candidates.tracker.hz[: candidates.bins]
            repitch(source, hz, candidates.peaked_bins, entry["speed"], row)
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
        entry["layer"] = layer_of(grounds, entry["window"])
        _price(candidates, entry, outlook_of(grounds, entry["window"]))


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
    if entry["voice"] >= 0:
        sameness = max(entry["likeness"] - _SAME, 0.0) / (1 - _SAME)
        entry["flaw"] -= _ITSELF * sameness * (1 - state["calm"])
        entry["discord"] += _WRONG * entry["wrongness"] * max(state["toll"], 0.0)
    else:
        entry["flaw"] += _NEW_DRIFT * outlook["drift"]
        # A sound that will end early brings the toll of its successor forward.
        successors = state["grain_hops"] * entry["speed"] * state["pace"] / outlook["life"]
        entry["toll"] = state["toll"] + abs(state["toll"]) * min(_SUCCESSORS * successors, 3.0)
        if state["variety"] > 0:
            heat = _warm(candidates, entry["window"], 0.0)
            entry["flaw"] += _STALE * state["variety"] ** 2 * math.log1p(heat)
    if state["map_pull"] > 0:
        price_place(entry, outlook["cell"], state)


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
