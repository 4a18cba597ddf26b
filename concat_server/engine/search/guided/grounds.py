"""The one or two layers that a search draws from, and the share of the power that each is due."""

import math
from typing import NamedTuple

import numpy as np

from concat_server.engine.corpus.search_index import Index
from concat_server.engine.kernels.jit import inner
from concat_server.engine.kernels.rng import chance


class Ground(NamedTuple):
    """A layer's territory. Its own window 0 is the search's window `first`."""

    playable: Index
    by_cell: np.ndarray
    circle: np.ndarray  # A scout's.
    first: int


Grounds = tuple[Ground, Ground]  # With one layer, the second is a copy that no window reaches.


@inner
def layer_of(grounds: Grounds, window: int) -> int:
    return int(window >= grounds[1].first)


@inner
def outlook_of(grounds: Grounds, window: int) -> np.void:
    if window < grounds[1].first:
        return grounds[0].playable.outlook[window]
    return grounds[1].playable.outlook[window - grounds[1].first]


@inner
def is_shared(state: np.void) -> bool:
    return bool(0 < state["second_share"] < 1)


@inner
def share_of(state: np.void, layer: int) -> float:
    return float(state["second_share"] if layer else 1 - state["second_share"])


@inner
def pick_layer(state: np.void, rng: np.ndarray) -> int:
    return int(chance(rng) < state["second_share"] if is_shared(state) else state["second_share"])


@inner
def gains_to_shares(state: np.void, first_power: float, second_power: float) -> tuple[float, float]:
    """The gains that give each layer its share of what the two have."""
    whole = first_power + second_power
    return (
        math.sqrt(share_of(state, 0) * whole / (first_power + 1e-60)),
        math.sqrt(share_of(state, 1) * whole / (second_power + 1e-60)),
    )
