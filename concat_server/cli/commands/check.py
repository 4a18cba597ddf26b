"""`concat-server check`."""

import argparse
import sys
from pathlib import Path

from concat_server.config.presets.params_editing import spelled
from concat_server.config.presets.preset import PresetFolder, read_preset
from concat_server.config.rig.rig import Rig, is_rig, read_rig
from concat_server.errors import ConcatError


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a preset or rig file")


def run(args: argparse.Namespace) -> int:
    failed = False
    for path in args.files:
        try:
            print(f"{path}: {_check(path)}")
        except ConcatError as error:
            print(error, file=sys.stderr)
            failed = True
    return int(failed)


def _check(path: Path) -> str:
    if not is_rig(path):
        return _check_preset(path)
    checked_rig(path)
    return "a valid rig file"


def checked_rig(path: Path) -> Rig:
    """The rig file, if every preset that it names is there."""
    rig = read_rig(path)
    try:
        presets = PresetFolder(rig.presets, rig.set_list)
        if rig.preset:
            presets.path(rig.preset)
        for name in rig.morph:
            presets.path(name)
    except ConcatError as error:
        raise ConcatError(f"{path}: {error}") from error
    return rig


def _check_preset(path: Path) -> str:
    """Says how the file was understood, since units and commas leave room for doubt."""
    preset = read_preset(path)
    for warning in preset.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    corpus = f"{len(preset.samples)} samples" if preset.layers else "parameters only"
    if len(preset.layers) > 1:
        corpus += f" in the layers {', '.join(layer.name for layer in preset.layers)}"
    values = "".join(f"\n  {name}: {spelled(value)}" for name, value in preset.values.items())
    return f"a valid preset, with {corpus}{values}"
