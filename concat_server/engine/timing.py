"""A section's time. Sound is made in *cells* of about a millisecond, and chosen by *hops*."""

import math

from concat_server.engine.kernels.structs import Struct
from concat_server.engine.parameters import Settings

LIMITER_S = 0.0015  # How far it looks ahead.
_CELL_S, _LOW_LATENCY_CELL_S = 0.0014, 0.0007
_LEAST_CELL, _FEWEST_CELLS = 16, 8
_LOOK = 0.5  # Hops by which the input is heard ahead of the voices...
_BASS_LOOK = 2.0  # ...and with `features=bass`, whose long window is slow to notice a new note.
_LONGEST_LOW_HOP_S = 0.02  # With `latency=low`, a longer hop is searched in two halves.
_SEARCH_LEAD = 1 / 16  # Of a hop. At twice that, words are less clear and hi-hats are missed.


class Timing(Struct):
    rate: float
    hop: int
    cell: int
    cells: int  # In a hop.
    cell_s: float
    latency: int  # Samples by which the sound lags the input.
    lookahead: int  # The part of that which lets grains be chosen for what is about to be played.
    is_low_latency: bool
    search_step: int  # A little before the hop, so that no one block has all of its work.
    # Of the cell that is being made.
    now: int  # The sample number of its start, up to which the input is known.
    number: int
    step: int  # Its place in the hop.
    is_choosing: bool  # Whether it chooses grains, for the hop that it begins or comes before.
    line: int  # With `quantise`, the sample of the hop last searched at which grains start, or -1.
    line_spacing: float  # In samples.
    effort: float  # The share of the particles to use.
    is_coasting: bool  # There is no time to search, so the sounding grains go on.

    def __init__(self, rate: int, window: int, settings: Settings) -> None:
        hop, is_guided = window // 2, settings.search == "guided"
        self.is_low_latency = is_low = is_guided and settings.latency == "low"
        if is_low:
            hop //= 2 if hop > _LONGEST_LOW_HOP_S * rate else 1
        else:
            self.lookahead = is_guided * int(
                hop * (_BASS_LOOK if settings.features == "bass" else _LOOK)
            )
            self.latency = window + self.lookahead
        cell = 2 ** round(math.log2((_LOW_LATENCY_CELL_S if is_low else _CELL_S) * rate))
        self.cell = cell = min(max(cell, _LEAST_CELL), hop // _FEWEST_CELLS)
        self.rate, self.hop, self.cells, self.cell_s = rate, hop, hop // cell, cell / rate
        self.search_step = int(self.cells * (1 - _SEARCH_LEAD)) if is_guided else 0
        self.line, self.effort = -1, 1.0
