"""Windows that walk the corpus, and stand in the search's target in place of the input.

As `fit` falls they walk deaf, as the paper's particles do at τ = 0. With `reach` they start where
the corpus's ranks are the input's.
"""

import math
from typing import Annotated

from concat_server.engine.corpus.layer_index import draw_near
from concat_server.engine.corpus.reading import add_spectrum
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, chance, pick
from concat_server.engine.kernels.structs import Doubles, Floats, Ints, SmallInts2D, Struct
from concat_server.engine.listening.input_range import distance_from_input
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.candidates import Candidates, offer

_CHOICES = 96
_NEAR = 0.015  # A squared distance, as are the next two.
_UNSERVED = 0.012  # With no walk this near, the furthest starts again.
_BRIEF = 0.03  # For a sound that is about to end.


class Walks(Struct):
    candidates: Candidates
    rng: Rng
    windows: Annotated[Ints, MAX_VOICES]  # -1 for one that has not started.
    distances: Annotated[Doubles, MAX_VOICES]
    choices: Annotated[SmallInts2D, _CHOICES, 2]

    def __init__(self, candidates: Candidates, rng: Rng) -> None:
        self.candidates, self.rng, self.windows[:] = candidates, rng, -1


@kernel
def add_walks(walks: Walks, spectrum: Floats) -> None:
    """Moves them on a hop, and offers their windows as candidates too."""
    candidates, knobs = walks.candidates, walks.candidates.knobs
    corpus, distances = candidates.index.corpus, walks.distances[: knobs.voices]
    nearest, furthest, whole = math.inf, 0, 0.0
    for voice in range(knobs.voices):
        _step(walks, voice)
        nearest = min(nearest, distances[voice])
        furthest = voice if distances[voice] > distances[furthest] else furthest
    if nearest * knobs.steering > _UNSERVED:
        _start(walks, furthest)
    for distance in distances:
        whole += nearness(distance * knobs.steering)
    for voice in range(knobs.voices):
        window, share = walks.windows[voice], nearness(distances[voice] * knobs.steering) / whole
        add_spectrum(
            corpus, window, knobs.wander * share / (corpus.windows[window].total + 1e-9), spectrum
        )
        offer(candidates, window, 1.0)


@kernel
def nearness(distance: float) -> float:
    """From 0 to 1, for a squared distance in ranks."""
    return 1 / (1 + distance / _NEAR)


@kernel
def _step(walks: Walks, voice: int) -> None:
    candidates, knobs, window = walks.candidates, walks.candidates.knobs, walks.windows[voice]
    hints = candidates.index.playable.hints
    if (
        window < 0
        or hints[window].life < 1 + max(knobs.pace, 1.0)
        or chance(walks.rng) * knobs.grain_hops < 0.5
    ):
        _start(walks, voice)
        return
    window += int((knobs.hops + 1) * knobs.pace) - int(knobs.hops * knobs.pace)
    walks.windows[voice] = window = min(window, len(hints) - 1)
    walks.distances[voice] = distance_from_input(candidates.range, hints[window])


@kernel
def _start(walks: Walks, voice: int) -> None:
    """The more it is steered, the more windows it is the best of."""
    candidates, knobs = walks.candidates, walks.candidates.knobs
    playable = candidates.index.playable
    if not knobs.steering:
        walks.windows[voice] = playable.members[pick(walks.rng, len(playable.members))]
        return
    choices, least = walks.choices[: round(_CHOICES**knobs.steering)], math.inf
    draw_near(candidates.index, walks.rng, knobs.controls.map_pull, choices)
    for choice in choices:
        hint = playable.hints[choice[0]]
        distance = distance_from_input(candidates.range, hint)
        ending = min(knobs.grain_hops * knobs.pace / hint.life, 2.0) / 2
        cost = distance + _BRIEF * (hint.drift + ending)
        if cost < least:
            least, walks.windows[voice], walks.distances[voice] = cost, choice[0], distance
