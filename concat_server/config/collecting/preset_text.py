"""A preset's text for a collection. It keeps its comments, and takes in what it extended."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from concat_server.config.collecting.sound_places import Repointer, SoundPlaces
from concat_server.config.knobs import is_among, knob
from concat_server.config.presets.answers import Answer, fields_of
from concat_server.config.presets.params_editing import spelled, with_params, with_rules
from concat_server.config.presets.preset import VERSION, Preset
from concat_server.config.presets.writing_out import corpus_fields, route_fields
from concat_server.config.syntax.editing import spelled_out, with_value
from concat_server.config.syntax.text_and_numbers import MAX_BYTES
from concat_server.config.syntax.yaml_parser import compose
from concat_server.corpus.sources import Layer, Source
from concat_server.errors import ConcatError

FilesOf = Mapping[Source, Sequence[Path]]  # For each source that is copied.
_STAND_IN = "a_list_goes_here"


def collected_text(
    preset: Preset, files: FilesOf, places: SoundPlaces, warn: Callable[[str], None]
) -> str:
    own = (sample.path for sample in preset.samples)
    patterns = Repointer(own if preset.layers else places.of, places)
    layers = [layer.name for layer in preset.sounding]

    def is_kept(name: str) -> bool:
        return not preset.layers or is_among(name, layers)

    def moved(layer: Layer) -> Layer:
        sources = (places.sources_for(x, files[x]) if x in files else [x] for x in layer.sources)
        return Layer(layer.name, tuple(one for some in sources for one in some))

    def take_of(layer: Layer) -> str | None:
        for source in layer.sources:
            if source not in files:
                return source.path
            return str(places.folder_of(files[source])) if files[source] else None
        return None

    def carried(answer: Answer) -> Answer:
        play, *more = patterns.patterns_for(answer.play) or [answer.play]
        if more:
            warn(f"in {preset.name}, the answer '{answer.play}' now plays only {play}")
        examples = tuple(one for one in answer.examples if one.path in places.of)
        return replace(answer, play=play, examples=examples)

    lists = {"corpus": corpus_fields([*map(moved, preset.layers)], Path().absolute())}
    answers = tuple(map(carried, preset.answers or ()))
    lists["answers"] = fields_of(answers, lambda example: str(places.of[example.path]))
    routes = [route_fields(route) for route in preset.modulation if is_kept(route.to)]
    values = {n: knob(n).coerce(spelled(v)) for n, v in preset.values.items() if is_kept(n)}
    rules = {
        kind: tuple((new, is_on) for old, is_on in some for new in patterns.patterns_for(old))
        for kind, some in preset.rules.items()
    }
    takes, path = {take.name: take_of(take) for take in preset.takes}, preset.path or Path()

    def edited(text: str, *, is_whole: bool) -> str:
        text = with_value(text, path, ["version"], VERSION)
        for key, value in (("extends", None), ("takes", takes or None)):
            text = with_value(text, path, [key], value)
        for key, entries in (lists | ({} if is_whole else {"modulation": routes})).items():
            text = _with_entries(text, path, key, entries)
        return with_rules(text if is_whole else with_params(text, values, path), rules, path)

    typed, text = re.sub(r"\r\n?", "\n", preset.text.text if preset.text else ""), ""
    with suppress(ConcatError):  # Its layout may be one that cannot be edited.
        text = edited(typed, is_whole=len(preset.documents) == 1)
    if len((text := text or edited("", is_whole=False)).encode()) > MAX_BYTES:
        raise ConcatError(f"{path} would have to list too many files; give their folders instead")
    return text


def _with_entries(text: str, path: Path, key: str, entries: Sequence[Any]) -> str:
    """With a line for each."""
    if entries:
        lines = "".join(f"\n  - {spelled_out(entry)}" for entry in entries)
        text = with_value(text, path, [key], _STAND_IN).replace(f" {_STAND_IN}", lines)
        compose(text, path)
    return text
