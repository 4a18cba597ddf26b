"""`search=paper`: the published filter, heard by overlap-adding the windows that it elects."""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.deck_layer import DeckLayer
from concat_server.engine.dsp.features import FeatureExtractor
from concat_server.engine.dsp.panning import add_mid
from concat_server.engine.dsp.target_analyser import TargetAnalyser
from concat_server.engine.parameters import MAX_VOICES, Settings
from concat_server.engine.playback.overlap_add import new_overlapper, overlap_add
from concat_server.engine.search.kl_fit import TINY, new_kl_fit
from concat_server.engine.search.paper.particle_filter import (
    coast,
    new_cloud,
    resized,
    scatter,
    step,
)
from concat_server.engine.searcher import Searcher

PARTICLES = 1000
# A particle's fit ends once an update changes its weight by less than this share. The updates that
# are left out add up to somewhat more, which keeps a weight within a tenth on average.
WEIGHT_TOLERANCE = 0.05
_DECADES = 2 / Settings().fit


def stay_of(settings: Settings, hop_ms: float) -> float:
    """p_d. Left alone, a grain would last hop / (1 - p_d) on average."""
    if settings.stay is not None:
        return float(settings.stay)
    return max(1 - hop_ms / settings.grain_length, 0.0)


def temperature_of(settings: Settings) -> float:
    """τ, from 0.1 to 17 along `fit`, with the paper's 10 at the default."""
    if settings.temperature is not None:
        return float(settings.temperature)
    return float(10 ** (_DECADES * settings.fit - 1))


def fit_of(settings: Settings) -> float:
    """`fit`, or else where the given τ lies on its travel."""
    if settings.temperature is None:
        return settings.fit
    return min(max((math.log10(settings.temperature + 1e-9) + 1) / _DECADES, 0.0), 1.0)


class PaperSearcher(Searcher):
    def __init__(
        self,
        layers: Sequence[DeckLayer],
        channel: np.ndarray,
        home: float,
        settings: Settings,
        seed: tuple[int, ...],
    ) -> None:
        (self._layer,) = layers
        corpus = self._layer.corpus
        analysis = corpus.analysis
        super().__init__(layers, TargetAnalyser(FeatureExtractor(analysis), channel), analysis.hop)
        self.latency = analysis.window
        self._resets = settings.reset
        self._hop_ms = 1000 * analysis.hop / analysis.rate
        self._cloud = self._whole = new_cloud(corpus.view, settings.particles or PARTICLES, seed)
        self._fit = new_kl_fit(corpus.view.width)
        self._voices = settings.polyphony
        self._overlapper = new_overlapper(analysis, MAX_VOICES, home)

    def hop(self, now: int, settings: Settings) -> None:
        particles = self.share_of(len(self._whole.states))
        if particles != len(self._cloud.states):
            self._cloud = resized(self._whole, len(self._cloud.states), particles)
        cloud, corpus, target = self._cloud, self._layer.corpus.view, self.analyser.target
        if not self.is_frozen(settings, has_sound=bool(target.any())):
            self.analyser.listen(now, settings.pitch_shift)
        if settings.reset != self._resets:
            scatter(cloud, corpus, 0)
            self._resets = settings.reset
        if (voices := self.voices_of(settings.polyphony)) > self._voices:
            scatter(cloud, corpus, self._voices)
        self._voices = voices
        sharpness = temperature_of(settings) / self.analyser.extractor.bins
        if self.coasting:
            count, loss = coast(cloud, corpus, self._fit, target, settings.iterations)
        else:
            count, loss = step(
                cloud, corpus, self._fit, target, voices,
                stay_of(settings, self._hop_ms), sharpness, settings.iterations,
                WEIGHT_TOLERANCE / (sharpness + TINY), settings.repeat_gap,
            )  # fmt: skip
        self.misfit = loss / (float(target.sum()) + 1e-3)
        territory = self._layer.last_territory
        if not territory.has_tree or territory.muted_takes.any():
            # The published filter knows of no prior, so what it may not play is only left out.
            self._fit.gains[:count] *= (
                territory.playable.outlook["life"][cloud.chosen[0, :count]] > 0
            )
        overlap_add(
            self._overlapper, corpus, cloud.chosen[0, :count], self._fit.gains,
            2 ** (settings.grain_pitch / 12), float(settings.spread), self.segment, self.grains[0],
        )  # fmt: skip

    def foretell(self, gain: float, coming: np.ndarray) -> None:
        add_mid(self.segment, gain, coming)
        add_mid(self._overlapper.tail, gain, coming[len(coming) // 2 :])

    def rest(self) -> None:
        super().rest()
        self._overlapper.tail[:] = 0
