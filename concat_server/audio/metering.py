"""Copies to the shared state what the meters and the envelope follower look at."""

import numpy as np

from concat_server.audio.shared_state import CLOUD_POINTS, RING_FRAMES, SharedState
from concat_server.engine.deck import Deck
from concat_server.engine.kernels.jit import kernel


def show_grains(shared: SharedState, deck: Deck, rows: np.ndarray) -> None:
    """Shows the loudest of the sounding grains. `rows` is room to work in."""
    rows[:] = 0
    first_file = 0
    for part, sides, gain in zip(deck.parts, deck.grains, deck.layer_gains(), strict=True):
        layer, outlook = part.corpus, part.last_territory.playable.outlook
        hop_s = layer.analysis.hop / layer.analysis.rate
        for grains in sides:
            _locate(layer.view.takes, outlook, grains, hop_s, first_file, gain, rows)
        if part.rolling:
            is_own = rows[:, 0] == first_file
            rows[is_own, 1] = part.rolling.seconds_into(rows[is_own, 1])
        first_file += len(layer.files)
    shared.show_grains(rows)


def show_rolling(shared: SharedState, deck: Deck) -> None:
    """Shows which rolling layers are empty, and where the others lie on the map."""
    shared["empty_layers"] = sum(part.is_empty << number for number, part in enumerate(deck.parts))
    for number, part in enumerate(deck.parts):
        count = 0
        if part.rolling and part.territory:
            members, outlook = part.territory.playable[2:]
            cells = outlook["cell"][members[:: len(members) // CLOUD_POINTS + 1]]
            shared["clouds"][number, : (count := len(cells))] = cells
        shared["cloud_counts"][number] = count


@kernel
def show_target(table: np.ndarray, input_ring: np.ndarray, now: int, frames: int) -> None:
    shared, mask = table[0], input_ring.shape[1] - 1
    target = shared["target"]
    for i in range(frames):
        for side in range(2):
            heard = input_ring[side, (now - frames + i) & mask]
            target[(shared["rendered"] + i) % RING_FRAMES, side] = heard


@kernel
def _locate(
    takes: np.ndarray,
    outlook: np.ndarray,
    grains: np.ndarray,
    hop_s: float,
    first_file: int,
    gain: float,
    rows: np.ndarray,
) -> None:
    """Puts each grain in place of the quietest of `rows`, if it is louder."""
    for grain in grains:
        quietest = 0
        for row in range(len(rows)):
            if rows[row, 2] < rows[quietest, 2]:
                quietest = row
        if grain["level"] * gain <= rows[quietest, 2]:
            continue
        low, high = 0, len(takes)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if takes[middle]["first"] <= grain["window"] else (low, middle)
            )
        take = takes[low]
        elapsed_s = (grain["window"] - take["first"]) * hop_s
        rows[quietest, 0] = first_file + take["file"]
        rows[quietest, 1] = take["start_s"] + elapsed_s * take["speed"]
        rows[quietest, 2] = grain["level"] * gain
        cell = outlook[grain["window"]]["cell"]
        rows[quietest, 3], rows[quietest, 4] = cell[0], cell[1]
