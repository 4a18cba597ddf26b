"""Finds settings with which nothing can be heard, whatever the input."""

from collections.abc import Iterable

from concat_server.config.knobs import LAYER, Knobs
from concat_server.config.presets.preset import Preset
from concat_server.engine.parameters import PARAMETERS


def why_silent(preset: Preset, knobs: Knobs, usable: Iterable[str]) -> str:
    """The cause, or nothing if it can sound. `usable` names the layers that have sound."""
    settings, moved = knobs.settings, {route.to for route in preset.modulation if route.depth}

    def is_stuck(name: str, value: float) -> bool:
        return knobs[name] == value and name not in moved

    if is_stuck("panic", 1):
        return "panic is 1"
    if settings.bypass:
        return ""
    if is_stuck("output_gain", lowest := PARAMETERS["output_gain"].low):
        return f"output_gain is {lowest:g} dB"
    if not is_stuck("mix", 1):
        return ""
    faders = [LAYER + name for name in usable]
    if faders and all(is_stuck(fader, 0) for fader in faders):
        return f"every layer that has sound is at 0 ({', '.join(faders)})"
    if is_stuck("gate", 0) and settings.input_gain <= 0:
        return "gate is 0 dB, which no input passes"
    return "freeze is 1, with no target to hold" if is_stuck("freeze", 1) else ""
