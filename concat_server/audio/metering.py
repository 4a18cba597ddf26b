"""Copies to the panel what the meters and the envelope follower look at."""

import numpy as np

from concat_server.audio.shared_state import RING_FRAMES, Panel
from concat_server.engine.deck import Deck
from concat_server.engine.kernels.jit import kernel


def show_grains(panel: Panel, deck: Deck, rows: np.ndarray) -> None:
    """Shows the loudest of the sounding grains. `rows` is room to work in."""
    rows[:] = 0
    gains, sides, first_file = deck.part_gains(), len(deck.parts) // len(deck.layers), 0
    for number, layer in enumerate(deck.layers):
        hop_s = deck.hop / layer.analysis.rate
        for part in range(number * sides, (number + 1) * sides):
            grains = deck.parts[part].grains
            _locate(layer.view.takes, grains, hop_s, first_file, float(gains[part]), rows)
        first_file += len(layer.files)
    panel.show_grains(rows)


@kernel
def show_target(table: np.ndarray, history: np.ndarray, now: int, frames: int) -> None:
    panel, mask = table[0], history.shape[1] - 1
    target = panel["target"]
    for i in range(frames):
        for side in range(2):
            heard = history[side, (now - frames + i) & mask]
            target[(panel["rendered"] + i) % RING_FRAMES, side] = heard


@kernel
def _locate(
    takes: np.ndarray,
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
