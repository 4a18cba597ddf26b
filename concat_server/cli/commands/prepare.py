"""`concat-server prepare`."""

import argparse
import logging
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

from concat_server.cli import options, sound_choice
from concat_server.cli.logs import say
from concat_server.cli.progress import build_with_bar
from concat_server.config.knobs import Knobs
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import SUFFIXES, listing_of
from concat_server.config.presets.preset import Preset, preset_of_paths, read_preset
from concat_server.config.rig.rig import Rig, is_rig, read_rig
from concat_server.corpus.build import size_of
from concat_server.corpus.memory_budget import size_text
from concat_server.errors import ConcatError, UsageError

log = logging.getLogger(__name__)

RATES = (44_100, 48_000)

Wanted = tuple[Callable[[], Preset], Rig]  # How to read a preset, and the rig that will play it.


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "corpora", nargs="+", metavar="PRESET_OR_PATH",
        help="a preset, a rig file with all its presets, or a folder of those or of samples",
    ).required = False  # fmt: skip
    options.add_settings(parser)
    options.add_config(parser)
    parser.add_argument(
        "--rate", type=options.within(8000, 384_000), action="append", metavar="HZ",
        help="the rate that the device will run at (the rig's, or both 44100 and 48000)",
    )  # fmt: skip


def run(args: argparse.Namespace) -> int:
    """One that fails does not keep the rest from being ready for the show."""
    if not (words := args.corpora or [*map(str, filter(None, [args.config or args.presets]))]):
        raise UsageError("name a preset, a rig file or a folder")
    overrides, failed = options.overrides(args), False
    for read, rig in [wanted for word in words for wanted in _wanted(args, word)]:
        try:
            # As `serve` does, where a preset's own values beat the rig's.
            preset, base = read(), Knobs().changed(rig.params)
            rates = args.rate or ([rig.audio.rate] if rig.audio.rate else RATES)
            _prepare(
                preset, base.changed(preset.values).changed(overrides | options.faders(args)), rates
            )
        except ConcatError as error:
            log.error("error: %s", error)
            failed = True
    return int(failed)


def _wanted(args: argparse.Namespace, word: str) -> Iterator[Wanted]:
    path = Path(word).expanduser()
    rig, presets = sound_choice.library(args, word)
    if word in presets.files() and not path.exists():
        yield partial(presets.read, word), rig
    elif path.suffix.lower() in SUFFIXES:
        yield from _of_document(path, rig)
    elif path.is_dir() and (documents := listing_of(path)):
        for document in documents:
            yield from _of_document(document, rig)
    elif word in presets.files() and _plays(presets, word, path):
        yield partial(presets.read, word), rig  # `init` names a preset after its folder.
    else:
        yield partial(preset_of_paths, [word]), rig


def _plays(presets: PresetFolder, name: str, folder: Path) -> bool:
    try:
        samples = presets.read(name).samples
    except ConcatError:
        return False
    return any(sample.path.is_relative_to(folder.resolve()) for sample in samples)


def _of_document(path: Path, rig: Rig) -> Iterator[Wanted]:
    try:
        is_preset = not is_rig(path)
    except ConcatError:
        is_preset = True  # Reading it as one will say what is wrong.
    if is_preset:
        yield partial(read_preset, path), rig
        return
    rig = read_rig(path)
    presets = PresetFolder(rig.presets, rig.set_list)
    own = {name for name, file in presets.files().items() if file.samefile(path)}
    for name in dict.fromkeys(filter(None, [*presets.names(), rig.preset])):
        if name not in own:
            yield partial(presets.read, name), rig


def _prepare(preset: Preset, knobs: Knobs, rates: list[int] | tuple[int, ...]) -> None:
    if not preset.layers:
        say(f"{preset.name}: holds parameters only")
        return
    for rate in rates:
        layers = build_with_bar(preset, knobs.analyses(rate), quietly=rate != rates[0])
        length = timedelta(seconds=round(sum(built.seconds for built in layers.values())))
        size = size_text(size_of([*layers.values()]))
        say(f"{preset.name}: ready at {rate} Hz, {length} of sound in {size} of memory")
