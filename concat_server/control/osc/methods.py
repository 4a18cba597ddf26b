"""One address of the OSC namespace, and the readers of its arguments."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from concat_server.config.knobs import LAYER
from concat_server.control.osc.peers import Caller
from concat_server.engine.parameters import OF_A_LAYER, Parameter
from concat_server.errors import ConcatError

ROOT = "/concat"
Args = Sequence[Any]


@dataclass(frozen=True)
class Method:
    """With no arguments it is read, if it can be. Otherwise it is written."""

    help: str
    arguments: str = ""  # As the reference shows them.
    types: str = ""  # OSC tags. With a value to read, those of the value are used if they differ.
    read: Callable[[], Args] | None = None
    write: Callable[[Args, Caller], None] | None = None
    knob: Parameter | None = None  # Gives the first argument's range.
    # When subscribers are sent it: as `follows` moves, as its value differs, or all the time.
    news: Literal["never", "moved", "differs", "meter"] = "never"
    follows: str = ""
    by_pattern: bool = False  # Whether a pattern may write it. `/concat/*` must not save a file.
    choices: Callable[[], Sequence[str]] | None = None  # For a menu that changes.
    asks: bool = True  # False for a button with a light, which no arguments would press.
    read_in_effect: Callable[[], Args] | None = None  # Where `read` may say `auto` for a layer.
    is_leaf_copy: bool = False  # Of its parent. Patterns and subscribers would get that twice.


def aimed(methods: Mapping[str, Method], address: str, layer: str) -> Method | None:
    """What a parameter's address means to a client whose focus is on that layer, if anything."""
    path = address.removeprefix(f"{ROOT}/")
    if not (layer and path.partition("/")[0] in OF_A_LAYER):
        return None
    method = methods.get(f"{ROOT}/{LAYER}{layer}/{path}")
    return method and replace(method, read=method.read_in_effect or method.read)


def counted(args: Args, caller: Caller, least: int, most: int | None = None) -> Args:
    most = least if most is None else most
    if not least <= len(args) <= most:
        count = f"{least} to {most} values" if most > least else f"{most} values"
        count = "one value" if least == most == 1 else count
        raise ConcatError(f"{caller.address} takes {count}, not {len(args)}")
    return args


def number(arg: object, caller: Caller) -> float:
    if not isinstance(arg, int | float) or not math.isfinite(arg):
        raise ConcatError(f"{caller.address} needs a number, not '{arg}'")
    return float(arg)


def is_press(args: Args, caller: Caller) -> bool:
    """A button sends 1 and then 0. With nothing at all it is a press too."""
    return not counted(args, caller, 0, 1) or number(args[0], caller) != 0


def without_button(args: Args) -> Args | None:
    """`args` less the state that a button puts last, or None if that state is a release."""
    if args and isinstance(args[-1], int | float):
        return args[:-1] if args[-1] else None
    return args
