"""How long each file has sounded, through all the decks that have played it."""

import weakref
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from concat_server.engine.deck import Deck
from concat_server.engine.layer import Layer


class PlayTally:
    def __init__(self) -> None:
        self._ended_s: defaultdict[str, float] = defaultdict(float)
        self._layers: dict[weakref.ref[Layer], tuple[int, Sequence[str], np.ndarray]] = {}

    def follow(self, deck: Deck) -> None:
        self.seconds()
        for layer in deck.layers:
            corpus = layer.corpus
            self._layers[weakref.ref(layer)] = corpus.analysis.rate, corpus.files, layer.played

    def seconds(self) -> dict[str, float]:
        """Each voice counts, so two grains of a file for a second are two seconds."""
        sounding = defaultdict[str, float](float)
        for layer, (rate, files, frames) in [*self._layers.items()]:
            if has_ended := layer() is None:
                del self._layers[layer]
            for number in np.flatnonzero(frames).tolist():
                (self._ended_s if has_ended else sounding)[files[number]] += frames[number] / rate
        return {
            file: float(sounding.get(file, 0) + self._ended_s.get(file, 0))
            for file in (*sounding, *self._ended_s)
        }
