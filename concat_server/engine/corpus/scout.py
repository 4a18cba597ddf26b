"""Draws windows from around a point on the map, at a cost that does not grow with the corpus."""

import math

import numpy as np

from concat_server.engine.corpus.territory import SIDE, Territory
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.kernels.rng import chance, new_rng, pick
from concat_server.engine.parameters import Settings

_FEWEST, _FEWEST_SHARE = 32, 1 / 16  # Windows that a circle grows to hold, or of a small corpus.


class Scout:
    """`x`, `y` and `radius` are in cells. The radius grows until it takes something in.

    `rows` is the circle, as `draw_near` needs it.
    """

    def __init__(self, seed: tuple[int, ...]) -> None:
        self.x = self.y = self.radius = 0.0
        self._rng = new_rng((*seed, SIDE))
        self.rows = np.zeros((SIDE, 2), np.int32)
        self._territory: Territory | None = None
        self._circle = 0.0, 0.0, 0.0

    def aim(self, territory: Territory, settings: Settings) -> None:
        circle = settings.map_x, settings.map_y, settings.map_radius
        if territory is self._territory and circle == self._circle:
            return
        self._territory, self._circle = territory, circle
        self.x, self.y = circle[0] * SIDE - 0.5, circle[1] * SIDE - 0.5
        fewest = min(_FEWEST, math.ceil(_FEWEST_SHARE * len(territory.by_cell)))
        self.radius = _encircle(
            territory.cell_starts, self.x, self.y, float(circle[2] * SIDE), fewest, self.rows
        )

    def draw(self, found: np.ndarray) -> None:
        """Fills `found` with rows of `by_cell`, from the circle."""
        assert self._territory
        _draw(self._territory.by_cell, self.rows, self._rng, 1.0, found)


@kernel
def _encircle(
    starts: np.ndarray, x: float, y: float, radius: float, fewest: int, rows: np.ndarray
) -> float:
    """Notes, for each row of cells, how many windows the circle holds so far and where they end."""
    while True:
        count = 0
        for row in range(SIDE):
            room, end = radius * radius - (row - y) * (row - y), 0
            if room >= 0:
                first = row * SIDE + max(math.ceil(x - math.sqrt(room)), 0)
                end = starts[row * SIDE + min(math.floor(x + math.sqrt(room)) + 1, SIDE)]
                count += end - starts[first]
            rows[row, 0], rows[row, 1] = count, end
        if count >= fewest:
            return radius
        radius += 1


@inner
def draw_near(
    by_cell: np.ndarray, rows: np.ndarray, rng: np.ndarray, near: float, found: np.ndarray
) -> None:
    """A share `near` of `found` comes from the circle, and the rest from anywhere.

    It takes one from each of equal slices of the circle, so that a small one is covered in full.
    """
    row, nearby, count = 0, int(near * len(found)), rows[SIDE - 1, 0]
    for number in range(len(found)):
        if number < nearby:
            place = min(int((number + chance(rng)) / nearby * count), count - 1)
            while rows[row, 0] <= place:
                row += 1
            place += rows[row, 1] - rows[row, 0]
        else:
            place = pick(rng, len(by_cell))
        found[number, 0], found[number, 1] = by_cell[place, 0], by_cell[place, 1]


_draw = kernel(draw_near)
