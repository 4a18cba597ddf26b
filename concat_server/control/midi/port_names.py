"""Matches MIDI ports by name, whatever numbers the system has added this time."""

import functools
import re
import sys
import unicodedata

JACK_PORT = "concat:midi"  # What JACK's `midi_in` and `midi_out` are called in maps.
VIRTUAL_PORT = "concat (virtual)"
# ALSA's " 20:0", Windows' "2- ", a2jmidid's " [20]", and the "-01" of a second JACK client.
_NUMBERING = re.compile(r"\s+\d+:\d+$|(?:^|(?<=\())\d+- |\s\[\d+\]|-\d\d(?=:)")


@functools.lru_cache(maxsize=1024)
def steady_name(name: str, platform: str = sys.platform) -> str:
    """What a port will still be called after a replug."""
    name = _NUMBERING.sub("", name)
    return re.sub(r" \d+$", "", name) if platform == "win32" else name  # RtMidi adds its index.


@functools.lru_cache(maxsize=4096)
def is_called(name: str, wanted: str, platform: str = sys.platform) -> bool:
    """Whether `wanted` is the port's name or a part of it."""
    name, wanted = (unicodedata.normalize("NFKC", text).casefold() for text in (name, wanted))
    if _NUMBERING.sub("", wanted) in _NUMBERING.sub("", name):
        return True
    return steady_name(wanted, platform) == steady_name(name, platform)
