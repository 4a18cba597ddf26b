"""One preset's corpora, ready to play."""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.dsp.input_ring import LEFT, MID, RIGHT, InputRing, glide, glide_rate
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
        self.hop = analysis.hop
        self._channels = (LEFT, RIGHT) if analysis.stereo == "independent" else (MID,)
        self.searchers: list[Searcher] = [
            _SEARCHES[settings.search](
                layer, input_ring.samples[channel], settings, (seed, number, channel)
            )
            for number, layer in enumerate(self.layers)
            for channel in self._channels
        ]
        self.latency = self.searchers[0].latency
        self.effort = 1.0  # The share of the particles to use. Lower it when time runs short.
        self.coasting = False  # While set, hops skip the search and the sounding grains go on.
        self.coasted = 0
        self.generation = 0  # The owner's number for it.
        self._faders = np.array([[gain, gain] for gain in self.searcher_gains()])
        self._glide = glide_rate(analysis.rate)
        self._played = self.hop

    def searcher_gains(self) -> list[float]:
        """Weights are shares of power, scaled down together where they add up to more than one."""
        weights = self.settings.layers[: len(self.layers)]
        whole = max(sum(weights), 1.0)
        return [math.sqrt(weight / whole) for weight in weights for _ in self._channels]

    def play(self, now: int, frames: int, wet: np.ndarray) -> None:
        """Fills `wet[:, :frames]` for the input from sample number `now`, which has been heard."""
        wet[:, :frames] = 0
        done, gains = 0, self.searcher_gains()
        while done < frames:
            self._played %= self.hop
            self.coasted += self.coasting and self._played == 0
            count = min(frames - done, self.hop - self._played)
            for number, (searcher, gain) in enumerate(zip(self.searchers, gains, strict=True)):
                fader = self._faders[number]
                if self._played == 0:
                    if gain or fader[1]:
                        searcher.effort, searcher.coasting = self.effort, self.coasting
                        searcher.hop(now + done, self.settings)
                    else:
                        searcher.rest()
                if gain or fader[1]:
                    searcher.shape(now + done, self._played, count, self.settings)
                channel = self._channels[number % len(self._channels)]
                _add(
                    searcher.segment,
                    self._played,
                    count,
                    channel,
                    fader,
                    gain,
                    self._glide,
                    wet,
                    done,
                )
            self._played += count
            done += count


@kernel
def _add(
    segment: np.ndarray,
    start: int,
    count: int,
    channel: int,
    fader: np.ndarray,
    goal: float,
    speed: float,
    wet: np.ndarray,
    at: int,
) -> None:
    left, right = segment[0, start:], segment[-1, start:]
    for i in range(count):
        gain = glide(fader, goal, speed)
        if channel != RIGHT:
            wet[LEFT, at + i] += gain * left[i]
        if channel != LEFT:
            wet[RIGHT, at + i] += gain * right[i]
