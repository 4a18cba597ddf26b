"""Matches MIDI ports by name, whatever numbers the system has added this time."""

import functools
import re
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

JACK_PORT = "concat:midi"  # What JACK's `midi_in` and `midi_out` are called in maps.
VIRTUAL_PORT = "concat (virtual)"
# ALSA's " 20:0", Windows' "2- ", " [2]" from a2jmidid or us, and a second JACK client's "-01".
_NUMBERING = re.compile(r"\s+\d+:\d+$|(?:^|(?<=\())\d+- |\s\[\d+\]|-\d\d(?=:)")
# Ports that speak a DAW's own protocol, in which buttons use the default CCs' numbers.
_SURFACE = re.compile(
    r"ableton push|\b(daw\d?|incontrol|mcu|hui|mackie control|apc ?40)\b"
    r"|^midiin\d \((launchkey|launchpad|lkmk|lpx|lpmini|lppro|keylab)",
    re.IGNORECASE,
)
_INDEX, _TWIN = re.compile(r" \d+$"), re.compile(r" \[\d+\]$")
_LEGACY_ENCODINGS = {"darwin": "mac_roman", "win32": "cp1252"}


def decoded(name: bytes, platform: str = sys.platform) -> str:
    """RtMidi gives UTF-8 where it can, which python-rtmidi would garble on a Mac and on Windows."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode(_LEGACY_ENCODINGS.get(platform, "latin-1"), "replace")


def distinct_names(names: Sequence[str], *, are_indexed: bool) -> list[str]:
    """Names that outlast another device's going, and tell two like controllers apart.

    On Windows RtMidi ends each name in its index. CoreMIDI's names need not differ at all.
    """
    names = [_INDEX.sub("", name) if are_indexed else name for name in names]
    places = (names[: index + 1].count(name) for index, name in enumerate(names))
    return [
        f"{name} [{n}]" if name and n > 1 else name for name, n in zip(names, places, strict=True)
    ]


def twins_of(name: str, names: Sequence[str]) -> int:
    """How many of `names` the system calls as it does `name`."""
    return sum(_TWIN.sub("", other) == _TWIN.sub("", name) for other in names)


def is_control_surface(name: str) -> bool:
    return bool(_SURFACE.search(name))


@functools.lru_cache(maxsize=1024)
def steady_name(name: str) -> str:
    """What a port will still be called after a replug."""
    return _NUMBERING.sub("", name)


@functools.lru_cache(maxsize=4096)
def is_called(name: str, wanted: str, platform: str = sys.platform) -> bool:
    """Whether `wanted` is the port's name or a part of it."""
    if platform in _LEGACY_ENCODINGS:  # Release 0.1.0 showed and learned accents garbled.
        with suppress(UnicodeError):
            wanted = wanted.encode("mac_roman" if platform == "darwin" else "latin-1").decode()
    name, wanted = (
        steady_name(unicodedata.normalize("NFKC", s).casefold()) for s in (name, wanted)
    )
    # Other programs, and older rig files, have a Windows port's index after its name.
    return wanted in name or (platform == "win32" and name.endswith(_INDEX.sub("", wanted)))
