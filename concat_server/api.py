"""The Python API: blocks of sound in, blocks of sound out."""

import os
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from concat_server.audio.precompiler import Precompiler
from concat_server.config.groups import (
    MAIN,
    ONLY_MAIN,
    Group,
    Groups,
    checked_name,
    gathered,
    scattered,
)
from concat_server.config.knobs import is_mute, knob, on_rig, plain
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import check_layer, preset_of_paths
from concat_server.config.rig.audio_section import MOST_CHANNELS
from concat_server.config.scene import Scene
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.build import build_playable
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.parameters import Settings, Value
from concat_server.errors import ConcatError
from concat_server.offline.cues import Cue, CueGatherer
from concat_server.offline.player import Player
from concat_server.offline.render import LONGEST_TAIL_S, QUIET, QUIET_S

PathLike = str | os.PathLike[str]
Channels = Mapping[str, int | Sequence[int]]


class Concatenator:
    """The engine on one corpus. Use it from one thread at a time.

    Give either `corpus` (files, folders, globs or `builtin:NAME`) or `preset` (a YAML file, or the
    name of a shipped one). Further keywords set parameters. Bad input raises `ConcatError`.

    `inputs` and `outputs` name groups of channels for its layers, as a rig file's `audio:` does.
    With `cues`, it notes what it plays, for the method of that name.
    """

    def __init__(
        self,
        corpus: PathLike | Sequence[PathLike] | None = None,
        *,
        preset: PathLike | None = None,
        rate: int = 48_000,
        seed: int = 0,
        inputs: Channels | None = None,
        outputs: Channels | None = None,
        cues: bool = False,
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
        self._groups = Groups(_groups(inputs or {}), _groups(outputs or {}))
        scene = Scene.of(self._preset, Settings(), self._checked(parameters))
        Precompiler().wait()
        self._player = player = Player(scene, self._load, seed, self._groups)
        self._cues: list[Cue] = []
        self._gatherer = CueGatherer(player, self._cues.append) if cues else None
        strays = scene.knobs.strays(scene.layer_names, self._groups)
        for remark in (*scene.knobs.mutes.strays(player.files), *player.taught.faults, *strays):
            warnings.warn(remark, stacklevel=2)

    @property
    def latency(self) -> int:
        """Samples by which the output lags the input, for the layer that takes longest."""
        return self._player.engine.latency

    @property
    def layers(self) -> list[str]:
        """Their names."""
        return [*self._player.scene.layer_names]

    def get(self, name: str) -> Value:
        """A parameter's value, in its own unit. A layer's is None while it follows the preset."""
        check_layer(name := knob(name).name, self.layers)
        return self._player.scene.knobs[name]

    def set(self, **parameters: Value) -> None:
        """Changes parameters together. Those that rebuild take a while, and then crossfade in."""
        values, knobs = self._checked(parameters), self._player.scene.knobs
        for name, value in values.items():
            if value and is_mute(name):
                self._player.files.check(name.partition("/")[2])
            if plain(name) == "reset":
                values[name] = int(knobs[name] or 0) + bool(value)
            on_rig(knob(name), self._groups).parse(value)
        self._player.turn(values)

    def mute(self, pattern: str, on: bool = True) -> None:
        """Silences the files that match a name or a pattern, or lets them sound again."""
        self.set(**{f"mute/{pattern}": int(on)})

    def solo(self, pattern: str, on: bool = True) -> None:
        """While any file is soloed, only those that are sound."""
        self.set(**{f"solo/{pattern}": int(on)})

    def process(self, block: np.ndarray) -> np.ndarray:
        """Takes floats, (frames,) or (frames, 1 or 2), and gives float32 (frames, 2).

        With `inputs` or `outputs`, there are as many channels that way as they name.
        """
        inputs, block = self._groups.inputs, np.asarray(block)
        block = block[:, None] if block.ndim == 1 else block
        needed = max(max(group.channels, default=0) for group in inputs)
        fits = block.ndim == 2 and (
            block.shape[1] >= needed if needed else block.shape[1] in (1, 2)
        )
        if not fits or block.dtype.kind != "f":
            shape = f"(frames, {needed} or more)" if needed else "(frames,) or (frames, 1 or 2)"
            raise ConcatError(f"a block is floats, {shape}, not {block.dtype} {block.shape}")
        return self._play(gathered(block, inputs) if needed else as_stereo(block))

    def tail(self, most_s: float = LONGEST_TAIL_S) -> np.ndarray:
        """What `process` would give for silence, until all has rung out or for `most_s`."""
        silence = np.zeros((round(QUIET_S * self.rate), 2 * len(self._groups.inputs)), np.float32)
        pieces, left = [self._play(silence[:0])], max(round(most_s * self.rate), 0)
        while left:
            pieces.append(piece := self._play(silence[:left]))
            left -= len(piece)
            if np.abs(piece).max() < QUIET and not self._player.awaits_a_shot:
                break
        sound = np.concatenate(pieces)
        return sound[: np.flatnonzero(np.abs(sound).max(axis=1) >= QUIET).max(initial=-1) + 1]

    def cues(self, *, last: bool = False) -> list[Cue]:
        """Those that have ended since the last call, in the input's time. `last` ends all."""
        if not self._gatherer:
            raise ConcatError("cues are noted from Concatenator(..., cues=True) until the last")
        if last:
            self._gatherer.gather((self._player.engine.now - self.latency) / self.rate)
            self._gatherer = None
        cues, self._cues[:] = [*self._cues], []
        return cues

    def _play(self, heard: np.ndarray) -> np.ndarray:
        outputs = self._groups.outputs
        out = np.empty((len(heard), 2 * len(outputs)), np.float32)
        if self._gatherer:
            for at in range(0, len(heard), self.rate):  # The voices' logs hold only so much.
                self._player.process(heard[at : at + self.rate], out[at : at + self.rate])
                self._gatherer.gather()
        else:
            self._player.process(heard, out)
        return out if outputs == ONLY_MAIN.outputs else scattered(out, outputs)

    def _checked(self, parameters: dict[str, Value]) -> dict[str, Value]:
        knobs = {name: knob(name) for name in parameters}
        for one in knobs.values():
            check_layer(one.name, (layer.name for layer in self._preset.sounding))
        return {one.name: one.parse(parameters[name]) for name, one in knobs.items()}

    def _load(self, scene: Scene) -> dict[str, Source]:
        layers, remarks = build_playable(scene.layers, scene.knobs.analyses(self.rate))
        for remark in (*(f"skipped: {cause}" for cause in self._preset.warnings), *remarks):
            warnings.warn(remark, stacklevel=5)
        return {name: built.opened() for name, built in layers.items()}


def _groups(named: Channels) -> tuple[Group, ...]:
    groups = {MAIN: Group(MAIN)}
    for name, given in named.items():
        channels = tuple(given) if isinstance(given, Sequence) else (given,)
        if not 1 <= len(channels) <= 2 or any(
            x not in range(1, MOST_CHANNELS + 1) for x in channels
        ):
            raise ConcatError(f"'{name}' needs one channel or two, counted from 1, not {given}")
        groups[name] = Group(checked_name(name, "group"), tuple(map(int, channels)))
    return tuple(groups.values())
