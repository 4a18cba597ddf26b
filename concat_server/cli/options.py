"""Options that several commands share."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from concat_server.config.knobs import is_fader, knob
from concat_server.config.presets.preset import (
    Preset,
    PresetFolder,
    check_fader,
    preset_of_paths,
    read_preset,
)
from concat_server.config.syntax.text_and_numbers import parse_value
from concat_server.engine.parameters import PARAMETERS, Value
from concat_server.errors import ConcatError


def within(low: float, high: float, kind: Callable[[str], float] = int) -> Callable[[str], float]:
    """An argument type for numbers in a range."""

    def number(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not from {low:g} to {high:g}")
        return value

    return number


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--presets", type=Path, metavar="DIR", help="the folder of presets")
    parser.add_argument(
        "--set", action="extend", nargs="+", default=[], metavar="NAME=VALUE",
        help=f"set parameters: {', '.join(PARAMETERS)}, layer/NAME",
    )  # fmt: skip


def add_sound(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    choice = parser.add_mutually_exclusive_group(required=required)
    choice.add_argument("--preset", metavar="NAME", help="a preset, by name or as a YAML file")
    choice.add_argument(
        "--corpus", action="append", metavar="PATH", help="a file, folder or glob; may be repeated"
    )
    add_settings(parser)


def overrides(args: argparse.Namespace) -> dict[str, Value]:
    """What `--set` says of the fixed parameters. Layers' weights go with `chosen_preset`."""
    return {name: value for name, value in _settings(args).items() if not is_fader(name)}


def chosen_preset(args: argparse.Namespace, presets: PresetFolder, default: str = "") -> Preset:
    if args.corpus:
        preset = preset_of_paths(args.corpus)
    elif name := args.preset or default:
        if not (preset := presets.read(name)).layers:
            raise ConcatError(f"'{name}' holds parameters only; start from a preset with a corpus")
    else:
        offered = (read_preset(presets.path(name)) for name in presets.names())
        if not (preset := next((preset for preset in offered if preset.layers), Preset(""))).layers:
            raise ConcatError(f"no presets in {presets.folder}; add one, or give --corpus")
    faders = {name: value for name, value in _settings(args).items() if is_fader(name)}
    for name in faders:
        check_fader(name, (layer.name for layer in preset.layers))
    return replace(preset, flags=faders)


def _settings(args: argparse.Namespace) -> dict[str, Value]:
    values = {}
    for setting in args.set:
        name, equals, text = setting.partition("=")
        if not equals:
            raise ConcatError(f"--set takes NAME=VALUE, not '{setting}'")
        named = knob(name.strip())
        values[named.name] = parse_value(named, text)
    return values
