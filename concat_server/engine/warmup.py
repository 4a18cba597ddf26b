"""Compiles every kernel ahead of the sound."""

from dataclasses import replace

import numpy as np

from concat_server.engine.deck import Layers, layers_of
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings


def warm_up(corpus: Layers, settings: Settings, *, every_search: bool = False) -> None:
    """Takes a throwaway engine down each path, so that no knob or swap will compile anything."""
    block = np.random.default_rng(0).uniform(-0.1, 0.1, (layers_of(corpus)[0].analysis.window, 2))
    block = block.astype(np.float32)
    out, ways = np.empty_like(block), [(settings.search, settings.latency)]
    if every_search:
        ways = [("paper", "normal"), ("guided", "normal"), ("guided", "low")]
    for search, latency in ways:
        plain = replace(settings, search=search, latency=latency, particles=8, polyphony=1)
        plain = replace(plain, freeze=0, gate=-100.0, input_gain=0.0, note_blend=0.5)
        engine = Engine(corpus, replace(plain, pitch_shift=0.0))
        engine.process(block, out)
        engine.deck.settings = replace(plain, pitch_shift=1.0, match_eq=1.0, pan_follow=1.0)
        engine.process(block, out)
        engine.coasting = True
        engine.process(block, out)
