"""Finds settings with which nothing can be heard, whatever the input."""

from collections.abc import Collection, Mapping, Sequence

from concat_server.config.knobs import LAYER, Knobs, is_mute
from concat_server.config.mutes import FileNames
from concat_server.config.presets.preset import Preset
from concat_server.corpus.sources import MAIN_LAYER
from concat_server.engine.parameters import PARAMETERS


def why_silent(
    preset: Preset,
    knobs: Knobs,
    usable: Mapping[str, Sequence[str]],
    automated: Collection[str] = (),
) -> str:
    """The cause, or nothing if it can sound. `usable` has the files of each layer with any."""
    moved = {route.to for route in preset.modulation if route.depth} | {*automated}
    causes = [_of_layer(layer, knobs, moved, usable) for layer in usable or [MAIN_LAYER]]
    return causes[0] if all(causes) else ""


def _of_layer(
    layer: str, knobs: Knobs, moved: Collection[str], usable: Mapping[str, Sequence[str]]
) -> str:
    settings = knobs.of_layer(layer)

    def is_stuck(name: str, value: float) -> bool:
        own = f"{LAYER}{layer}/{name}"
        held = getattr(settings, name) if name in PARAMETERS else knobs[name]
        return held == value and name not in moved and own not in moved

    if is_stuck("panic", 1):
        return "panic is 1"
    if is_stuck(f"{LAYER}{layer}/mute", 1):
        return f"the layer '{layer}' is muted"
    if settings.bypass:
        return ""
    if is_stuck("output_gain", lowest := PARAMETERS["output_gain"].low):
        return f"output_gain is {lowest:g} dB"
    if not is_stuck("mix", 1):
        return ""
    if usable and is_stuck(LAYER + layer, 0):
        down = [LAYER + name for name in usable if is_stuck(LAYER + name, 0)]
        which = "every" if len(down) == len(usable) else "a"
        return f"{which} layer that has sound is at 0 ({', '.join(down)})"
    names = FileNames([file for files in usable.values() for file in files])
    if usable and knobs.mutes.silenced(names).all() and not any(map(is_mute, moved)):
        return "every file is muted"
    if not is_stuck("drone", 0):
        return ""
    is_shut = is_stuck("gate", 0) and settings.input_gain <= 0
    return "gate is 0 dB, which no input passes" if is_shut else ""


def misgivings(
    preset: Preset,
    knobs: Knobs,
    usable: Mapping[str, Sequence[str]],
    name: str,
    automated: Collection[str] = (),
) -> list[str]:
    """A line for each mute that matches nothing, and one if it can only be silent."""
    names = FileNames([file for files in usable.values() for file in files])
    lines = [f"{name}: {stray}" for stray in knobs.mutes.strays(names)] if usable else []
    if preset.answers and not any(knobs.of_layer(x).one_shot for x in usable or [MAIN_LAYER]):
        lines.append(f"{name}: its answers are heard only with 'one_shot: 1'")
    cause = why_silent(preset, knobs, usable, automated)
    return [*lines, f"{name} can only be silent: {cause}"] if cause else lines
