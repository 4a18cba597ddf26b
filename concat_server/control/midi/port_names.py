"""Matches MIDI ports by name, whatever numbers the system has added this time."""

import functools
import re
import sys
import unicodedata
from contextlib import suppress

JACK_PORT = "concat:midi"  # What JACK's `midi_in` and `midi_out` are called in maps.
VIRTUAL_PORT = "concat (virtual)"
# ALSA's " 20:0", Windows' "2- ", a2jmidid's " [20]", and the "-01" of a second JACK client.
_NUMBERING = re.compile(r"\s+\d+:\d+$|(?:^|(?<=\())\d+- |\s\[\d+\]|-\d\d(?=:)")
# Ports that speak a DAW's own protocol, in which buttons use the default CCs' numbers.
_SURFACE = re.compile(
    r"ableton push|\b(daw\d?|incontrol|mcu|hui|mackie control|apc ?40)\b"
    r"|^midiin\d \((launchkey|launchpad|lkmk|lpx|lpmini|lppro|keylab)",
    re.IGNORECASE,
)
_LEGACY_ENCODINGS = {"darwin": "mac_roman", "win32": "cp1252"}


def decoded(name: bytes, platform: str = sys.platform) -> str:
    """RtMidi gives UTF-8 where it can, which python-rtmidi would garble on a Mac and on Windows."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode(_LEGACY_ENCODINGS.get(platform, "latin-1"), "replace")


def is_control_surface(name: str) -> bool:
    return bool(_SURFACE.search(name))


@functools.lru_cache(maxsize=1024)
def steady_name(name: str, platform: str = sys.platform) -> str:
    """What a port will still be called after a replug."""
    name = _NUMBERING.sub("", name)
    return re.sub(r" \d+$", "", name) if platform == "win32" else name  # RtMidi adds its index.


@functools.lru_cache(maxsize=4096)
def is_called(name: str, wanted: str, platform: str = sys.platform) -> bool:
    """Whether `wanted` is the port's name or a part of it."""
    if platform in _LEGACY_ENCODINGS:  # Release 0.1.0 showed and learned accents garbled.
        with suppress(UnicodeError):
            wanted = wanted.encode("mac_roman" if platform == "darwin" else "latin-1").decode()
    name, wanted = (unicodedata.normalize("NFKC", text).casefold() for text in (name, wanted))
    if _NUMBERING.sub("", wanted) in _NUMBERING.sub("", name):
        return True
    return steady_name(wanted, platform) == steady_name(name, platform)
