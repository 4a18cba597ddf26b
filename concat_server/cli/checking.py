"""Finds what would go wrong with a preset or a rig file, without playing it."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from concat_server.audio.latency import least_fixed_ms
from concat_server.config.knobs import Knobs, layer_of
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset
from concat_server.config.presets.silence import misgivings
from concat_server.config.rig.rig import Rig, read_rig
from concat_server.corpus.decoding.decode import open_stream
from concat_server.corpus.segments import SILENCE
from concat_server.corpus.sources import Sample, passed_over
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError

Warn = Callable[[str], None]
_USUAL_RATE = 48_000


def checked_rig(path: Path) -> Rig:
    """The rig file, if every preset and sound that it names is there."""
    rig = read_rig(path)
    for fault in rig_faults(rig):
        raise ConcatError(f"{path}: {fault}")
    return rig


def rig_faults(rig: Rig) -> Iterator[str]:
    presets = None
    try:
        presets = PresetFolder(rig.presets, rig.set_list)
    except ConcatError as error:
        yield str(error)
    for name in dict.fromkeys(filter(None, (*rig.set_list, rig.preset, *rig.morph))):
        try:
            presets and presets.path(name)
        except ConcatError as error:
            yield str(error)
    played = rig.audio.input if rig.audio.backend == "file" else None
    for key, file in (("loop", rig.audio.loop), ("input", played)):
        try:
            if file:
                _listen(Sample(Path(file)))
        except ConcatError as error:
            yield f"'{key}:' {error}"


def too_late(rig: Rig, presets: Mapping[str, Preset | None]) -> Iterator[str]:
    fixed_ms = rig.audio.latency_ms or math.inf
    for name, preset in presets.items():
        knobs = Knobs().changed(rig.params).changed(preset.values if preset else {})
        layers = [layer.name for layer in preset.sounding] if preset else []
        needed_ms = max(least_fixed_ms(knobs.of_layer(x), rig.audio) for x in layers or [""])
        if needed_ms > fixed_ms:
            yield f"'{name}' needs 'latency_ms: {math.ceil(needed_ms)}', not {fixed_ms:g}"


def strays(rig: Rig, presets: Mapping[str, Preset | None]) -> Iterator[str]:
    for name, preset in presets.items():
        values = preset.values if preset else {}
        layers = dict.fromkeys(filter(None, map(layer_of, values)))
        for stray in Knobs().changed(values).strays(layers, rig.audio.groups):
            yield f"in '{name}', {stray}"


def check_sound(preset: Preset, base: Mapping[str, Value], warn: Warn) -> int:
    """Gives the number of samples that can be played. Raises if it has a corpus, and none can."""
    usable, faults = {}, {}
    for layer in preset.sounding:
        for sample in layer.samples:
            try:
                for remark in _listen(sample) if not sample.semitones else ():
                    warn(remark)
            except ConcatError as error:
                faults[sample.path] = str(error)
        files = [str(sample.path) for sample in layer.samples if sample.path not in faults]
        if files or layer.rolling_s:
            usable[layer.name] = files or [layer.name]
    if preset.layers and not usable:
        place, cause = preset.path or preset.name, next(iter(faults.values()))
        raise ConcatError(f"{place}: the corpus has no usable sound: {cause}")
    for warning in filter(None, (*preset.warnings, *faults.values(), passed_over(preset.layers))):
        warn(warning)
    knobs = Knobs().changed(base).changed(preset.values).with_rules(preset.rules)
    if not preset.layers:
        usable = {}
    for line in misgivings(preset, knobs, usable, str(preset.path or preset.name)):
        warn(line)
    if preset.answers:
        from concat_server.config.presets.lessons import faults_of  # It brings in the engine.

        for line in faults_of(preset.answers, usable, knobs.settings, _USUAL_RATE):
            warn(line)
    return sum(map(len, usable.values()))


def _listen(sample: Sample) -> list[str]:
    """Reads only as far as the first sound, so it may miss damage that `prepare` finds."""
    with open_stream(sample.path, sample.start_s, sample.end_s) as stream:
        if not any(np.ptp(block, axis=0).max() >= 2 * SILENCE for block in stream.blocks):
            raise ConcatError(f"{sample.path} is silent")
    return stream.remarks
