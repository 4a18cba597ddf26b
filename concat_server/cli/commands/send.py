"""`concat-server send`."""

import argparse
import re
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

from concat_server.cli import options
from concat_server.cli.logs import say
from concat_server.config.actions import ACTIONS
from concat_server.config.groups import NAME, WAYS
from concat_server.config.knobs import LAYER, STRIP, knob, plain
from concat_server.config.rig.map_targets import BUTTONS, GESTURES
from concat_server.config.rig.rig import Rig, read_rig
from concat_server.config.syntax.text_and_numbers import plain_number, unit_of
from concat_server.control.osc.packets import Message, decode, encode
from concat_server.control.osc.patterns import Pattern
from concat_server.engine.parameters import OF_A_LAYER, PARAMETERS
from concat_server.errors import ConcatError

_PRESET, _STATUS, _LOADING = "/concat/preset", "/concat/status", "/concat/status/loading"
_ANSWER_S, _COMMAND_S = 2, 60
# The places of an address's values that are names, however much they look like numbers,
_NAMES = {"mute": [0], "solo": [0], "save_as": [0], "sample": [1], "capture": [1]}
# and of those where a plain whole number is a preset's place in the list, or a button.
_NAMES_OR_COUNTS = {
    "preset": [0], "preset/value": [0], "morph/presets": [0, 1], "sample_keep": [0],
    "sample_clear": [0],
}  # fmt: skip


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("address", help="such as /concat/fit, or just fit or status; a pattern needs quotes")
    add("values", nargs="*", metavar="value", help="such as 0.7, 70%% or -6dB; none asks")
    add("--host", default="127.0.0.1", help="a machine that serves with --lan")
    add("--osc-port", type=options.within(1, 65535), default=Rig().osc.port, metavar="N")
    options.add_config(parser)
    parser.epilog = "'send subscribe' prints changes and meters until Ctrl-C."


def run(args: argparse.Namespace) -> None:
    name, equals, value = args.address.partition("=")
    address = name if name.startswith("/") else f"/concat/{name}"
    address = f"{_STATUS}/*" if address.rstrip("/") == _STATUS else address
    values = _values(address.removeprefix("/concat/"), [value] * bool(equals) + args.values)
    if args.config and args.osc_port == Rig().osc.port:
        args.osc_port = read_rig(args.config).osc.port
    family = socket.AF_INET6 if ":" in args.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as udp:
        try:
            udp.connect((args.host, args.osc_port))
            udp.settimeout(_ANSWER_S)
            if address == "/concat/subscribe" and not values:
                _follow(udp)
            elif address.removeprefix("/concat/") in ACTIONS:
                _command(udp, address, values)
            else:
                _set_or_ask(udp, address, values)
        except (OSError, UnicodeError) as error:
            place = f"port {args.osc_port} of {args.host}"
            raise ConcatError(f"no answer from {place}; is it serving?") from error


def _values(path: str, words: list[str]) -> list[str | float]:
    """In the knob's own unit, from the units and commas that a preset allows."""
    name, _, leaf = path.rpartition("/")
    if leaf not in ("norm", "glide"):
        name, leaf = path, ""
    if name.startswith(LAYER) and plain(name) in WAYS:
        return [*words]
    if not (_is_knob(name) or name in GESTURES):
        return [word if _is_name(path, n, word) else _typed(word) for n, word in enumerate(words)]
    numbers: list[str] = []
    for word in words:
        if numbers and re.fullmatch(r"[A-Za-z%]+", word):  # As in -6 dB.
            numbers[-1] += word
        else:
            numbers.append(word)
    unit = "share" if leaf == "norm" else unit_of(GESTURES.get(name) or knob(name))
    return [_typed(plain_number(text, "ms" if n else unit)) for n, text in enumerate(numbers)]


def _is_knob(name: str) -> bool:
    if re.fullmatch(rf"{LAYER}{NAME}(/\w+)?", name):
        return plain(name) in ("", *STRIP, *OF_A_LAYER)
    return name in PARAMETERS


def _is_name(path: str, place: int, word: str) -> bool:
    is_count = re.fullmatch(r"0|-?[1-9][0-9]*", word)
    return place in _NAMES.get(path, ()) or (
        place in _NAMES_OR_COUNTS.get(path, ()) and not is_count
    )


def _typed(word: str) -> str | float:
    with suppress(ValueError):
        if abs(number := float(word)) < 2**31:
            return int(word) if word.lstrip("+-").isdecimal() else number
    return word


def _messages(udp: socket.socket) -> Iterator[Message]:
    while True:
        for message in decode(udp.recv(65536), most_bytes=65536):
            if message.address == "/concat/error":
                raise ConcatError(message.args[0])
            yield message


def _exchange(udp: socket.socket, address: str, values: list[str | float]) -> list[Message]:
    """Whatever comes back before the answer to a second question, which marks the end."""
    udp.send(encode(address, values))
    udp.send(encode(_PRESET))
    ends, answers = 1 + (not values and Pattern(address).matches(_PRESET)), []
    for message in _messages(udp):
        if not (ends := ends - (message.address == _PRESET)):
            break
        answers.append(message)
    return answers


def _set_or_ask(udp: socket.socket, address: str, values: list[str | float]) -> None:
    answers = _exchange(udp, address, values)
    name = address.removeprefix("/concat/").removesuffix("/norm")
    swaps = name.partition("/")[0] == "preset" and (values or name in BUTTONS)
    if swaps or (values and _is_knob(name) and knob(name).rebuilds):
        while _exchange(udp, _LOADING, [])[0].args[0]:  # The load may yet fail.
            time.sleep(0.05)
    if swaps:
        answers = _exchange(udp, address := _PRESET, [])
    elif values and (name.startswith(LAYER) or name in PARAMETERS) and not name.endswith("/glide"):
        is_button = plain(name) == "reset"
        answers = [] if is_button else _exchange(udp, address, [])
    for answer in answers:
        say(*([] if answer.address == address else [answer.address]), *answer.args)
    if not values and name in PARAMETERS and PARAMETERS[name].kind == "switch":
        other = int(not (answers and answers[0].args[0]))
        print(f"That only asked. To set it: concat-server send {name} {other}", file=sys.stderr)


def _command(udp: socket.socket, address: str, values: list[str | float]) -> None:
    answers = _exchange(udp, address, values)
    udp.settimeout(_COMMAND_S)
    if text := (answers[0] if answers else next(_messages(udp))).args[1]:
        say(text)


def _follow(udp: socket.socket) -> None:
    udp.send(encode("/concat/subscribe", [udp.getsockname()[1]]))
    try:
        while True:
            for message in decode(udp.recv(65536), most_bytes=65536):
                say(message.address, *message.args, flush=True)
            udp.settimeout(None)
    except BrokenPipeError:
        return
    finally:
        udp.send(encode("/concat/unsubscribe"))
