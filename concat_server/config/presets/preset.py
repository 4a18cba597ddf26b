"""Presets: a corpus and the parameters to play it with."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from concat_server.config.knobs import (
    LAYER,
    MASTER,
    Knobs,
    is_among,
    is_layered,
    is_mute,
    knob,
    layer_of,
)
from concat_server.config.mutes import KINDS, Rules
from concat_server.config.presets.answers import Answers, read_answers
from concat_server.config.presets.corpus_list import (
    Entry,
    entries_of,
    find_layers,
    read_entries,
    read_takes,
)
from concat_server.config.presets.layer_settings import read_layers
from concat_server.config.presets.listing import SUFFIXES, listing_of, name_of, named
from concat_server.config.presets.modulation import Route, read_modulation
from concat_server.config.presets.mute_lists import read_rules
from concat_server.config.syntax.document import Item, check_version, read_document
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.text_and_numbers import Text, read_text
from concat_server.config.syntax.yaml_parser import compose
from concat_server.corpus.paths import expand
from concat_server.corpus.sources import MAIN_LAYER, Layer, Sample, Source, Stamp, stamp_of
from concat_server.engine.parameters import MAX_LAYERS, Parameter, Value
from concat_server.errors import ConcatError, suggestion

VERSION = 1
KEYS = (
    "version",
    "extends",
    "corpus",
    "takes",
    *KINDS,
    "answers",
    "layers",
    "params",
    "modulation",
)
MAX_ANCESTORS = 8


@dataclass(frozen=True)
class Preset:
    name: str
    layers: Sequence[Layer] = ()  # None at all if it holds parameters only.
    values: Mapping[str, Value] = field(default_factory=dict)  # Its layers' included.
    modulation: tuple[Route, ...] = ()
    documents: Mapping[Path, Stamp] = field(default_factory=dict)  # Its file, then its parents'.
    borrowed: str = ""  # The preset that sounded before it, if its layers are that one's.
    warnings: Sequence[str] = ()
    missing: Sequence[str] = ()  # Those of the warnings that are errors anywhere but on stage.
    takes: Sequence[Layer] = ()  # Saved with it. Each stands in for any layer of its name.
    text: Text | None = field(default=None, compare=False, repr=False)  # Its file, as it was read.
    flags: Mapping[str, Value] = field(
        default_factory=dict, compare=False
    )  # By --set: for layers, mutes.
    rules: Mapping[str, Rules] = field(default_factory=dict)  # Its `mute:` and `solo:`, if given.
    answers: Answers | None = None  # Likewise.

    @property
    def path(self) -> Path | None:
        return next(iter(self.documents), None)

    @property
    def params(self) -> dict[str, Value]:
        """Its values for the fixed parameters."""
        return {name: value for name, value in self.values.items() if not is_layered(name)}

    @property
    def lender(self) -> str:
        """The name of the preset that its layers come from."""
        return self.borrowed or self.name

    @property
    def sounding(self) -> tuple[Layer, ...]:
        """Its layers, with its takes in their places."""
        return by_name(self.layers, self.takes)

    @property
    def samples(self) -> list[Sample]:
        return [sample for layer in (*self.layers, *self.takes) for sample in layer.samples]

    @property
    def can_sound(self) -> bool:
        return any(layer.can_sound for layer in self.sounding)

    def is_current(self) -> bool:
        """Whether its YAML files are as they were when it was read."""
        return all(stamp_of(path) == stamp for path, stamp in self.documents.items())

    def after(self, sounding: "Preset") -> "Preset":
        """With the sounding corpus, if it has none of its own."""
        if self.layers:
            return self
        return replace(
            self, layers=sounding.layers, takes=by_name(sounding.takes, self.takes),
            borrowed=sounding.lender, warnings=sounding.warnings, missing=sounding.missing,
        )  # fmt: skip

    def with_values(self, values: Mapping[str, Value]) -> "Preset":
        return replace(self, values=_merged(self.values, values))


class _File(NamedTuple):
    text: Text
    fields: dict[str, Item]


def read_preset(path: Path, *, forgiving: bool = False) -> Preset:
    """Reads the file and those that it extends, and finds its samples.

    If `forgiving`, a source that is not there is only a warning, so long as another is.
    """
    documents: dict[Path, Stamp] = {}
    lineage = _lineage(path.absolute(), documents)

    def nearest(key: str) -> int | None:
        return next((n for n, file in enumerate(lineage) if key in file.fields), None)

    values, routes = _values_of(lineage), nearest("modulation")
    modulation = () if routes is None else read_modulation(lineage[routes].fields["modulation"])
    owner = nearest("corpus")
    # Those further up speak of a corpus that was replaced.
    heirs = [file.fields for file in (lineage if owner is None else lineage[: owner + 1])]
    rules = {k: read_rules(fields[k]) for fields in reversed(heirs) for k in KINDS if k in fields}
    answers = next((read_answers(x["answers"]) for x in heirs if "answers" in x), None)
    if owner is None and not values and not rules and routes is None and answers is None:
        raise ConcatError(f"{path}:1: a preset needs 'corpus:', 'params:' or 'extends:'")
    text = lineage[0].text
    preset = Preset(
        name_of(path), (), values, modulation, documents, text=text, rules=rules, answers=answers
    )
    takes = {
        entry[0]: entry
        for fields in reversed(heirs)
        for entry in (read_takes(fields["takes"]) if "takes" in fields else ())
    }
    if owner is None:
        return _with_samples(preset, [], [*takes.values()], forgiving)
    entries = read_entries(heirs[owner]["corpus"])
    if len(names := {name: None for name, _, _ in (*entries, *takes.values())}) > MAX_LAYERS:
        raise heirs[owner]["corpus"].error(f"a preset may have {MAX_LAYERS} layers, with its takes")
    for item, name in (pair for fields in heirs for pair in _knobs_named(fields)):
        with item.blamed():
            check_layer(knob(name).name if is_layered(name) else name, names)
    return _with_samples(preset, entries, [*takes.values()], forgiving)


def read_again(preset: Preset, *, forgiving: bool = False) -> Preset:
    """The preset as its files and sample folders are now."""
    forgiving |= bool(preset.missing)
    fresh = read_preset(preset.path, forgiving=forgiving) if preset.path else preset
    if preset.path and fresh.layers:
        return replace(fresh, name=preset.name)
    takes = entries_of(by_name(preset.takes, fresh.takes))
    fresh = replace(fresh, name=preset.name, borrowed=preset.lender if preset.path else "")
    return _with_samples(fresh, entries_of(preset.layers), takes, forgiving)


def renamed(preset: Preset, path: Path, new: Path) -> Preset:
    """As it is known once that file, which may be its own, a parent or its lender, has moved."""
    documents = {new if known == path else known: at for known, at in preset.documents.items()}
    if (text := preset.text) and [*preset.documents][1:2] == [path]:
        text = text._replace(text=with_value(text.text, path, ["extends"], name_of(new)))
    return replace(
        preset, text=text, documents=documents,
        name=name_of(new) if preset.path == path else preset.name,
        borrowed=name_of(new) if preset.borrowed == name_of(path) else preset.borrowed,
    )  # fmt: skip


def parent_of(path: Path, *, within: Path | None = None) -> Path | None:
    """The file that this one extends, or would if it lay `within` that folder."""
    item = read_document(path).fields(KEYS).get("extends")
    return _parent(replace(item, path=(within or path.parent) / path.name)) if item else None


def values_in(path: Path) -> tuple[dict[str, Value], bool]:
    """Its values, and whether it has a corpus. This is quick, as it looks for no sample."""
    lineage = _lineage(path.absolute(), {})
    return _values_of(lineage), any("corpus" in file.fields for file in lineage)


def preset_of_paths(paths: Sequence[str]) -> Preset:
    """The preset that `--corpus` stands for."""
    place = Path(paths[0])
    while "*" in place.name:
        place = place.parent
    entries: list[Entry] = [(MAIN_LAYER, Source(path), None) for path in paths]
    return _with_samples(Preset(name_of(place) or "corpus"), entries, [], forgiving=False)


def by_name(*groups: Iterable[Layer]) -> tuple[Layer, ...]:
    """A later layer stands in for an earlier one of its name, unless it is empty."""
    layers: dict[str, Layer] = {}
    for layer in (layer for group in groups for layer in group):
        if layer.samples or layer.name not in layers:
            layers[layer.name] = layer
    return tuple(layers.values())


def _with_samples(
    preset: Preset, entries: Sequence[Entry], takes: Sequence[Entry], forgiving: bool
) -> Preset:
    corpus, kept = find_layers(entries), find_layers(takes)
    preset = replace(
        preset, layers=corpus.layers, takes=kept.layers, warnings=corpus.warnings + kept.warnings,
        missing=corpus.missing + kept.missing,
    )  # fmt: skip
    if (preset.missing and not forgiving) or (entries and not preset.can_sound):
        raise ConcatError((*preset.missing, *preset.warnings)[0])
    return preset


def check_layer(name: str, layers: Iterable[str]) -> None:
    """Refuses a knob of a layer that is not among `layers`."""
    if not is_among(name, known := dict.fromkeys(layers)):
        layer = layer_of(name)
        raise ConcatError(f"no layer '{layer}' in this corpus{suggestion(layer, known)}")


def _values_of(lineage: Sequence[_File]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for _, fields in reversed(lineage):
        given = fields["params"].params(_preset_knob) if "params" in fields else {}
        layered = read_layers(fields["layers"]) if "layers" in fields else {}
        for name in given.keys() & layered.keys():
            raise fields["layers"].error(f"{name} is given twice: here, and under 'params:'")
        values = _merged(values, given | layered)
    return values


def _preset_knob(name: str) -> Parameter:
    if is_mute(name):
        raise ConcatError(f"in a preset, list files under '{name[:4]}:', beside 'params:'")
    if name == MASTER:
        raise ConcatError(f"no preset moves {MASTER}; use output_gain, or set it in the rig file")
    return knob(name)


def _knobs_named(fields: Mapping[str, Item]) -> list[tuple[Item, str]]:
    routes = fields["modulation"].entries() if "modulation" in fields else []
    keys = [key for key, _ in fields["params"].pairs()] if "params" in fields else []
    keys += [to for route in routes for key, to in route.pairs() if key.text() == "to"]
    layers = [key for key, _ in fields["layers"].pairs()] if "layers" in fields else []
    return [(key, key.text()) for key in keys] + [(key, LAYER + key.text()) for key in layers]


def _merged(values: Mapping[str, Value], over: Mapping[str, Value]) -> dict[str, Value]:
    """As if the knobs were turned in that order, so `fit` frees an inherited `temperature`."""
    knobs = Knobs().changed(values).changed(over)
    return {name: knobs[name] for name in {**values, **over}}


def _lineage(path: Path, documents: dict[Path, Stamp]) -> list[_File]:
    """This file, then each that it extends. Notes them all in `documents`."""
    documents[path] = stamp_of(path)
    text = read_text(path)
    document = Item(compose(text.text, path), path)
    check_version(document, VERSION)
    file = _File(text, document.fields(KEYS))
    if not (item := file.fields.get("extends")):
        return [file]
    parent = _parent(item)
    if os.path.realpath(parent) in map(os.path.realpath, documents):
        circle = " extends ".join(map(name_of, [*documents, parent]))
        raise item.error(f"presets extend each other in a circle: {circle}")
    if len(documents) > MAX_ANCESTORS:
        raise item.error(f"'extends' may go {MAX_ANCESTORS} presets deep")
    return [file, *_lineage(parent, documents)]


def _parent(item: Item) -> Path:
    place = item.location()
    with item.blamed():
        if place.suffix.lower() not in SUFFIXES:
            return named(place.name, listing_of(place.parent), place.parent)
        if len(found := expand(place, set())) != 1:
            raise ConcatError(f"no such preset file: {place}")
        return found[0]
