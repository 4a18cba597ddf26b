"""Notices sound on one side of the input alone, as from a microphone in one of two sockets.

The search hears the mean of both sides, so such an input plays up to 6 dB down.
"""

import numpy as np

SIDES = ("left", "right")
_APART = 1e-4  # In power. An empty socket still has hiss and crosstalk.


def side_powers(sound: np.ndarray) -> np.ndarray:
    """Of (frames, channels), blind to any offset."""
    powers: np.ndarray = sound.var(axis=0, dtype=float)
    return powers


def lone_side(powers: np.ndarray) -> int | None:
    return int(powers.argmax()) if powers.min() < _APART * powers.max() else None


def lone_side_remark(side: int) -> str:
    return (
        f"has sound on the {SIDES[side]} only, so it plays up to 6 dB down, and its dry and "
        "rolling sound are on one side"
    )
