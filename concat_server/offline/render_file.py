"""Renders from file to file, holding only a moment of either."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from concat_server.audio.lone_side import lone_side, side_powers
from concat_server.config.knobs import Knobs
from concat_server.config.mutes import Mutes
from concat_server.config.presets.answers import Answers
from concat_server.config.presets.modulation import Route
from concat_server.corpus.audio_writer import AudioWriter
from concat_server.corpus.decoding.decode import Stream
from concat_server.corpus.outputs import FileSet, producing
from concat_server.engine.corpus.corpus import Corpus, Source
from concat_server.errors import ConcatError
from concat_server.offline.driedger import render_driedger
from concat_server.offline.grain_log import GrainLog
from concat_server.offline.plot import Spectrogram, plot
from concat_server.offline.render import Piece, Renderer

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Order:
    """What is the same for every file of a batch."""

    knobs: Knobs
    routes: Sequence[Route]
    seed: int
    by_driedger: bool
    bits: str | None
    grains: Path | None
    plot: Path | None
    precious: FileSet  # Moved aside even if it was we who wrote them.
    answers: Answers = ()


class Report(NamedTuple):
    hop_ms: np.ndarray
    cpu_s: float
    seconds: float
    clipped: int
    peak: float
    lone_side: int | None  # Of the input.


def render_file(
    stream: Stream, output: Path, layers: Mapping[str, Source], order: Order, progress: Progress
) -> Report:
    """Nothing takes the place of an earlier file until all of it is there."""
    heard: list[Spectrogram] = []
    frames, peak, energies = 0, 0.0, np.zeros(2)

    def blocks() -> Iterator[np.ndarray]:
        for block in filter(len, stream.blocks):
            energies[:] += len(block) * side_powers(block)
            for spectrogram in heard[:1]:
                spectrogram.add(block)
            yield block

    with ExitStack() as files:

        def draft_of(path: Path) -> Path:
            return files.enter_context(producing(path, is_precious=path in order.precious))

        analysis = next(iter(layers.values())).analysis
        heard += [Spectrogram(2 * analysis.hop, stream.rate) for _ in range(2 * bool(order.plot))]
        renderer = (
            _Driedger(layers, order, blocks(), progress)
            if order.by_driedger
            else Renderer(
                layers,
                order.knobs,
                stream.channels,
                routes=order.routes,
                seed=order.seed,
                answers=order.answers,
            )
        )
        writer = AudioWriter(
            output, draft_of(output), stream.rate, renderer.channels, bits=order.bits,
            frames=stream.frames,
        )  # fmt: skip
        files.enter_context(closing(writer))
        # Beside the result, since the temporary folder may be in memory.
        folder = output.parent if output.parent != Path("/dev") else Path(tempfile.gettempdir())
        wants_grains = order.grains or order.plot
        grain_log = files.enter_context(closing(GrainLog(renderer.hop, folder)))
        for sound, grains in renderer.pieces(blocks()):
            writer.write(sound)
            for spectrogram in heard[1:]:
                spectrogram.add(sound)
            if wants_grains:
                grain_log.add(grains)
            frames, peak = frames + len(sound), max(peak, float(np.abs(sound).max(initial=0)))
            progress(frames, max(stream.frames, frames + 1))
        if not frames:
            raise ConcatError(f"{stream.path} holds no sound")
        if order.grains:
            grain_log.save(draft_of(order.grains))
        if order.plot:
            kind = order.plot.suffix[1:].lower()
            plot(draft_of(order.plot), kind, heard, grain_log, frames, stream.rate)
    progress(frames, frames)
    hop_ms = np.asarray(renderer.hop_ms)
    seconds = frames / stream.rate
    return Report(hop_ms, renderer.cpu_s, seconds, renderer.clipped, peak, lone_side(energies))


class _Driedger:
    """As a `Renderer`, though the method needs the whole sound at once."""

    def __init__(
        self,
        layers: Mapping[str, Source],
        order: Order,
        blocks: Iterable[np.ndarray],
        progress: Progress,
    ) -> None:
        if len(layers) > 1:
            raise ConcatError(f"Driedger's method takes one layer, not {len(layers)}")
        if order.routes:
            log.warning("Driedger's method has no time of its own, so it leaves out the modulation")
        if not (pieces := [*blocks]):
            raise ConcatError("the input holds no sound")
        (corpus,), settings = layers.values(), order.knobs.for_deck([*layers])
        if not isinstance(corpus, Corpus):
            raise ConcatError("Driedger's method needs files, and cannot take a rolling layer")
        if order.knobs.mutes != Mutes():
            raise ConcatError("Driedger's method has no mute or solo; use 'exclude' in the preset")
        result = self._result = render_driedger(
            np.concatenate(pieces), corpus, settings, seed=order.seed, progress=progress
        )
        self.hop, self.hop_ms, self.clipped = result.hop, result.hop_ms, result.clipped
        self.channels = result.sound.shape[1]
        self.cpu_s = result.cpu_per_audio_second * len(result.sound) / corpus.analysis.rate

    def pieces(self, _: object) -> Iterator[Piece]:
        yield self._result.sound, self._result.grains
