"""Options that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path

from concat_server.config.knobs import is_fixed, knob
from concat_server.config.rig.audio_section import MOST_CHANNELS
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


def channels(text: str) -> tuple[int, ...]:
    words = text.split(",")
    if len(words) > 2 or not all(word.strip().isdecimal() for word in words):
        raise argparse.ArgumentTypeError(f"'{text}' is not one channel or two, such as 3 or 3,4")
    return tuple(int(within(1, MOST_CHANNELS)(word)) for word in words)


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--presets", type=Path, metavar="DIR", help="the folder of presets")
    parser.add_argument(
        "--set", action="extend", nargs="+", default=[], metavar="NAME=VALUE",
        help=f"set parameters: {', '.join(PARAMETERS)}, layer/NAME, layer/NAME/PARAMETER",
    )  # fmt: skip


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="RIG.yaml", help="a rig file; flags override it"
    )


def add_sound(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--preset", metavar="NAME", help="a preset, by name or as a YAML file")
    choice.add_argument("--corpus", action="append", metavar="PATH", help="files, folders or globs")
    add_settings(parser)


def overrides(args: argparse.Namespace) -> dict[str, Value]:
    """What `--set` says of the fixed parameters."""
    return {name: value for name, value in _settings(args).items() if is_fixed(name)}


def faders(args: argparse.Namespace) -> dict[str, Value]:
    """What `--set` says of the layers, and of muted files."""
    return {name: value for name, value in _settings(args).items() if not is_fixed(name)}


def _settings(args: argparse.Namespace) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for setting in args.set:
        name, equals, text = setting.rpartition("=")  # A file's name may hold one too.
        if not equals:
            raise ConcatError(f"--set takes NAME=VALUE, not '{setting}'")
        named = knob(name.strip())
        values.pop(named.name, None)  # The order of mutes counts.
        values[named.name] = parse_value(named, text)
    return values
