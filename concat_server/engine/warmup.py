"""Compiles every kernel ahead of the sound."""

from dataclasses import replace

import numpy as np

from concat_server.engine.corpus.noise import of_noise
from concat_server.engine.corpus.rolling import RollingCorpus
from concat_server.engine.corpus.tables import Corpus, Rolling
from concat_server.engine.deck import Layers, layers_of
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings

Way = tuple[str, str]  # `search` and `latency`. Each has kernels of its own.
WAYS: tuple[Way, ...] = (("guided", "normal"), ("guided", "low"), ("paper", "normal"))


def with_sound(corpus: Layers) -> Corpus:
    """The first layer that has files, or else a little noise."""
    layers = layers_of(corpus)
    return next((x for x in layers if isinstance(x, Corpus)), None) or of_noise(layers[0].analysis)


def way_of(settings: Settings) -> Way:
    return ("paper", "normal") if settings.search == "paper" else ("guided", settings.latency)


def is_usual(corpus: Layers, settings: Settings) -> bool:
    """Whether the kernels that are compiled first are all that it needs."""
    return way_of(settings) == WAYS[0] and not _rolls(corpus)


def _rolls(corpus: Layers) -> bool:
    return any(isinstance(layer, Rolling) for layer in layers_of(corpus))


def warm_up(corpus: Layers, settings: Settings, *, every_search: bool = False) -> None:
    """Takes a throwaway engine down each path, so that no knob or swap will compile anything."""
    rolls, corpus = _rolls(corpus), with_sound(corpus)
    if rolls or every_search:
        history = InputHistory(corpus.analysis.rate, 1.0)
        history.write(np.zeros((2, 2 * corpus.analysis.rate), np.float32))
        RollingCorpus(Rolling("", 1.0, corpus.analysis), history, (0, 1)).survey(0.0)
    block = np.random.default_rng(0).uniform(-0.1, 0.1, (corpus.analysis.window, 2))
    block = block.astype(np.float32)
    out = np.empty_like(block)
    for search, latency in WAYS if every_search else [way_of(settings)]:
        plain = Settings(search=search, latency=latency, particles=8, polyphony=1, gate=-100.0)
        engine = Engine(corpus, plain)
        engine.process(block, out)
        engine.deck.settings = replace(
            plain, pitch_shift=1.0, match_eq=1.0, pan_follow=1.0, map_pull=0.5, drone=1.0
        )
        engine.process(block, out)
        engine.coasting = True
        engine.process(block, out)
