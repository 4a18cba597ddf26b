"""Renders from file to file, holding only a moment of either."""

import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from concat_server.audio.lone_side import lone_side, side_powers
from concat_server.audio.precompiler import Precompiler
from concat_server.config.automation_file import Curve
from concat_server.config.groups import ONLY_MAIN, Groups, gathered
from concat_server.config.mutes import Mutes
from concat_server.config.scene import Scene
from concat_server.corpus.audio_writer import AudioWriter
from concat_server.corpus.decoding.decode import Stream
from concat_server.corpus.outputs import FileSet, producing
from concat_server.engine.corpus.corpus import Corpus, Source
from concat_server.errors import ConcatError
from concat_server.offline.automation import Automation
from concat_server.offline.cue_files import cue_writer
from concat_server.offline.cues import CueGatherer
from concat_server.offline.driedger import render_driedger
from concat_server.offline.grain_log import GrainLog
from concat_server.offline.player import Loader, Player
from concat_server.offline.plot import Spectrogram, plot
from concat_server.offline.render import Piece, Renderer
from concat_server.offline.song import Song

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Order:
    """What is the same for every file of a batch."""

    scene: Scene
    groups: Groups
    seed: int
    by_driedger: bool
    bits: str | None
    precious: FileSet  # Moved aside even if it was we who wrote them.
    curves: Mapping[str, Curve]
    tail_s: float


class Results(NamedTuple):
    """The files of one render."""

    mix: Path
    stems: Mapping[str, Path]  # By layer.
    cues: Path | None
    grains: Path | None
    plot: Path | None

    @property
    def paths(self) -> list[Path]:
        return [self.mix, *self.stems.values(), *filter(None, self[2:])]


class Report(NamedTuple):
    hop_ms: np.ndarray
    cpu_s: float
    seconds: float
    clipped: int
    peak: float
    lone_side: int | None  # Of the input.
    is_cut_off: bool  # Its tail.


def silence_for(song: Song, path: Path, rate: int) -> Stream:
    """What comes in while it plays."""
    frames = max(round(song.seconds * rate), 1)
    blocks = (np.zeros((min(rate, frames - at), 1), np.float32) for at in range(0, frames, rate))
    return Stream(path, rate, 1, frames, blocks, [])


def render_file(
    stream: Stream, results: Results, load: Loader, order: Order, progress: Progress,
    song: Song | None = None,
) -> Report:  # fmt: skip
    """Nothing takes the place of an earlier file until all of it is there."""
    heard: list[Spectrogram] = []
    frames, peak, energies, inputs = 0, 0.0, np.zeros(2), order.groups.inputs
    is_routed = inputs != ONLY_MAIN.inputs

    def blocks() -> Iterator[np.ndarray]:
        for block in filter(len, stream.blocks):
            energies[:] += 0 if is_routed else len(block) * side_powers(block)
            for spectrogram in heard[:1]:
                spectrogram.add(block)
            yield gathered(block, inputs) if is_routed else block

    with ExitStack() as drafts, ExitStack() as files:

        def draft_of(path: Path) -> Path:
            return drafts.enter_context(producing(path, is_precious=path in order.precious))

        def writer_of(path: Path) -> AudioWriter:
            writer = AudioWriter(
                path, draft_of(path), stream.rate, renderer.channels, bits=order.bits,
                frames=stream.frames,
            )  # fmt: skip
            return files.enter_context(closing(writer))

        scene, cues = song.first if song else order.scene, None
        window = scene.knobs.analyses(stream.rate)("").window
        heard += [Spectrogram(window, stream.rate) for _ in range(2 * bool(results.plot))]
        renderer: Renderer | _Driedger
        if order.by_driedger:
            renderer = _Driedger(load(scene), order, blocks(), progress)
        else:
            Precompiler().wait()
            stems = [*results.stems]
            player = Player(scene, load, order.seed, order.groups, is_mixed=True, stems=stems)
            automation = Automation(order.curves) if order.curves else None
            renderer = Renderer(
                player, stream.channels, automation=automation, song=song, tail_s=order.tail_s,
                wants_grains=bool(results.grains or results.plot),
            )  # fmt: skip
            if results.cues:
                listing = cue_writer(results.cues, draft_of(results.cues), stream.rate)
                cues = CueGatherer(player, files.enter_context(closing(listing)).write)
        writers = [*map(writer_of, (results.mix, *results.stems.values()))]
        # Beside the result, since the temporary folder may be in memory.
        folder = results.mix.parent
        folder = folder if folder != Path("/dev") else Path(tempfile.gettempdir())
        grain_log = files.enter_context(closing(GrainLog(renderer.hop, folder)))
        # The disk and the encoders work on one piece while the engine makes the next.
        scribe, writing = files.enter_context(ThreadPoolExecutor(1)), list[Future[None]]()
        for sounds, grains in renderer.pieces(blocks()):
            for earlier in writing:
                earlier.result()
            writing = [scribe.submit(x.write, sounds[:, n]) for n, x in enumerate(writers)]
            for spectrogram in heard[1:]:
                spectrogram.add(sounds[:, 0])
            if results.grains or results.plot:
                grain_log.add(grains)
            frames, peak = frames + len(sounds), max(peak, np.abs(sounds[:, 0]).max(initial=0))
            if cues and (frames < renderer.frames or order.tail_s):
                cues.gather()
            progress(frames, max(stream.frames, frames + 1))
        for last in writing:
            last.result()
        if not renderer.frames:
            raise ConcatError(f"{stream.path} holds no sound")
        if cues:
            cues.gather(frames / stream.rate)
        if results.grains:
            grain_log.save(draft_of(results.grains))
        if results.plot:
            kind = results.plot.suffix[1:].lower()
            plot(draft_of(results.plot), kind, heard, grain_log, frames, stream.rate)
    progress(frames, frames)
    return Report(
        np.asarray(renderer.hop_ms), renderer.cpu_s, frames / stream.rate, renderer.clipped,
        float(peak), lone_side(energies), renderer.is_cut_off,
    )  # fmt: skip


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
        knobs = order.scene.knobs
        if order.scene.preset.modulation:
            log.warning("Driedger's method has no time of its own, so it leaves out the modulation")
        if not (pieces := [*blocks]):
            raise ConcatError("the input holds no sound")
        (corpus,), settings = layers.values(), knobs.of_layer(*layers)
        if not isinstance(corpus, Corpus):
            raise ConcatError("Driedger's method needs files, and cannot take a rolling layer")
        if knobs.mutes != Mutes():
            raise ConcatError("Driedger's method has no mute or solo; use 'exclude' in the preset")
        result = self._result = render_driedger(
            np.concatenate(pieces), corpus, settings, seed=order.seed, progress=progress
        )
        self.hop, self.hop_ms, self.clipped = result.hop, result.hop_ms, result.clipped
        (self.frames, self.channels), self.is_cut_off = result.sound.shape, False
        self.cpu_s = result.cpu_per_audio_second * len(result.sound) / corpus.analysis.rate

    def pieces(self, _: object) -> Iterator[Piece]:
        yield self._result.sound[:, None], self._result.grains
