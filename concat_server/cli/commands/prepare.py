"""`concat-server prepare`."""

import argparse
from datetime import timedelta
from pathlib import Path

from concat_server.cli import options
from concat_server.cli.progress import build_with_bar
from concat_server.config.presets.preset import SUFFIXES, PresetFolder, preset_of_paths
from concat_server.corpus.build import size_of
from concat_server.corpus.memory_budget import size_text
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings

RATES = (44_100, 48_000)


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("corpora", nargs="+", metavar="PRESET_OR_PATH")
    options.add_settings(parser)
    parser.add_argument(
        "--rate", type=options.within(8000, 384_000), action="append", metavar="HZ",
        help="the rate that the device will run at (both 44100 and 48000)",
    )  # fmt: skip


def run(args: argparse.Namespace) -> None:
    presets, overrides = PresetFolder(args.presets), options.overrides(args)
    for word in args.corpora:
        is_name = word in presets.files() and not Path(word).exists()
        is_preset = is_name or Path(word).suffix.lower() in SUFFIXES
        preset = presets.read(word) if is_preset else preset_of_paths([word])
        if not preset.layers:
            print(f"{preset.name}: holds parameters only")
            continue
        settings = Settings().changed(preset.params).changed(overrides)
        for rate in args.rate or RATES:
            corpora = [*build_with_bar(preset, Analysis.of(settings, rate)).values()]
            length = timedelta(seconds=round(sum(built.seconds for built in corpora)))
            size = size_text(size_of(corpora))
            print(f"{preset.name}: ready at {rate} Hz, {length} of sound in {size} of memory")
