"""What the guided search aims at: the sound that is coming, and less of it as walks take over."""

from concat_server.engine.dsp.vectors import scale, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.kernels.simd import LANES, load, root, splat, store
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.search.guided.candidates import Candidates
from concat_server.engine.search.guided.walks import Walks, add_walks

# A grain has to serve for a while, and music returns to what it has just played.
_PAST, _FORGETTING = 0.04, 0.1
# With `latency=low` grains come too late for all but a held note, so they have to cover more.
_LATE_PAST, _LATE_FORGETTING = 0.26, 0.02


class SearchTarget(Struct):
    spectrum: Floats  # Sums to one.
    past: Floats
    walks: Walks

    def __init__(self, candidates: Candidates, rng: Rng) -> None:
        self.spectrum, self.past = aligned(2, len(candidates.floor))
        self.walks = Walks(candidates, rng)


@kernel
def update_target(target: SearchTarget, heard: Floats, candidates: Candidates) -> None:
    knobs, steadiness = candidates.knobs, candidates.pitch.steadiness
    is_late = candidates.knobs.timing.is_low_latency
    spectrum, past = target.spectrum, target.past
    weight = splat(_PAST + _LATE_PAST * is_late * (1 - steadiness))
    forgetting = splat(_LATE_FORGETTING if is_late else _FORGETTING)
    for at in range(0, len(spectrum), LANES):
        store(past, at, load(past, at) + forgetting * (load(heard, at) - load(past, at)))
        sizes = load(heard, at) + weight * load(past, at)
        if is_late and not steadiness:  # Flatter, for a voice in every band.
            sizes = root(sizes * root(sizes))
        store(spectrum, at, sizes)
    scale(spectrum, (1 - knobs.wander) / (sum_of(spectrum) + 1e-20))
    if knobs.wander > 0:
        add_walks(target.walks, spectrum)
