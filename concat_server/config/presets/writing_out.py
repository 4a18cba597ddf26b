"""Spells out a preset from memory, for a folder where its own text would not mean the same."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from concat_server.config.presets.modulation import Route
from concat_server.config.presets.preset import VERSION, Preset
from concat_server.corpus.paths import located
from concat_server.corpus.sources import BUILTIN, MAIN_LAYER, Layer, Source

_MOST_STEPS_UP = 2


def written_out(preset: Preset, folder: Path) -> str:
    """Its corpus and its modulation. It extends nothing, so no other file need stay in place."""
    fields: dict[str, Any] = {"version": VERSION}
    fields["corpus"] = corpus_fields(preset.layers, folder)
    if preset.modulation:
        fields["modulation"] = [*map(route_fields, preset.modulation)]
    return yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, width=10_000)


def corpus_fields(layers: Sequence[Layer], folder: Path) -> list[dict[str, Any]]:
    return [
        ({} if layer.name == MAIN_LAYER and source and source.path else {"layer": layer.name})
        | (_source_fields(source, folder) if source else {})
        for layer in layers
        for source in layer.sources or [None]
    ]


def route_fields(route: Route) -> dict[str, Any]:
    usual = asdict(Route(""))
    return {key: value for key, value in asdict(route).items() if value != usual[key]}


def path_from(folder: Path, path: Path, *, may_go_up: bool = False) -> str:
    """Relative where the two are likely to move together, as within a rig's folder."""
    if path.is_relative_to(folder):
        return path.relative_to(folder).as_posix()
    real, start = Path(os.path.realpath(path)), Path(os.path.realpath(folder))
    for steps, above in enumerate(start.parents[: _MOST_STEPS_UP * may_go_up], 1):
        if real.is_relative_to(above) and above.parent != above:
            return "../" * steps + real.relative_to(above).as_posix()
    return path.as_posix()


def _source_fields(source: Source, folder: Path) -> dict[str, Any]:
    if source.rolling_s:
        return {"rolling": source.rolling_s}
    path = source.path
    if not path.startswith((BUILTIN, "~")):
        place = located(path, source.folder.absolute())
        path = path_from(folder, place, may_go_up=not Path(path).is_absolute())
    given = {
        "include": list(source.include), "exclude": list(source.exclude), "start": source.start_s,
        "end": source.end_s, "gain": source.gain_db, "pitch_shifts": list(source.pitch_shifts),
    }  # fmt: skip
    fields = {"path": path} | {key: value for key, value in given.items() if value}
    return fields if source.normalise else fields | {"normalise": False}
