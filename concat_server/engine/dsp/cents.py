"""Pitch in cents: a hundred times the MIDI note."""

import math

from concat_server.engine.kernels.jit import kernel

A4_HZ, A4_CENTS = 440.0, 6900
PARTIALS_TOP_HZ = 4300.0  # Just over a piano's last note.
TOP_CENTS = 11_200  # Over any partial.


@kernel
def cents_of(ratio: float) -> float:
    return 1200 / math.log(2) * math.log(ratio)
