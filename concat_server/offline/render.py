"""Runs the engine over a sound of any length, as fast as it will go."""

import gc
import math
import time
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.config.knobs import LAYER, Knobs, may_rebuild, plain
from concat_server.config.presets.answers import Answers
from concat_server.config.presets.preset import Preset
from concat_server.config.scene import Scene
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.sources import Layer
from concat_server.engine.corpus.corpus import Source, Sources, listed
from concat_server.engine.parameters import MAX_VOICES, Settings
from concat_server.engine.voices.pool import GrainReport
from concat_server.offline.automation import Automation
from concat_server.offline.player import Player
from concat_server.offline.song import Song, SongPlay
from concat_server.system.clock import cpu_clock_s

AUTO = math.inf  # A tail that lasts as long as anything sounds,
LONGEST_TAIL_S = 60.0  # or for this long.
QUIET, QUIET_S, _LAST_FADE_S = 1e-4, 0.5, 0.02
_PIECE_HOPS = 64

# Sound (frames, 1 + stems, channels), aligned with the input, and grains (hops, voices).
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
    """For one sound, with `channels` of 1 or more, at the rate of the corpus."""

    def __init__(
        self, player: Player, channels: int, *, automation: Automation | None = None,
        song: Song | None = None, tail_s: float = 0.0, wants_grains: bool = True,
    ) -> None:  # fmt: skip
        self._player, self._engine, self._tail_s = player, player.engine, tail_s
        scene, automated = player.scene, automation.names if automation else set()
        player.align(may_change=bool(song) or any(map(may_rebuild, automated)))
        self._movers = [*filter(None, [song and SongPlay(song, player), automation])]
        if song:  # Its notes are on time as they stand.
            self._engine.beats.input_shift = 0
        self._ins, self._outs = 2 * len(self._engine.inputs), 2 * len(self._engine.outputs)
        self._engine.process(*(np.zeros((0, n), np.float32) for n in (self._ins, self._outs)))
        gc.collect()  # Or loading, and sweeping up after it, would be timed as part of some hop.
        self.hop, self.frames, self.cpu_s = player.deck.hop, 0, 0.0
        self.hop_ms, self.is_cut_off = array("f"), False
        moved = {plain(name) for name in (*automated, *(x.to for x in scene.preset.modulation))}
        layers = [scene.knobs.of_layer(name) for name in player.layers]
        is_spread = any(x.stereo != "mono" or x.spread for x in layers)
        is_spread |= bool(moved & {"spread", "stereo"})
        hears_sides = any(x.mix < 1 or x.pan_follow for x in layers)
        hears_sides |= bool(moved & {"mix", "pan_follow", "bypass"})
        self.channels = 2 if song or is_spread or (channels > 1 and hears_sides) else 1
        voices = MAX_VOICES if song or "polyphony" in moved else max(x.polyphony for x in layers)
        sides = max(len(layer.grains) for layer in player.deck.layers)
        self._grains_shape = len(player.deck.layers) * wants_grains, sides, voices

    @classmethod
    def of(
        cls, layers: Mapping[str, Source], knobs: Knobs, channels: int, *, seed: int = 0,
        answers: Answers = (),
    ) -> "Renderer":  # fmt: skip
        """For corpora that are open already."""
        Precompiler().wait()
        scene = Scene(knobs, knobs, Preset("", [*map(Layer, layers)]), answers=answers)
        return cls(Player(scene, lambda _: layers, seed), channels)

    @property
    def clipped(self) -> int:
        return sum(ring.clipped for ring in self._engine.inputs)

    def pieces(self, blocks: Iterable[np.ndarray]) -> Iterator[Piece]:
        """In all, as much sound as `blocks` has, and then the tail."""
        deck, rate = self._player.deck, self._engine.rate
        early_frames, section = self._engine.latency, deck.sections[0]
        early_hops = bool(section.timing.latency) + round(section.padding / self.hop)
        tail_s = LONGEST_TAIL_S if self._tail_s == AUTO else self._tail_s
        given, most_tail = 0, round(rate * tail_s)
        quiet: list[Piece] = []
        for heard in self._whole_hops(blocks, most_tail):
            out, grains = self._play(heard)
            sound = out[early_frames:].reshape(-1, self._outs // 2, 2)[:, :, : self.channels]
            piece = sound[: self.frames + most_tail - given], grains[early_hops:]
            early_frames = max(early_frames - len(out), 0)
            early_hops, is_tail = max(early_hops - len(grains), 0), given >= self.frames
            places, given = given + np.arange(len(piece[0])), given + len(piece[0])
            if most_tail and given > self.frames:  # A drone would end in a click.
                fade = min(_LAST_FADE_S * rate, most_tail)
                gains = np.minimum((self.frames + most_tail - places) / fade, 1, dtype=np.float32)
                piece = piece[0] * gains[:, None, None], piece[1]
            if self._tail_s == AUTO and is_tail and np.abs(piece[0]).max(initial=0) < QUIET:
                quiet.append(piece)
                if (
                    sum(len(x) for x, _ in quiet) > QUIET_S * rate
                    and not self._player.awaits_a_shot
                ):
                    return
            else:
                yield from (*quiet, piece)
                quiet.clear()
        self.is_cut_off = self._tail_s == AUTO and not quiet

    def _whole_hops(self, blocks: Iterable[np.ndarray], tail: int) -> Iterator[np.ndarray]:
        rest, last = np.zeros((0, self._ins), np.float32), np.zeros((1, self._ins), np.float32)
        for block in filter(len, blocks):
            self.frames += len(block)
            rest = np.concatenate([rest, as_stereo(block) if self._ins == 2 else block])
            last = rest[-1:]
            while len(rest) >= _PIECE_HOPS * self.hop:
                piece, rest = np.split(rest, [_PIECE_HOPS * self.hop])
                yield piece
        frames = self._engine.latency + -(len(rest) + self._engine.latency) % self.hop
        # A step down to zero would be heard as one more attack, and an offset in the dry sound.
        fall = np.linspace(1, 0, min(frames, self._engine.rate // 20), dtype=np.float32)
        ending = np.repeat(last, frames, axis=0)
        if tail:
            ending *= np.pad(fall, (0, frames - len(fall)))[:, None]
        yield np.concatenate([rest, ending])
        for _ in range(0, tail, 4 * self.hop):
            yield np.zeros((4 * self.hop, self._ins), np.float32)

    def _play(self, heard: np.ndarray) -> Piece:
        player, hop, first = self._player, self.hop, self._engine.now
        out = np.zeros((len(heard), self._outs), np.float32)
        grains = np.zeros((len(heard) // hop, *self._grains_shape), GrainReport.dtype)
        cpu_started = cpu_clock_s()
        for number in range(len(grains)):
            at, end, started = number * hop, (number + 1) * hop, time.perf_counter()
            while at < end:
                frames = end - at
                for mover in self._movers:
                    frames = mover.play(player, first + at, frames)
                player.process(heard[at : at + frames], out[at : at + frames])
                at += frames
            self.hop_ms.append(1000 * (time.perf_counter() - started))
            if grains.size:
                self._note_grains(grains[number])
        self.cpu_s += cpu_clock_s() - cpu_started
        return out, grains.reshape(len(grains), math.prod(self._grains_shape))

    def _note_grains(self, grains: np.ndarray) -> None:
        """Their positions are counted through all the layers."""
        position = 0
        for layer, rows in zip(self._player.deck.layers, grains, strict=False):
            own, controls = layer.grains[: len(rows), : rows.shape[1]], layer.controls
            rows[: len(own)] = own
            wet = controls.output_level * math.sin(math.pi / 2 * controls.mix)
            rows["level"] *= wet * layer.gain
            rows["position"] += position
            position += len(layer.corpus.view.windows) * layer.corpus.view.hop


def render(sound: np.ndarray, corpus: Sources, settings: Settings, *, seed: int = 0) -> Rendering:
    """All at once and in memory: rebuilds `sound` (frames, 1 or 2), on one input and output."""
    layers = {str(number): layer for number, layer in enumerate(listed(corpus))}
    knobs = Knobs(settings)
    for name, own in zip(layers, settings.layers, strict=False):
        values = {f"{LAYER}{name}/{key}": value for key, value in own.values}
        knobs = knobs.changed({LAYER + name: own.weight, **values})
    renderer = Renderer.of(layers, knobs, sound.shape[1], seed=seed)
    out, grains = map(np.concatenate, zip(*renderer.pieces([sound]), strict=True))
    cpu_share = renderer.cpu_s * layers["0"].analysis.rate / max(len(sound), 1)
    hop_ms = np.array(renderer.hop_ms, float)
    return Rendering(out[:, 0], grains, renderer.hop, hop_ms, cpu_share, renderer.clipped)
