"""Runs the engine over a whole sound, as fast as it will go."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.corpus.audio_files import as_stereo
from concat_server.engine.deck import Layers
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.engine.warmup import warm_up


@dataclass(frozen=True)
class Rendering:
    sound: np.ndarray  # (frames, channels), aligned with the input
    grains: np.ndarray  # (hops, voices) of GRAIN; row k is centred on sample k × hop
    hop: int
    hop_ms: np.ndarray  # The engine's whole work for each hop.
    cpu_per_audio_second: float
    clipped: int = 0  # Samples of input that were at full scale.


def render(
    sound: np.ndarray,
    corpus: Layers,
    settings: Settings,
    *,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Rendering:
    """Rebuilds `sound` (frames, 1 or 2), which is at the corpus's rate."""
    Precompiler().wait()
    warm_up(corpus, settings)
    gc.collect()  # Or sweeping up after the compiler would be timed as part of some hop.
    engine = Engine(corpus, settings, seed=seed)
    deck, hop, voices = engine.deck, engine.deck.hop, settings.polyphony
    hops = -(-(len(sound) + engine.latency) // hop)
    padded = as_stereo(np.pad(sound, ((0, hops * hop - len(sound)), (0, 0))))
    if len(sound):  # A step down to zero would be heard as one more attack.
        padded[len(sound) :] = padded[len(sound) - 1]
    out, hop_ms = np.zeros_like(padded), np.zeros(hops)
    grains = np.zeros((hops, len(deck.searchers), voices), deck.searchers[0].grains.dtype)
    cpu_started = time.process_time()
    for number in range(hops):
        block = slice(number * hop, (number + 1) * hop)
        started = time.perf_counter()
        engine.process(padded[block], out[block])
        hop_ms[number] = 1000 * (time.perf_counter() - started)
        for side, searcher in enumerate(deck.searchers):
            grains[number, side] = searcher.grains[:voices]
        if progress and number % 64 == 0:
            progress(number, hops)
    cpu_s = time.process_time() - cpu_started
    if progress:
        progress(hops, hops)
    for side, gain in enumerate(deck.searcher_gains()):
        grains["level"][:, side] *= gain
        earlier = deck.layers[: side * len(deck.layers) // len(deck.searchers)]
        grains["position"][:, side] += sum(len(c.view.windows) * c.analysis.hop for c in earlier)
    grains["level"] *= 10 ** (settings.output_gain / 20) * np.sin(np.pi / 2 * settings.mix)
    uses_input_sides = sound.shape[1] > 1 and (settings.mix < 1 or settings.pan_follow)
    channels = 2 if settings.stereo != "mono" or settings.spread or uses_input_sides else 1
    return Rendering(
        sound=out[engine.latency : engine.latency + len(sound), :channels],
        grains=grains.reshape(hops, -1)[1 if deck.latency else 0 :],
        hop=hop,
        hop_ms=hop_ms,
        cpu_per_audio_second=cpu_s * engine.rate / max(len(sound), 1),
        clipped=engine.input_ring.clipped,
    )
