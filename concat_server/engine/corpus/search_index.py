"""The layout of a corpus's search index: a tree of sketches, of one depth whatever the length.

A *sketch* is the square root of a spectrum's share in each of a few bands. It has unit length, so
the dot product of two says how alike they are. Node n's children are nodes n × BRANCHES + 1 on.
"""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from concat_server.engine.dsp.cents import TOP_CENTS
from concat_server.engine.kernels.structs import Struct

BANDS = 128
BRANCHES = 16
DEPTH = 3
LEAVES = BRANCHES**DEPTH
FIRST_LEAF = (LEAVES - 1) // (BRANCHES - 1)
STEP_CENTS = 25
NOTE_STEPS = TOP_CENTS // STEP_CENTS


class Hint(Struct):
    """What lies ahead of a window, and where it lies."""

    life: np.float32  # Hops until its segment ends or sinks into the noise; 0 if it has.
    drift: np.float32  # How far the spectrum moves in the next few hops, 0 to 1.
    cell: Annotated[np.ndarray, np.uint8, 1, 2]  # Across and up the map, in `PlayableWindows`.
    sound_hops: np.uint16  # Until its life ends or a new sound begins, such as the next note.
    brightness: np.uint16  # Its ranks, likewise in `PlayableWindows`, each over its type's range.
    noisiness: np.uint8
    loudness: np.uint8


class Index(NamedTuple):
    centres: np.ndarray  # (nodes, BANDS) bfloat16; zero for a node with no windows
    starts: np.ndarray  # (LEAVES + 1,) int32 places in `members`
    members: np.ndarray  # int32 windows by leaf, the steadiest first
    hints: np.ndarray  # By window.
    note_starts: np.ndarray  # (NOTE_STEPS + 1,) int32 places in `by_note`
    by_note: np.ndarray  # int32 windows that have a clear note, by its step, the best to hold first


def band_edges_hz(hz: np.ndarray) -> np.ndarray:
    """The upper edge of each band: one bin wide in the bass, for pitch, and a fixed ratio above."""
    between = np.append((hz[:-1] + hz[1:]) / 2, np.inf)
    edges, at = np.full(BANDS, np.inf), -1
    for band in range(min(BANDS, len(hz)) - 1):
        low = hz[at + 1]
        at = max(at + 1, int(np.searchsorted(hz, low * (hz[-1] / low) ** (1 / (BANDS - band)))) - 1)
        if at >= len(hz) - 1:
            break
        edges[band] = between[at]
    return edges


def band_matrix(hz: np.ndarray, rows: int) -> np.ndarray:
    """Sums spectra of `rows` values, the first of which lie at `hz`, into bands."""
    bands = np.zeros((rows, BANDS), np.float32)
    bands[np.arange(len(hz)), np.searchsorted(band_edges_hz(hz), hz)] = 1
    return bands


def as_sketches(sums: np.ndarray) -> np.ndarray:
    """From the sums of bands, in place."""
    sums /= sums.sum(axis=-1, keepdims=True) + 1e-20
    return np.sqrt(sums, out=sums)


def index_of(arrays: Mapping[str, np.ndarray]) -> Index:
    """The index, from its arrays as bytes."""
    return Index(
        arrays["centres"].view(np.uint16).reshape(-1, BANDS),
        arrays["starts"].view(np.int32),
        arrays["members"].view(np.int32),
        arrays["hints"].view(Hint.dtype),
        arrays["note_starts"].view(np.int32),
        arrays["by_note"].view(np.int32),
    )
