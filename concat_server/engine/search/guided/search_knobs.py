"""The controls, in the guided search's own units."""

import math

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.corpus.corpus import Corpus
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Struct
from concat_server.engine.timing import Timing

_WANDER = 1.7  # The curve of `fit`, which would otherwise do too much near the top.
_REACH = 1.6  # And of `reach`, which would do too little near the bottom.


class SearchKnobs(Struct):
    controls: Controls
    timing: Timing
    corpus_hop: int
    longest_windows: float  # Holding out for longer grains would cost fit and gain nothing.
    hops: int  # Searched so far.
    voices: int
    grain_hops: float
    asked_grain_s: float  # However short the corpus's sounds are.
    wander: float  # The share of the target that is given over to walks through the corpus,
    steering: float  # and how far it is the input's ranks that lead them, and not chance.
    unlikeness: float  # From 0 to 1: how far `reach` or the map have grains differ from the input.
    tunefulness: float  # From 0 to 1: how much it still matters to be in tune.
    top_speed: float  # 1 where grains may not be repitched.
    pace: float  # The corpus windows that an untransposed grain passes in a hop.

    def __init__(self, controls: Controls, timing: Timing, corpus: Corpus) -> None:
        some = corpus.index.members[:: len(corpus.index.members) // 1000 + 1]
        lives = np.sort(corpus.index.hints["life"][some])
        self.longest_windows = lives[len(some) * 9 // 10] if len(some) else math.inf
        self.controls, self.timing, self.corpus_hop = controls, timing, corpus.analysis.hop
        read_knobs(self, controls.polyphony)


@kernel
def read_knobs(knobs: SearchKnobs, voices: int) -> None:
    controls, windows_a_hop = knobs.controls, knobs.timing.hop / knobs.corpus_hop
    windows = controls.grain_length / 1000 * knobs.timing.rate / knobs.corpus_hop
    if not math.isnan(controls.stay):
        windows = 1 / max(1 - controls.stay, 1e-3)
    knobs.grain_hops = min(max(windows, 1.0), knobs.longest_windows) / windows_a_hop
    knobs.asked_grain_s = windows * knobs.corpus_hop / knobs.timing.rate
    by_chance, reach = (1 - controls.closeness) ** _WANDER, 1 - (1 - controls.reach) ** _REACH
    knobs.voices, knobs.wander = voices, by_chance + reach * (1 - by_chance)
    knobs.steering = reach * (1 - by_chance) / (knobs.wander + 1e-20)
    knobs.unlikeness = max(controls.reach, controls.map_pull**3)
    knobs.tunefulness = min(2 * (1 - knobs.wander), 1.0)
    knobs.top_speed = 2.0 ** (controls.transpose / 12)
    knobs.pace = controls.pitch_ratio * windows_a_hop
