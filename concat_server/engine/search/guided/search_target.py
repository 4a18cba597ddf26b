"""What the guided search aims at: the sound that is coming, mixed with chance as `fit` falls."""

import numpy as np

from concat_server.engine.corpus.reading import add_spectrum
from concat_server.engine.dsp.vectors import scale, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance, pick
from concat_server.engine.kernels.simd import LANES, load, root, splat, store
from concat_server.engine.kernels.structs import Floats, Ints, Struct, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.candidates import Candidates, offer

# A grain has to serve for a while, and music returns to what it has just played.
_PAST, _FORGETTING = 0.04, 0.1
# With `latency=low` grains come too late for all but a held note, so they have to cover more.
_LATE_PAST, _LATE_FORGETTING = 0.26, 0.02


class SearchTarget(Struct):
    spectrum: Floats  # Sums to one.
    past: Floats
    random_walks: Ints  # Windows that walk the corpus deaf, as the paper's do at τ = 0.

    def __init__(self, width: int) -> None:
        (self.spectrum, self.past), self.random_walks = aligned(2, width), np.full(MAX_VOICES, -1)


@kernel
def update_target(target: SearchTarget, heard: Floats, candidates: Candidates, rng: Rng) -> None:
    """The random walks' windows are offered as candidates too."""
    knobs, steadiness = candidates.knobs, candidates.pitch.steadiness
    is_late = candidates.knobs.timing.is_low_latency
    spectrum, past, corpus = target.spectrum, target.past, candidates.index.corpus
    playable = candidates.index.playable
    weight = splat(_PAST + _LATE_PAST * is_late * (1 - steadiness))
    forgetting = splat(_LATE_FORGETTING if is_late else _FORGETTING)
    for at in range(0, len(spectrum), LANES):
        store(past, at, load(past, at) + forgetting * (load(heard, at) - load(past, at)))
        sizes = load(heard, at) + weight * load(past, at)
        if is_late and not steadiness:  # Flatter, for a voice in every band.
            sizes = root(sizes * root(sizes))
        store(spectrum, at, sizes)
    scale(spectrum, (1 - knobs.wander) / (sum_of(spectrum) + 1e-20))
    for voice in range(knobs.voices if knobs.wander > 0 else 0):
        window = target.random_walks[voice]
        if (
            window < 0
            or playable.hints[window].life < 1 + max(knobs.pace, 1.0)
            or chance(rng) * knobs.grain_hops < 0.5
        ):
            window = playable.members[pick(rng, len(playable.members))]
        else:
            window += int((knobs.hops + 1) * knobs.pace) - int(knobs.hops * knobs.pace)
            window = min(window, len(corpus.windows) - 1)
        share = knobs.wander / knobs.voices / (corpus.windows[window].total + 1e-9)
        add_spectrum(corpus, window, share, spectrum)
        target.random_walks[voice] = window
        offer(candidates, window, 1.0)
