"""`concat-server check`."""

import argparse
import os
import sys
from collections.abc import Mapping
from pathlib import Path

from concat_server.cli.checking import check_sound, rig_faults, strays, too_late
from concat_server.cli.logs import say
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import listing_of
from concat_server.config.presets.params_editing import spelled
from concat_server.config.presets.preset import Preset, preset_of_paths, read_preset
from concat_server.config.rig.rig import is_rig, read_rig
from concat_server.corpus.decoding.recognise import is_audio
from concat_server.corpus.paths import visible
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE",
        help="a preset, a rig file with all its presets, or a folder of those or of samples",
    )  # fmt: skip


def run(args: argparse.Namespace) -> int:
    checker = _Checker()
    for path in args.files:
        checker.check(path)
    return int(checker.faults > 0)


class _Checker:
    def __init__(self) -> None:
        self.faults = 0
        self._presets: dict[str, Preset | None] = {}  # None if it is not valid.

    def check(self, path: Path) -> None:
        try:
            if path.is_dir() and (documents := listing_of(path)):
                for document in documents:
                    self.check(document)
            elif path.is_dir() or (path.is_file() and is_audio(path)):
                count = check_sound(preset_of_paths([str(path)]), {}, _warn)
                say(f"{path}: a valid corpus, with {count} samples")
            elif is_rig(path):
                self._rig(path)
            else:
                self._preset(path, {})
        except ConcatError as error:
            self._fail(str(error))

    def _fail(self, cause: str) -> None:
        print(visible(str(cause)), file=sys.stderr)
        self.faults += 1

    def _rig(self, path: Path) -> None:
        rig = read_rig(path)
        faults = [*rig_faults(rig)]
        if not rig.presets or rig.presets.is_dir():
            folder = PresetFolder(rig.presets)
            named = {*rig.set_list, rig.preset, *rig.morph}
            presets = {
                name: self._preset(file, rig.params)
                for name, file in folder.files().items()
                if (name in named or not rig.set_list) and not file.samefile(path)
                if rig.presets or name in named  # The shipped ones are sound.
            }
            faults += [*too_late(rig, presets)]
            for stray in strays(rig, presets):
                _warn(f"{path}: {stray}")
            if broken := [name for name, preset in presets.items() if not preset]:
                faults.append(f"not all of its presets can be played: {', '.join(broken)}")
            elif (first := presets.get(rig.preset or "")) and not first.layers:
                faults.append(f"it starts with '{rig.preset}', which has no corpus")
            elif (rig.presets or rig.set_list) and not any(
                p and p.layers for p in presets.values()
            ):
                faults.append(f"none of its presets in {folder.folder} has a corpus")
        for fault in faults:
            self._fail(f"{path}: {fault}")
        if not faults:
            say(f"{path}: a valid rig file")

    def _preset(self, path: Path, base: Mapping[str, Value]) -> Preset | None:
        """Says how the file was understood, since units and commas leave room for doubt."""
        if (real := os.path.realpath(path)) in self._presets:
            return self._presets[real]
        self._presets[real] = None
        try:
            count = check_sound(preset := read_preset(path), base, _warn)
        except ConcatError as error:
            self._fail(str(error))
            return None
        corpus = f"{count} samples" if preset.layers else "parameters only"
        if len(preset.sounding) > 1:
            corpus += f" in the layers {', '.join(layer.name for layer in preset.sounding)}"
        values = "".join(f"\n  {name}: {spelled(value)}" for name, value in preset.values.items())
        print(f"{visible(str(path))}: a valid preset, with {corpus}{values}")
        self._presets[real] = preset
        return preset


def _warn(warning: str) -> None:
    print(f"warning: {visible(warning)}", file=sys.stderr)
