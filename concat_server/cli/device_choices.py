"""The devices that there are, as names for a rig file."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from concat_server.audio.backends.alsa_cards import busy_cards
from concat_server.audio.backends.jack_client import open_client
from concat_server.audio.backends.portaudio_device import load_portaudio, unload_portaudio
from concat_server.control.midi.midi_system import find_system
from concat_server.control.midi.port_names import steady_name
from concat_server.control.midi.ports import NAME
from concat_server.errors import ConcatError

_KINDS = ("input", "output")


def device_choices() -> dict[str, Any]:
    """By backend or `midi`, and then by `input` and `output`. One that is not there is left out."""
    found = {}
    for system, find in (("jack", _jack), ("midi", _midi), ("portaudio", _portaudio)):
        with suppress(ConcatError):
            found[system] = dict(zip(_KINDS, map(_others, find()), strict=True))
    return found


def _others(names: list[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if not re.match(rf"{NAME}\b", name)]


def _jack() -> Iterator[list[str]]:
    with closing(open_client(f"{NAME}-devices")) as client:
        for way in ("is_output", "is_input"):
            ports = client.get_ports(is_audio=True, **{way: True})
            yield [port.name.partition(":")[0] + ":" for port in ports]


def _midi() -> Iterator[list[str]]:
    if not (system := find_system(try_jack=True)[0]):
        raise ConcatError("no MIDI system answers")
    with closing(system):
        yield from ([*map(steady_name, system.names(way))] for way in ("in", "out"))


def _portaudio() -> Iterator[list[str]]:
    sd = load_portaudio()
    apis, devices = sd.query_hostapis(), [*sd.query_devices()]
    unload_portaudio(sd)
    for kind in _KINDS:
        usable = [device for device in devices if device[f"max_{kind}_channels"]]
        labels = [f"{device['name']}, {apis[device['hostapi']]['name']}" for device in usable]
        labels += [f"{card.name}, ALSA" for card in busy_cards() if card.kind == kind]
        # ALSA numbers its cards anew at each boot, so the number is left out where it can be.
        shorts = [re.sub(r" \(hw:\d+,\d+\), ALSA$", "", label) for label in labels]
        yield [
            short if sum(short in other for other in labels) == 1 else label
            for short, label in zip(shorts, labels, strict=True)
        ]
