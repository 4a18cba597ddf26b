"""How late the engine may be, where the rig does not say: more on a machine that is slow."""

import math
import time
from collections.abc import Mapping

import numpy as np

from concat_server.audio.latency import USUAL_MS
from concat_server.engine.corpus.corpus import Corpus, Sources, listed
from concat_server.engine.corpus.noise import of_noise
from concat_server.engine.engine import Engine, process
from concat_server.engine.parameters import Settings

_PLAIN_HOPS = 4  # A hop of many voices, with a second deck fading out, takes up to this many.
_HOPS_TIMED = 12
_MOST_MS = 100.0


def measured_headrooms_ms(sources: Sources) -> Mapping[str, float]:
    files = [source for source in listed(sources) if isinstance(source, Corpus)]
    corpus = files[0] if files else of_noise(listed(sources)[0].analysis)
    return {mode: headroom_ms(mode, _hop_ms(corpus, mode)) for mode in USUAL_MS}


def headroom_ms(latency: str, hop_ms: float) -> float:
    """In whole steps, so that a machine has the same latency at every start."""
    usual_ms = USUAL_MS[latency]
    return min(usual_ms * max(math.ceil(_PLAIN_HOPS * hop_ms / usual_ms), 1), _MOST_MS)


def _hop_ms(corpus: Corpus, latency: str) -> float:
    """One of the quicker hops, since any may have been interrupted."""
    engine = Engine(corpus, Settings(latency=latency))
    shape, times_s = (_HOPS_TIMED, engine.deck.hop, 2), []
    for block in np.random.default_rng(0).uniform(-0.1, 0.1, shape).astype(np.float32):
        started = time.perf_counter()
        process(engine, block, np.empty_like(block))
        times_s.append(time.perf_counter() - started)
    return 1000 * sorted(times_s)[_HOPS_TIMED // 4]
