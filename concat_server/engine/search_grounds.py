"""Tells a guided search where it may go, as the map, the mutes and a rolling layer move."""

import math
from collections.abc import Sequence

import numpy as np

from concat_server.engine.corpus.joined import Joined
from concat_server.engine.corpus.scout import Scout
from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.corpus.territory import Territory
from concat_server.engine.deck_layer import DeckLayer
from concat_server.engine.parameters import Settings
from concat_server.engine.search.guided.grounds import Ground, Grounds
from concat_server.engine.search.guided.map_prior import pull_cost


class SearchGrounds:
    """`state` is the search's, and `corpus` has the windows of all its layers."""

    def __init__(self, layers: Sequence[DeckLayer], state: np.void, seed: tuple[int, ...]) -> None:
        self._layers, self._state = layers, state
        self._joined = Joined(layers[0].corpus, layers[1].corpus) if len(layers) > 1 else None
        self.corpus = (self._joined or layers[0].corpus).view
        self._second_first = len(layers[0].corpus.view.windows)
        self._longest_hops = _longest_hops(layers[0].corpus)
        self._scouts = [Scout(seed) for _ in layers]
        self._known: list[Territory | None] = [None] * len(layers)
        self._read_at, self._is_aimed = (0, 0.0), False
        self._latest: Grounds

    def lasting(self, hops: float) -> float:
        """Holding out for grains longer than the files' sounds would cost fit and gain nothing."""
        of_files, share = min(hops, self._longest_hops), self._state["second_share"]
        return float(1 / ((1 - share) / of_files + share / hops) if share else of_files)

    def read(self, settings: Settings, leaves: int) -> None:
        """`leaves` is how many of the index's a proposal may take, or as many grains' worth."""
        state, pull = self._state, settings.map_pull
        if (leaves, pull) != self._read_at:
            state["map_pull"], state["map_cost"], self._read_at = (
                pull,
                pull_cost(pull),
                (leaves, pull),
            )
            for number, layer in enumerate(self._layers):
                scouted, state["near"][number] = (1, pull) if layer.rolling else (pull, 1)
                state["leaves"][number] = math.ceil(leaves * (1 - scouted))
                state["scouted"][number] = math.ceil(leaves * math.sqrt(scouted))
        self._is_aimed = False

    def latest(self, settings: Settings) -> Grounds:
        for number, layer in enumerate(self._layers):
            if (territory := layer.last_territory) is not self._known[number]:
                self._known[number], self._is_aimed = territory, False
                first = number * self._second_first
                ground = Ground(
                    territory.playable, territory.by_cell, self._scouts[number].rows, first
                )
                if number and self._joined:
                    self._joined.refresh()
                    self._latest = self._latest[0], ground
                elif self._joined and self._known[1]:
                    self._latest = ground, self._latest[1]
                else:
                    self._latest = ground, Ground(*ground[:-1], self._second_first)
        if not self._is_aimed:
            self._aim(settings)
        return self._latest

    def _aim(self, settings: Settings) -> None:
        state, self._is_aimed = self._state, True
        for number, scout in enumerate(self._scouts if settings.map_pull else ()):
            scout.aim(self._layers[number].last_territory, settings)
            state["map_x"], state["map_y"] = scout.x, scout.y
            state["map_radius"][number] = scout.radius


def _longest_hops(corpus: Corpus) -> float:
    some = corpus.index.members[:: len(corpus.index.members) // 1000 + 1]
    lives = np.sort(corpus.index.outlook["life"][some])
    return float(lives[len(some) * 9 // 10]) if len(some) else math.inf
