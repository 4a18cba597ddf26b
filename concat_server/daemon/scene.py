"""What a preset becomes on stage: its knobs' values, and its layers with any sampled takes."""

from collections.abc import Mapping
from dataclasses import replace

from concat_server.config.knobs import LAYER, Knobs, knob
from concat_server.config.presets.params_editing import spelled
from concat_server.config.presets.preset import Preset
from concat_server.corpus.sources import Layer
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Settings, Value
from concat_server.errors import ConcatError

_OF_THE_CORPUS = ("window", "features", "stereo")
_NEVER_ADDED = ("freeze", "bypass", "panic")  # A preset that came in with one on would not play.


def entrance(preset: Preset, base: Settings, sounding: Knobs) -> Knobs:
    """The knobs as `preset` comes in. If it keeps the corpus, it keeps what goes with that."""
    knobs = Knobs(base)
    if preset.borrowed or not preset.layers:
        knobs = knobs.changed({**sounding.faders, **{n: sounding[n] for n in _OF_THE_CORPUS}})
    return knobs.changed(preset.values)


def edits(before: Preset, after: Preset, base: Settings) -> dict[str, Value]:
    """The values that an edit changed. Other knobs stay where the performer left them."""
    knobs = Knobs(base).changed(after.values)
    changes = knobs.since(Knobs(base).changed(before.values))
    changes |= {name: knobs[name] for name in after.values.keys() - before.values.keys()}
    # A level that the file no longer names stays put, as it does when another preset comes in.
    return {n: v for n, v in changes.items() if n in after.values or not knob(n).desk}


def to_save(preset: Preset, knobs: Knobs, launch: Settings) -> dict[str, Value]:
    """What `preset` lacks to sound like this, here or on a rig with other defaults."""
    faders = [LAYER + layer.name for layer in preset.layers]
    names = [n for n in (*PARAMETERS, *faders) if n in preset.values or n not in _NEVER_ADDED]
    values: dict[str, Value] = {}
    for _ in range(2):  # Writing one value may free another that overrode it.
        saved = preset.with_values(values).values
        here, elsewhere = Knobs(launch).changed(saved), Knobs().changed(saved)
        for name in names:
            differs_elsewhere = knobs[name] != elsewhere[name] and not knob(name).desk
            if knobs[name] != here[name] or differs_elsewhere:
                values[name] = knob(name).coerce(spelled(knobs[name]))
    return values


def with_takes(preset: Preset, takes: Mapping[str, Layer]) -> list[Layer]:
    """A take stands in for the layer of its name, or else is added."""
    layers = {layer.name: layer for layer in preset.layers} | dict(takes)
    if len(layers) > MAX_LAYERS:
        raise ConcatError(f"there is no room for another layer: {MAX_LAYERS} is the limit")
    return list(layers.values())


def only_faders_of(layers: list[Layer], knobs: Knobs) -> Knobs:
    names = {LAYER + layer.name for layer in layers}
    return replace(knobs, faders={n: v for n, v in knobs.faders.items() if n in names})
