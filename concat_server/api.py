"""The Python API: blocks of sound in, blocks of sound out."""

import os
import warnings
from collections.abc import Sequence

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.config.knobs import Knobs, is_fader, knob
from concat_server.config.presets.preset import PresetFolder, check_fader, preset_of_paths
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.build import build_playable
from concat_server.corpus.manifest import open_corpus
from concat_server.engine.corpus.tables import Corpus
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Value
from concat_server.engine.warmup import warm_up
from concat_server.errors import ConcatError

PathLike = str | os.PathLike[str]


class Concatenator:
    """The engine on one corpus. Use it from one thread at a time.

    Give either `corpus` (files, folders, globs or `builtin:NAME`) or `preset` (a YAML file, or the
    name of a shipped one). Further keywords set parameters. Bad input raises `ConcatError`.
    """

    def __init__(
        self,
        corpus: PathLike | Sequence[PathLike] | None = None,
        *,
        preset: PathLike | None = None,
        rate: int = 48_000,
        seed: int = 0,
        **parameters: Value,
    ) -> None:
        if bool(corpus) == bool(preset):
            raise ConcatError("give either a corpus or a preset")
        if not 8000 <= rate <= 384_000:
            raise ConcatError(f"rate must be 8000 to 384000 Hz, not {rate}")
        if preset:
            self._preset = PresetFolder().read(os.fspath(preset))
        else:
            paths = [corpus] if isinstance(corpus, str | os.PathLike) else corpus or ()
            self._preset = preset_of_paths([os.fspath(path) for path in paths])
        if not self._preset.samples:
            raise ConcatError(f"'{self._preset.name}' names no sound to play from")
        self.rate, self._seed = int(rate), seed
        self._knobs = Knobs().changed(self._preset.values).changed(self._checked(parameters))
        self._layers = self._load(self._knobs)
        corpora, settings = list(self._layers.values()), self._knobs.for_deck(list(self._layers))
        Precompiler().wait()
        warm_up(corpora, settings)
        self._engine = Engine(corpora, settings, seed=seed)
        self._deck = self._engine.deck

    @property
    def latency(self) -> int:
        """Samples by which the output lags the input."""
        return self._engine.latency

    def get(self, name: str) -> Value:
        """A parameter's value, in its own unit."""
        return self._knobs[knob(name).name]

    def set(self, **parameters: Value) -> None:
        """Changes parameters together. Those that rebuild take a while, and then crossfade in."""
        knobs = self._knobs.changed(self._checked(parameters))
        if parameters.get("reset"):
            knobs = knobs.changed({"reset": self._knobs.settings.reset + 1})
        if knobs.settings.build() != self._knobs.settings.build():
            self._layers = self._load(knobs)
            corpora, settings = list(self._layers.values()), knobs.for_deck(list(self._layers))
            self._deck = self._engine.build(corpora, settings, seed=self._seed)
            self._engine.cue(self._deck)
            self._engine.retired.clear()
        self._knobs, self._deck.settings = knobs, knobs.for_deck(list(self._layers))

    def process(self, block: np.ndarray) -> np.ndarray:
        """Takes floats, (frames,) or (frames, 1 or 2), and gives float32 (frames, 2)."""
        block = np.asarray(block)
        block = block[:, None] if block.ndim == 1 else block
        if block.ndim != 2 or block.shape[1] not in (1, 2) or block.dtype.kind != "f":
            raise ConcatError(
                f"a block is floats, (frames,) or (frames, 1 or 2), not {block.dtype} {block.shape}"
            )
        out = np.empty((len(block), 2), np.float32)
        self._engine.process(as_stereo(block), out)
        return out

    def _checked(self, parameters: dict[str, Value]) -> dict[str, Value]:
        for name in filter(is_fader, parameters):
            check_fader(name, (layer.name for layer in self._preset.layers))
        return {name: knob(name).parse(value) for name, value in parameters.items()}

    def _load(self, knobs: Knobs) -> dict[str, Corpus]:
        layers, skipped = build_playable(
            self._preset.layers, Analysis.of(knobs.settings, self.rate)
        )
        for cause in (*self._preset.warnings, *skipped):
            warnings.warn(f"skipped: {cause}", stacklevel=3)
        return {name: open_corpus(built.manifest) for name, built in layers.items()}
