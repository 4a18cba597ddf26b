"""Builds the index that the guided search proposes grains from."""

from collections.abc import Sequence

import numpy as np

from concat_server.engine.corpus.search_index import (
    BANDS,
    BRANCHES,
    DEPTH,
    FIRST_LEAF,
    LEAVES,
    NOTE_STEPS,
    STEP_CENTS,
    Hint,
    Index,
    as_sketches,
    band_matrix,
)
from concat_server.engine.corpus.tables import WHOLE_SHARE, from_bfloat, to_bfloat
from concat_server.engine.dsp.features import Analysis, FeatureExtractor

NOISE_RMS = 10 ** (-54 / 20)  # Of a file's peak. Raising anything quieter would raise its hiss.
_DRIFT_HOPS = (1, 2, 4)
_NEW_SOUND_S, _NEW_SOUND_RISE, _NEW_SOUND_SHARE = 0.07, 1.5, 0.25
_LONGEST_SOUND_HOPS = 60_000
_CLEAR_NOISE, _BREVITY = 0.25 * WHOLE_SHARE, 3.0
_TRAINING_WINDOWS = 60_000
_ROUNDS = 6
_BATCH, _PIECE = 8192, 512  # Windows whose sketches, and whose whole spectra, are held at once.


def build_index(
    segments: np.ndarray, windows: np.ndarray, banks: Sequence[np.ndarray], analysis: Analysis
) -> Index:
    """Time grows with the corpus, and memory hardly at all."""
    extractor, random = FeatureExtractor(analysis), np.random.default_rng(0)
    bands = band_matrix(extractor.hz, extractor.width)
    hints = np.zeros(len(windows), Hint.dtype)
    centres = np.zeros((FIRST_LEAF + LEAVES, BANDS), np.float32)
    if not len(windows):
        none = np.zeros(0, np.int32)
        starts = np.zeros(LEAVES + 1, np.int32)
        return Index(to_bfloat(centres), starts, none, hints, *sort_by_note(windows, hints, none))
    hints["life"] = _lives(windows)
    usable = hints["life"] > 0
    batches = [slice(at, min(at + _BATCH, len(windows))) for at in range(0, len(windows), _BATCH)]

    def sketches(batch: slice, extra: int = 0) -> np.ndarray:
        stop = min(batch.stop + extra, len(windows))
        shares = np.concatenate([
            _spectra(segments, banks, extractor.width, at, min(at + _PIECE, stop)) @ bands
            for at in range(batch.start, stop, _PIECE)
        ])  # fmt: skip
        return as_sketches(shares)

    training, share = [], _TRAINING_WINDOWS / usable.sum()
    is_new, lookback = np.zeros(len(windows), bool), new_sound_lookback(analysis)
    for batch in batches:
        sketch, count = sketches(batch, max(*_DRIFT_HOPS, lookback)), batch.stop - batch.start
        totals = windows["total"][batch.start :][: len(sketch)]
        is_new[batch.start + lookback :][:count] = has_new_sound(sketch, totals, lookback)[:count]
        hints["drift"][batch] = drift_of(sketch, windows["left"][batch])
        training.append(sketch[:count][usable[batch] & (random.random(count) < share)])
    sample = np.concatenate(training)
    training.clear()
    _descend(sample, centres, random)
    leaves = np.concatenate([_descend(sketches(batch), centres) for batch in batches])[usable]
    order = np.lexsort((hints["drift"][usable] + 1 / hints["life"][usable], leaves))
    starts = np.searchsorted(leaves[order], np.arange(LEAVES + 1)).astype(np.int32)
    centres[FIRST_LEAF:][np.diff(starts) == 0] = 0
    members = np.flatnonzero(usable)[order].astype(np.int32)
    hints["sound_hops"] = hops_to_new_sound(is_new, hints["life"])
    return Index(to_bfloat(centres), starts, members, hints, *sort_by_note(windows, hints, members))


def _spectra(
    segments: np.ndarray, banks: Sequence[np.ndarray], width: int, start: int, stop: int
) -> np.ndarray:
    """The rows of windows `start` to `stop`, counted through the whole corpus."""
    first, last = np.searchsorted(segments["first"], [start, stop - 1], "right") - 1
    pieces = []
    for begin, count, bank, at in segments[["first", "windows", "bank", "spectra"]][
        first : last + 1
    ].tolist():
        rows = banks[bank][at : at + 2 * width * count].view(np.uint16).reshape(count, width)
        pieces.append(rows[max(start - begin, 0) : stop - begin])
    return from_bfloat(np.concatenate(pieces))


