"""Turns --config, --presets, --preset and --corpus into the presets on offer and the first."""

import argparse
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from concat_server.cli import options
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import SUFFIXES
from concat_server.config.presets.preset import Preset, check_layer, preset_of_paths
from concat_server.config.rig.rig import Rig, read_rig
from concat_server.corpus.outputs import FileSet
from concat_server.corpus.sources import BUILTIN
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

LOCAL_RIG = Path("rig.yaml")  # As `init` writes it.


def library(args: argparse.Namespace, name: str | None) -> tuple[Rig, PresetFolder]:
    """With no flag to say where, a preset `name` is first looked for in this folder's rig."""
    if name and not (args.config or args.presets) and LOCAL_RIG.is_file():
        try:
            rig = read_rig(LOCAL_RIG)
            if rig.presets and name in (presets := PresetFolder(rig.presets, rig.set_list)).files():
                return rig, presets
        except ConcatError as error:
            log.warning("not looking for '%s' in this folder's rig: %s", name, error)
    rig = read_rig(args.config) if args.config else Rig()
    return rig, PresetFolder(args.presets or rig.presets, rig.set_list)


def chosen_preset(
    args: argparse.Namespace, presets: PresetFolder, default: str = "", *, on_stage: bool = False
) -> Preset:
    """`on_stage`, one that was not asked for by a flag gives way to another if it is broken."""
    if args.corpus:
        preset = preset_of_paths(args.corpus)
    elif args.preset:
        preset = _with_corpus(args, presets, args.preset, on_stage)
    else:
        preset = _first(args, presets, default, on_stage)
    faders = options.faders(args)
    for name in faders:
        check_layer(name, (layer.name for layer in preset.sounding))
    return replace(preset, flags=faders)


def samples_of(presets: PresetFolder) -> FileSet:
    """Of all of them, as far as they can be read."""
    files: list[Path] = []
    for path in presets.files().values():
        with suppress(ConcatError):
            files += [sample.path for sample in presets.load(path).samples]
    return FileSet(files)


def _with_corpus(
    args: argparse.Namespace, presets: PresetFolder, name: str, forgiving: bool
) -> Preset:
    if Path(name).suffix.lower() not in SUFFIXES and not (args.presets or args.config):
        try:
            presets.path(name)
        except ConcatError as error:
            raise ConcatError(f"{error} (for your own, give --config or --presets)") from error
    if not (preset := presets.read(name, forgiving=forgiving)).layers:
        raise ConcatError(f"'{name}' holds parameters only; start from a preset with a corpus")
    return preset


def _first(args: argparse.Namespace, presets: PresetFolder, default: str, on_stage: bool) -> Preset:
    faults = []
    for name in dict.fromkeys(filter(None, [default, *presets.names()])):
        try:
            if name == default:
                preset = _with_corpus(args, presets, name, on_stage)
            else:
                preset = presets.read(name, forgiving=on_stage)
        except ConcatError as error:
            if not on_stage:
                raise
            faults.append((name, error))
            continue
        if preset.layers:
            for broken, fault in faults:
                log.warning("playing %s, since %s cannot be: %s", preset.name, broken, fault)
            return preset
    if on_stage:  # A rig with no screen has to come up, so that it can be mended from the page.
        for _, fault in faults:
            log.warning("%s", fault)
        log.warning("no preset in %s can be played, so built-in sounds are", presets.folder)
        return presets.offer(replace(preset_of_paths([f"{BUILTIN}mallets"]), name="built-in"))
    raise ConcatError(f"no presets with a corpus in {presets.folder}; add one, or give --corpus")
