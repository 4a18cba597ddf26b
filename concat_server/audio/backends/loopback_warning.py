"""Spots an output that leads straight back to the input."""

import re
from collections.abc import Collection

_VIRTUAL = re.compile(r"blackhole|soundflower|loopback|vb-audio|vb-cable|^cable\b", re.IGNORECASE)
_WAY = re.compile(r"\b(input|output)\b", re.IGNORECASE)
_ALSA_END = re.compile(r"(hw:\d+),([01])")
_ADVICE = "so the instrument will hear itself and may howl; choose other channels or devices"


def of_devices(source: str, ins: Collection[int], sink: str, outs: Collection[int]) -> str:
    """A warning, or else nothing. Channels count from 0."""
    shared = sorted({*ins} & {*outs})
    # What goes into one of the two devices of ALSA's loopback card comes out of the other.
    far_end = _ALSA_END.sub(lambda end: f"{end[1]},{1 - int(end[2])}", sink)
    # Windows' oldest host API cuts names short, so the longer word may cost a letter.
    heard, fed = (_WAY.sub("", name)[:24] for name in (source, far_end))
    same_card = _ALSA_END.findall(source) == _ALSA_END.findall(far_end)
    if not (shared and _VIRTUAL.search(sink) and heard == fed and same_card):
        return ""
    channels = ", ".join(str(place + 1) for place in shared)
    return f"input and output are the same loopback channels ({channels} of '{sink}'), {_ADVICE}"


def of_ports(sources: Collection[str], sinks: Collection[str]) -> str:
    """The same for JACK ports, where a monitor port repeats its playback port."""
    for source in sources:
        fed_by = source.replace(":monitor_", ":playback_")
        if _VIRTUAL.search(source):
            fed_by = fed_by.replace(":capture_", ":playback_")
        if fed_by in sinks:
            return f"the input {source} is a loopback of the output {fed_by}, {_ADVICE}"
    return ""