def _lives(windows: np.ndarray) -> np.ndarray:
    loud = (windows["rms"] >= NOISE_RMS) & (windows["total"] > 0)
    # Before a quiet window or a far louder one, the sound is at the very edge and the middle is
    # noise too.
    loud[:-1] &= loud[1:] | (windows["left"][:-1] == 0)
    loud[:-1] &= (windows["rms"][:-1] > 0.05 * windows["rms"][1:]) | (windows["left"][:-1] == 0)
    if not loud.any():
        loud = windows["rms"] >= windows["rms"].max()
    return np.minimum(hops_to_quiet(loud, len(loud)), windows["left"] + 1)


def hops_to_quiet(is_loud: np.ndarray, last_quiet: int) -> np.ndarray:
    """From each window. Those that no quiet one follows count to window `last_quiet`."""
    numbers = np.arange(len(is_loud), dtype=np.int32)
    return np.minimum.accumulate(np.where(is_loud, last_quiet, numbers)[::-1])[::-1] - numbers


def drift_of(sketches: np.ndarray, left: np.ndarray) -> np.ndarray:
    """For as many of them as `left` has, which says how far each may look ahead."""
    laters = (sketches[np.arange(len(left)) + np.minimum(hops, left)] for hops in _DRIFT_HOPS)
    likeness = [np.einsum("wb,wb->w", sketches[: len(left)], later) for later in laters]
    return np.asarray(1 - np.mean(likeness, axis=0))


def new_sound_lookback(analysis: Analysis) -> int:
    """In hops: long enough for one sound to have given way to the next."""
    return max(round(_NEW_SOUND_S * analysis.rate / analysis.hop), 2)


def has_new_sound(sketches: np.ndarray, totals: np.ndarray, lookback: int) -> np.ndarray:
    """For each window but the first `lookback`: whether much of it was not there before."""
    sizes = np.square(sketches) * totals[:, None]
    now, count = sizes[lookback:], max(len(sizes) - lookback, 0)
    before = np.maximum(sizes[:count], sizes[1:][:count])
    new = np.maximum(now - np.float32(_NEW_SOUND_RISE) * before, 0)
    return np.asarray(new.sum(axis=1) > _NEW_SOUND_SHARE * totals[lookback:])


def hops_to_new_sound(is_new: np.ndarray, lives: np.ndarray) -> np.ndarray:
    """A sound is new for several windows. It is the window before them that ends the last one."""
    ends = np.zeros(len(is_new), bool)
    ends[:-2] = is_new[2:] & ~is_new[1:-1]
    hops = hops_to_quiet(~ends, len(ends) + _LONGEST_SOUND_HOPS) + 1
    return np.minimum(np.minimum(hops, lives), _LONGEST_SOUND_HOPS)


def sort_by_note(
    windows: np.ndarray, hints: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`note_starts` and `by_note`."""
    clear = members[(windows["noise"][members] < _CLEAR_NOISE) & (hints["sound_hops"][members] > 3)]
    steps = windows["note"][clear] // STEP_CENTS
    flaws = windows["noise"][clear] / WHOLE_SHARE + _BREVITY / hints["sound_hops"][clear]
    order = np.lexsort((flaws, steps))
    return steps[order].searchsorted(np.arange(NOTE_STEPS + 1)).astype(np.int32), clear[order]


def _descend(
    sketches: np.ndarray, centres: np.ndarray, random: np.random.Generator | None = None
) -> np.ndarray:
    """The leaf of each sketch. With `random`, it first clusters the centres on the way down."""
    nodes = np.zeros(len(sketches), np.int32)
    for _ in range(DEPTH):
        order = np.argsort(nodes, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
            first, here = nodes[group[0]] * BRANCHES + 1, sketches[group]
            children = centres[first : first + BRANCHES]
            if random:
                _cluster(here, children, random)
            nodes[group] = first + (here @ children.T).argmax(axis=1)
    return nodes - FIRST_LEAF


def _cluster(sketches: np.ndarray, centres: np.ndarray, random: np.random.Generator) -> None:
    """Spherical k-means, seeded far apart so that rare sounds get a centre of their own."""
    distance = np.ones(len(sketches))
    for centre in centres[: len(sketches)]:
        centre[:] = sketches[random.choice(len(sketches), p=distance / distance.sum())]
        distance = np.minimum(distance, np.maximum(1 - sketches @ centre, 1e-9))
    for _ in range(_ROUNDS):
        nearest = (sketches @ centres.T).argmax(axis=1)
        sums = (nearest == np.arange(BRANCHES)[:, None]).astype(np.float32) @ sketches
        centres[:] = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-20)
