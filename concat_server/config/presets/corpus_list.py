"""A preset's `corpus:` list: its sources, gathered into layers."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from concat_server.config.knobs import layer_name
from concat_server.config.syntax.document import Item
from concat_server.corpus.sources import (
    LIVE_LAYER,
    MAIN_LAYER,
    EmptySourceError,
    Layer,
    Sample,
    Source,
    Survey,
    find_samples,
)
from concat_server.engine.parameters import MAX_LAYERS, MAX_ROLLING_S, MAX_SHIFT_SEMITONES
from concat_server.errors import ConcatError

MAX_GAIN_DB = 48
MAX_SHIFTS = 48
_MAX_S = 10**6
KEYS = (
    "path",
    "layer",
    "include",
    "exclude",
    "start",
    "end",
    "gain",
    "normalise",
    "pitch_shifts",
    "rolling",
)

# A layer's name, a source if it has one, and the line to blame if there is one.
Entry = tuple[str, Source | None, Item | None]


def read_entries(corpus: Item) -> list[Entry]:
    entries = [(*_entry(item), item) for item in corpus.entries()]
    if not any(source for _, source, _ in entries):
        raise corpus.error("'corpus:' needs a file, folder or glob")
    if len({name for name, _, _ in entries}) > MAX_LAYERS:
        raise corpus.error(f"a preset may have {MAX_LAYERS} layers")
    for name, source, item in entries:
        if source and source.rolling_s and sum(name == other for other, _, _ in entries) > 1:
            raise item.error(f"a rolling layer holds nothing else; rename this one from '{name}'")
    return list(entries)


def entries_of(layers: Sequence[Layer]) -> list[Entry]:
    return [(layer.name, source, None) for layer in layers for source in layer.sources or [None]]


def read_takes(takes: Item) -> list[Entry]:
    """A preset's `takes:`, which gives a file, or nothing, for each of some layers."""
    entries: list[Entry] = []
    for key, item in takes.pairs():
        text = key.text()
        with key.blamed():
            name = layer_name(text)
        is_none = item.node.tag == "tag:yaml.org,2002:null"
        source = None if is_none else Source(item.path_text(), folder=item.path.parent)
        entries.append((name, source, item))
    return entries


class Found(NamedTuple):
    layers: tuple[Layer, ...]
    warnings: tuple[str, ...]  # One for each source that has no samples.
    missing: tuple[str, ...]  # Those of them that are not there at all.


def find_layers(entries: Sequence[Entry]) -> Found:
    found: dict[str, tuple[list[Source], list[Sample], Survey]] = {}
    warnings, missing = [], []
    for name, source, item in entries:
        sources, samples, survey = found.setdefault(name, ([], [], Survey()))
        if not source:
            continue
        sources.append(source)
        try:
            samples += find_samples([source], survey)
        except ConcatError as error:
            warnings.append(str(item.error(str(error)) if item else error))
            missing += [] if isinstance(error, EmptySourceError) else warnings[-1:]
    layers = tuple(
        Layer(
            name, tuple(sources), tuple(dict.fromkeys(samples)), frozenset(survey.folders),
            sorted(survey.strangers),
        )
        for name, (sources, samples, survey) in found.items()
    )  # fmt: skip
    return Found(layers, tuple(warnings), tuple(missing))


def _entry(item: Item) -> tuple[str, Source | None]:
    if not item.is_mapping:
        return MAIN_LAYER, Source(item.path_text(), folder=item.path.parent)
    fields, layer = item.fields((*KEYS, "normalize")), MAIN_LAYER
    if "normalize" in fields and "normalise" in fields:
        raise fields["normalize"].error("'normalise' is given twice")
    if "layer" in fields:
        text = fields["layer"].text()
        with fields["layer"].blamed():
            layer = layer_name(text)
    if "rolling" in fields:
        for key in fields.keys() - {"rolling", "layer"}:
            raise fields[key].error(f"a rolling layer is the input, so it takes no '{key}'")
        source = Source("", rolling_s=fields["rolling"].number(1, MAX_ROLLING_S, "s"))
        return layer if "layer" in fields else LIVE_LAYER, source
    if "path" not in fields:
        if fields.keys() == {"layer"}:
            return layer, None
        raise item.error("a corpus entry needs 'path:'")
    given: dict[str, Any] = {
        _READERS[key][0]: _READERS[key][1](value)
        for key, value in fields.items()
        if key in _READERS
    }
    source = Source(fields["path"].path_text(), folder=item.path.parent, **given)
    if source.end_s is not None and source.end_s <= source.start_s:
        raise fields["end"].error("'end' must come after 'start'")
    return layer, source


def _patterns(item: Item) -> tuple[str, ...]:
    return tuple(entry.path_text() for entry in item.entries())


def _seconds(item: Item) -> float:
    return item.number(0, _MAX_S, "s")


def _shifts(item: Item) -> tuple[float, ...]:
    shifts = item.entries()
    glued = [shift.follows(r"\d,") and shift.text()[0].isdigit() for shift in shifts]
    is_lone = shifts == [item] and re.fullmatch(r"[+-]?[1-9]\d*,\d+", item.text())
    if is_lone or (any(glued) and any(shift.follows(", +") for shift in shifts)):
        raise item.error("a comma here could be a decimal or part two shifts; write [0.5, 2]")
    if len(shifts) > MAX_SHIFTS:
        raise item.error(f"a source may have {MAX_SHIFTS} pitch shifts")
    limit = MAX_SHIFT_SEMITONES
    return tuple(shift.number(-limit, limit, "semitones") for shift in shifts)


# Each key's field of `Source`, and its reader.
_READERS: dict[str, tuple[str, Any]] = {
    "include": ("include", _patterns),
    "exclude": ("exclude", _patterns),
    "start": ("start_s", _seconds),
    "end": ("end_s", _seconds),
    "gain": ("gain_db", lambda item: item.number(-MAX_GAIN_DB, MAX_GAIN_DB, "dB")),
    "normalise": ("normalise", Item.flag),
    "normalize": ("normalise", Item.flag),
    "pitch_shifts": ("pitch_shifts", _shifts),
}
