"""Runs the engine over a sound of any length, as fast as it will go."""

import gc
import math
import time
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.config.knobs import LAYER, Knobs
from concat_server.config.presets.answers import Answers
from concat_server.config.presets.modulation import Route
from concat_server.corpus.audio_files import as_stereo
from concat_server.engine.corpus.corpus import Source, Sources, listed
from concat_server.engine.parameters import MAX_VOICES, Settings
from concat_server.engine.voices.pool import GrainReport
from concat_server.offline.modulated_engine import ModulatedEngine
from concat_server.system.clock import cpu_clock_s

_PIECE_HOPS = 64

# Sound (frames, channels), aligned with the input, and grains (hops, voices) of GrainReport.
# Row k of all the grains is centred on sample k × hop.
Piece = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Rendering:
    sound: np.ndarray
    grains: np.ndarray
    hop: int
    hop_ms: np.ndarray  # The engine's whole work for each hop.
    cpu_per_audio_second: float
    clipped: int = 0  # Samples of input that were at full scale.


class Renderer:
    """For one sound, with `channels` of 1 or 2, at the rate of the corpus."""

    def __init__(
        self,
        layers: Mapping[str, Source],
        knobs: Knobs,
        channels: int,
        *,
        routes: Sequence[Route] = (),
        seed: int = 0,
        answers: Answers = (),
    ) -> None:
        corpora, settings = [*layers.values()], knobs.settings
        Precompiler().wait()
        self._modulated = ModulatedEngine(corpora, [*layers], knobs, routes, seed, answers)
        self._modulated.engine.process(*np.zeros((2, 0, 2), np.float32))
        gc.collect()  # Or loading, and sweeping up after it, would be timed as part of some hop.
        self._engine, moved = self._modulated.engine, {route.to for route in routes}
        self.hop, self.frames, self.cpu_s = self._engine.deck.hop, 0, 0.0
        self.hop_ms = array("f")
        is_spread = settings.stereo != "mono" or settings.spread or "spread" in moved
        hears_sides = settings.mix < 1 or settings.pan_follow or moved & {"mix", "pan_follow"}
        self.channels = 2 if is_spread or (channels > 1 and hears_sides) else 1
        self._voices = MAX_VOICES if "polyphony" in moved else settings.polyphony

    @property
    def clipped(self) -> int:
        return self._engine.inputs[0].clipped

    def pieces(self, blocks: Iterable[np.ndarray]) -> Iterator[Piece]:
        """In all, as much sound as `blocks` has."""
        early_frames, early_hops = self._engine.latency, int(bool(self._engine.deck.latency))
        given = 0
        for heard in self._whole_hops(blocks):
            out, grains = self._play(heard)
            sound = out[early_frames:, : self.channels][: self.frames - given]
            yield sound, grains[early_hops:]
            early_frames, early_hops, given = max(early_frames - len(out), 0), 0, given + len(sound)

    def _whole_hops(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        rest, last = np.zeros((0, 2), np.float32), np.zeros((1, 2), np.float32)
        for block in filter(len, blocks):
            self.frames += len(block)
            rest = np.concatenate([rest, as_stereo(block)])
            last = rest[-1:]
            while len(rest) >= _PIECE_HOPS * self.hop:
                piece, rest = np.split(rest, [_PIECE_HOPS * self.hop])
                yield piece
        tail = self._engine.latency + -(len(rest) + self._engine.latency) % self.hop
        # A step down to zero would be heard as one more attack.
        yield np.concatenate([rest, np.repeat(last, tail, axis=0)])

    def _play(self, heard: np.ndarray) -> Piece:
        deck, hop, out = self._engine.deck, self.hop, np.zeros_like(heard)
        sides = len(deck.layers[0].grains)
        shape = len(heard) // hop, len(deck.layers), sides, self._voices
        grains, gains = np.zeros(shape, GrainReport.dtype), np.zeros(shape[:2])
        cpu_started, settings = cpu_clock_s(), None
        for number in range(len(grains)):
            block = slice(number * hop, (number + 1) * hop)
            started = time.perf_counter()
            self._modulated.process(heard[block], out[block])
            self.hop_ms.append(1000 * (time.perf_counter() - started))
            for layer in deck.layers:
                grains[number, layer.number] = layer.grains[:, : self._voices]
            if settings is not deck.settings:
                settings = deck.settings
                wet = 10 ** (settings.output_gain / 20) * math.sin(math.pi / 2 * settings.mix)
                gains[number:] = [wet * layer.gain for layer in deck.layers]
        self.cpu_s += cpu_clock_s() - cpu_started
        grains["level"] *= gains[:, :, None, None]
        for layer in deck.layers:
            view = layer.corpus.view
            grains["position"][:, layer.number + 1 :] += len(view.windows) * view.hop
        return out, grains.reshape(len(grains), math.prod(shape[1:]))


def render(sound: np.ndarray, corpus: Sources, settings: Settings, *, seed: int = 0) -> Rendering:
    """All at once and in memory: rebuilds `sound` (frames, 1 or 2)."""
    layers = {str(number): layer for number, layer in enumerate(listed(corpus))}
    faders = {LAYER + name: weight for name, weight in zip(layers, settings.layers, strict=False)}
    renderer = Renderer(layers, Knobs(settings, faders), sound.shape[1], seed=seed)
    out, grains = map(np.concatenate, zip(*renderer.pieces([sound]), strict=True))
    cpu_share = renderer.cpu_s * layers["0"].analysis.rate / max(len(sound), 1)
    return Rendering(
        out, grains, renderer.hop, np.array(renderer.hop_ms, float), cpu_share, renderer.clipped
    )
