"""The Python API: blocks of sound in, blocks of sound out."""

import os
import warnings
from collections.abc import Sequence

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.config.knobs import Knobs, is_fader, is_mute, knob
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import check_fader, preset_of_paths
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.build import build_playable
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError
from concat_server.offline.modulated_engine import ModulatedEngine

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
        if not self._preset.can_sound:
            raise ConcatError(f"'{self._preset.name}' names no sound to play from")
        self.rate = int(rate)
        knobs = Knobs().changed(self._preset.values).with_rules(self._preset.rules)
        knobs = knobs.changed(self._checked(parameters))
        layers = self._load(knobs)
        Precompiler().wait()
        self._modulated = ModulatedEngine(
            [*layers.values()],
            [*layers],
            knobs,
            self._preset.modulation,
            seed,
            self._preset.answers or (),
        )
        for remark in (*knobs.mutes.strays(self._modulated.files), *self._modulated.taught.faults):
            warnings.warn(remark, stacklevel=2)

    @property
    def latency(self) -> int:
        """Samples by which the output lags the input."""
        return self._modulated.engine.latency

    def get(self, name: str) -> Value:
        """A parameter's value, in its own unit."""
        return self._modulated.knobs[knob(name).name]

    def set(self, **parameters: Value) -> None:
        """Changes parameters together. Those that rebuild take a while, and then crossfade in."""
        before = self._modulated.knobs
        knobs = before.changed(values := self._checked(parameters))
        for name in filter(is_mute, values):
            if values[name]:
                self._modulated.files.check(name.partition("/")[2])
        if parameters.get("reset"):
            knobs = knobs.changed({"reset": before.settings.reset + 1})
        if knobs.settings.build() != before.settings.build():
            layers = self._load(knobs)
            self._modulated.cue([*layers.values()], [*layers], knobs)
        self._modulated.turn_to(knobs)

    def mute(self, pattern: str, on: bool = True) -> None:
        """Silences the files that match a name or a pattern, or lets them sound again."""
        self.set(**{f"mute/{pattern}": int(on)})

    def solo(self, pattern: str, on: bool = True) -> None:
        """While any file is soloed, only those that are sound."""
        self.set(**{f"solo/{pattern}": int(on)})

    def process(self, block: np.ndarray) -> np.ndarray:
        """Takes floats, (frames,) or (frames, 1 or 2), and gives float32 (frames, 2)."""
        block = np.asarray(block)
        block = block[:, None] if block.ndim == 1 else block
        if block.ndim != 2 or block.shape[1] not in (1, 2) or block.dtype.kind != "f":
            raise ConcatError(
                f"a block is floats, (frames,) or (frames, 1 or 2), not {block.dtype} {block.shape}"
            )
        out = np.empty((len(block), 2), np.float32)
        self._modulated.process(as_stereo(block), out)
        return out

    def _checked(self, parameters: dict[str, Value]) -> dict[str, Value]:
        for name in filter(is_fader, parameters):
            check_fader(name, (layer.name for layer in self._preset.sounding))
        return {name: knob(name).parse(value) for name, value in parameters.items()}

    def _load(self, knobs: Knobs) -> dict[str, Source]:
        layers, remarks = build_playable(
            self._preset.sounding, Analysis.of(knobs.settings, self.rate)
        )
        for remark in (*(f"skipped: {cause}" for cause in self._preset.warnings), *remarks):
            warnings.warn(remark, stacklevel=3)
        return {name: built.opened() for name, built in layers.items()}
