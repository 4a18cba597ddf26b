"""The map as a prior: what a grain costs for lying away from the point."""

import math

import numpy as np

from concat_server.engine.kernels.jit import inner

_EDGE = 4.0  # Cells beyond the radius over which the cost comes in. A sounding grain may use them.
_INWARD = 3.0  # Within the circle too the middle is cheaper, or the input would pick one edge.
_BARRED = 20.0  # A toll that no fit makes up for.


def pull_cost(pull: float) -> float:
    """In units of misfit. It soars at the top, where the fit must no longer count."""
    return 0.35 * pull / (1 - 0.9 * pull)


@inner
def price_place(entry: np.void, cell: np.ndarray, state: np.void) -> None:
    across, up = cell[0] - state["map_x"], cell[1] - state["map_y"]
    radius = state["map_radius"][entry["layer"]]
    away = math.sqrt(across * across + up * up)
    outside = min(max(away - radius, 0.0) / _EDGE, 1.0)
    inside = min(away / (radius + _EDGE), 1.0)
    entry["flaw"] += state["map_cost"] * outside + _INWARD * state["map_pull"] ** 3 * inside**2
    if state["map_pull"] == 1 and outside > (0.99 if entry["voice"] >= 0 else 1e-6):
        entry["toll"] += _BARRED
