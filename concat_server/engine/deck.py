"""One preset's corpora, ready to play."""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.dsp.input_ring import (
    HEARD_LEFT,
    HEARD_RIGHT,
    MID,
    InputRing,
    glide,
    glide_rate,
    is_at_rest,
)
from concat_server.engine.dsp.panning import HOMES
from concat_server.engine.effects.match_eq import MatchEq
from concat_server.engine.effects.pan_follower import PanFollower
from concat_server.engine.guided_searcher import GuidedSearcher
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.paper_searcher import PaperSearcher
from concat_server.engine.parameters import Settings
from concat_server.engine.searcher import Searcher

_SEARCHES = {"guided": GuidedSearcher, "paper": PaperSearcher}
Layers = Corpus | Sequence[Corpus]


def layers_of(corpus: Layers) -> Sequence[Corpus]:
    return [corpus] if isinstance(corpus, Corpus) else corpus


class Deck:
    """Layers with their searches. Building one allocates, so do that away from the audio thread.

    Each layer is searched by itself and mixed by its weight, so that a fader moves smoothly
    between two corpora even where one of them fits the input much better. `searchers` has the
    layers in order, each once or, in independent stereo, twice. `settings` may be replaced at any
    time; parameters that rebuild keep their first value.
    """

    def __init__(
        self, corpus: Layers, input_ring: InputRing, settings: Settings, seed: int
    ) -> None:
        self.layers, self.settings = layers_of(corpus), settings
        analysis = self.layers[0].analysis
        if any(layer.analysis != analysis for layer in self.layers):
            raise ValueError("a deck's layers must be analysed alike")
        self._channels = (HEARD_LEFT, HEARD_RIGHT) if analysis.stereo == "independent" else (MID,)
        self.searchers: list[Searcher] = [
            _SEARCHES[settings.search](
                layer,
                input_ring.samples[channel],
                HOMES[channel],
                settings,
                (seed, number, channel - HEARD_LEFT),
            )
            for number, layer in enumerate(self.layers)
            for channel in self._channels
        ]
        self.latency, self.hop = self.searchers[0].latency, self.searchers[0].segment.shape[1]
        self._eq = MatchEq(
            analysis, self.hop, input_ring.samples[MID], self.latency, settings.match_eq
        )
        self._pan = PanFollower(
            analysis.rate, input_ring.samples, self.latency, settings.pan_follow
        )
        self.effort = 1.0  # The share of the particles to use. Lower it when time runs short.
        self.coasting = False  # While set, hops skip the search and the sounding grains go on.
        self.coasted = 0
        self.generation = 0  # The owner's number for it.
        self._faders = [np.full(2, gain) for gain in self.searcher_gains()]
        self._glide = glide_rate(analysis.rate)
        self._played, self._has_begun = self.hop, False

    def searcher_gains(self) -> list[float]:
        """Weights are shares of power, scaled down together where they add up to more than one."""
        weights = self.settings.layers[: len(self.layers)]
        whole = max(sum(weights), 1.0)
        return [math.sqrt(weight / whole) for weight in weights for _ in self._channels]

    def stagger(self, other: "Deck") -> None:
        """Delays the first hop, so that two decks in a crossfade never search in the same block."""
        if not self._has_begun:
            self._played = (other._played + min(self.hop, other.hop) // 2) % self.hop or self.hop

    def play(self, now: int, frames: int, wet: np.ndarray) -> None:
        """Fills `wet[:, :frames]` for the input from sample number `now`, which has been heard."""
        wet[:, :frames] = 0
        done, gains, settings = 0, self.searcher_gains(), self.settings
        while done < frames:
            start = self._played % self.hop
            count = min(frames - done, self.hop - start)
            if start == 0:
                self._begin_hop(now + done, gains, settings)
            for searcher, gain, fader in zip(self.searchers, gains, self._faders, strict=True):
                if self._has_begun and (gain or fader[1]):
                    searcher.shape(now + done, start, count, settings)
                    _add(searcher.segment, start, count, fader, gain, self._glide, wet, done)
            self._eq.process(now + done, start, wet, done, count, settings.match_eq)
            self._played = start + count
            done += count
        self._pan.process(now, wet, frames, settings)

    def _begin_hop(self, now: int, gains: list[float], settings: Settings) -> None:
        self.coasted, self._has_begun = self.coasted + self.coasting, True
        coming = self._eq.begin_hop(settings)
        for searcher, gain, fader in zip(self.searchers, gains, self._faders, strict=True):
            if not (gain or fader[1]):
                searcher.rest()
                continue
            searcher.effort, searcher.coasting = self.effort, self.coasting
            searcher.hop(now, settings)
            if coming is not None:
                searcher.foretell(float(fader[1]), coming)


@kernel
def _add(
    segment: np.ndarray,
    start: int,
    count: int,
    fader: np.ndarray,
    goal: float,
    speed: float,
    wet: np.ndarray,
    at: int,
) -> None:
    if is_at_rest(fader, goal):
        for side in range(2):
            sound, out = segment[side, start:], wet[side, at:]
            for i in range(count):
                out[i] += goal * sound[i]
        return
    for i in range(count):
        gain = glide(fader, goal, speed)
        for side in range(2):
            wet[side, at + i] += gain * segment[side, start + i]
