"""Presets: a corpus and the parameters to play it with."""

import os
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from concat_server.config.knobs import LAYER, Knobs, is_fader, knob
from concat_server.config.presets.corpus_list import entries_of, find_layers, read_entries
from concat_server.config.presets.modulation import Route, read_modulation
from concat_server.config.syntax.document import Item, check_version, read_document
from concat_server.corpus.paths import expand, printable
from concat_server.corpus.sources import MAIN_LAYER, Layer, Sample, Source, Stamp, stamp_of
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError, suggestion

VERSION = 1
SUFFIXES = (".yaml", ".yml")
KEYS = ("version", "extends", "corpus", "params", "modulation")
MAX_ANCESTORS = 8


@dataclass(frozen=True)
class Preset:
    name: str
    layers: Sequence[Layer] = ()  # None at all if it holds parameters only.
    values: Mapping[str, Value] = field(default_factory=dict)  # Faders' included.
    modulation: tuple[Route, ...] = ()
    documents: Mapping[Path, Stamp] = field(default_factory=dict)  # Its file, then its parents'.
    borrowed: bool = False  # Its layers are those of the preset that sounded before it.
    warnings: Sequence[str] = ()
    flags: Mapping[str, Value] = field(default_factory=dict, compare=False)  # Faders, by --set.

    @property
    def path(self) -> Path | None:
        return next(iter(self.documents), None)

    @property
    def params(self) -> dict[str, Value]:
        """Its values for the fixed parameters."""
        return {name: value for name, value in self.values.items() if not is_fader(name)}

    @property
    def samples(self) -> list[Sample]:
        return [sample for layer in self.layers for sample in layer.samples]

    def is_current(self) -> bool:
        """Whether its YAML files are as they were when it was read."""
        return all(stamp_of(path) == stamp for path, stamp in self.documents.items())

    def after(self, sounding: "Preset") -> "Preset":
        """With the sounding corpus, if it has none of its own."""
        return self if self.layers else replace(self, layers=sounding.layers, borrowed=True)

    def with_values(self, values: Mapping[str, Value]) -> "Preset":
        return replace(self, values=_merged(self.values, values))


def read_preset(path: Path) -> Preset:
    """Reads the file and those that it extends, and finds its samples."""
    documents: dict[Path, Stamp] = {}
    lineage = _lineage(path.absolute(), documents)

    def nearest(key: str) -> int | None:
        return next((n for n, fields in enumerate(lineage) if key in fields), None)

    values: dict[str, Value] = {}
    for fields in reversed(lineage):
        values = _merged(values, fields["params"].params(knob) if "params" in fields else {})
    routes = nearest("modulation")
    modulation = () if routes is None else read_modulation(lineage[routes]["modulation"])
    preset = Preset(name_of(path), (), values, modulation, documents)
    if (owner := nearest("corpus")) is None:
        if not values and routes is None:
            raise ConcatError(f"{path}:1: a preset needs 'corpus:', 'params:' or 'extends:'")
        return preset
    entries = read_entries(lineage[owner]["corpus"])
    names = [name for name, _, _ in entries]
    for fields in lineage[: owner + 1]:  # Those further up speak of a corpus that was replaced.
        for item in _faders_named(fields):
            name = item.text()
            with item.blamed():
                check_fader(knob(name).name if is_fader(name) else name, names)
    layers, warnings = find_layers(entries)
    return replace(preset, layers=layers, warnings=warnings)


def read_again(preset: Preset) -> Preset:
    """The preset as its files and sample folders are now."""
    fresh = read_preset(preset.path) if preset.path else replace(preset, layers=())
    if fresh.layers:
        return fresh
    layers, warnings = find_layers(entries_of(preset.layers))
    return replace(fresh, layers=layers, warnings=warnings, borrowed=bool(preset.path))


def preset_of_paths(paths: Sequence[str]) -> Preset:
    """The preset that `--corpus` stands for."""
    layers, warnings = find_layers([(MAIN_LAYER, Source(path), None) for path in paths])
    return Preset(name_of(Path(paths[0])) or "corpus", layers, warnings=warnings)


def name_of(path: Path) -> str:
    return unicodedata.normalize("NFC", printable(path.stem))


def check_fader(name: str, layers: Iterable[str]) -> None:
    """Refuses the fader of a layer that is not among `layers`."""
    known = dict.fromkeys(layers)
    if is_fader(name) and (layer := name.removeprefix(LAYER)) not in known:
        raise ConcatError(f"no layer '{layer}' in this corpus{suggestion(layer, known)}")


def _faders_named(fields: Mapping[str, Item]) -> list[Item]:
    routes = fields["modulation"].entries() if "modulation" in fields else []
    keys = [key for key, _ in fields["params"].pairs()] if "params" in fields else []
    return keys + [to for route in routes for key, to in route.pairs() if key.text() == "to"]


def _merged(values: Mapping[str, Value], over: Mapping[str, Value]) -> dict[str, Value]:
    """As if the knobs were turned in that order, so `fit` frees an inherited `temperature`."""
    knobs = Knobs().changed(values).changed(over)
    return {name: knobs[name] for name in {**values, **over}}


def _lineage(path: Path, documents: dict[Path, Stamp]) -> list[dict[str, Item]]:
    """The fields of this file, then of each that it extends. Notes them all in `documents`."""
    documents[path] = stamp_of(path)
    document = read_document(path)
    check_version(document, VERSION)
    fields = document.fields(KEYS)
    if not (item := fields.get("extends")):
        return [fields]
    parent = _parent(item)
    if os.path.realpath(parent) in map(os.path.realpath, documents):
        circle = " extends ".join(map(name_of, [*documents, parent]))
        raise item.error(f"presets extend each other in a circle: {circle}")
    if len(documents) > MAX_ANCESTORS:
        raise item.error(f"'extends' may go {MAX_ANCESTORS} presets deep")
    return [fields, *_lineage(parent, documents)]


def _parent(item: Item) -> Path:
    place = item.location()
    with item.blamed():
        if place.suffix.lower() not in SUFFIXES:
            return PresetFolder(place.parent).path(place.name)
        if len(found := expand(place, set())) != 1:
            raise ConcatError(f"no such preset file: {place}")
        return found[0]


def shipped_presets() -> Path:
    """Inside the package when it was installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "presets" if (package / "presets").is_dir() else package.parent / "presets"


class PresetFolder:
    """The presets on offer, looked up afresh each time so that new files count at once."""

    def __init__(self, folder: Path | None = None, set_list: Sequence[str] = ()) -> None:
        self.folder = (folder or shipped_presets()).absolute()
        self.set_list = [unicodedata.normalize("NFC", name) for name in set_list]
        if not self.folder.is_dir():
            raise ConcatError(f"no such presets folder: {self.folder}")
        for name in set_list:
            self.path(name)

    def files(self) -> dict[str, Path]:
        return {name_of(path): path for path in self._listing()}

    def names(self) -> list[str]:
        """In program-change order."""
        return list(self.set_list or self.files())

    def path(self, which: str | int) -> Path:
        """The file of a preset given by name, or by number counted from 0."""
        listing, names = self._listing(), self.names()
        name = unicodedata.normalize("NFC", str(which))
        is_number = isinstance(which, int) or (name.isdecimal() and len(name) < 9)
        is_name = name in map(name_of, listing)
        if is_number and 0 <= int(which) < len(names) and not (is_name and isinstance(which, str)):
            name = names[int(which)]
        elif is_number and not is_name:  # Controllers send a preset called 808 as a number.
            raise ConcatError(f"no preset number {which}: {self.folder} offers {len(names)}")
        found = [path for path in listing if name_of(path) == name]
        if not found:
            hint = suggestion(name, map(name_of, listing))
            raise ConcatError(f"no preset '{name}' in {self.folder}{hint}")
        if len(found) > 1:
            raise ConcatError(f"'{name}' could be {found[0]} or {found[1].name}; rename one")
        return found[0]

    def read(self, name_or_file: str) -> Preset:
        """For the command line, which unlike the network may name any file."""
        is_file = Path(name_or_file).suffix.lower() in SUFFIXES
        return read_preset(Path(name_or_file).expanduser() if is_file else self.path(name_or_file))

    def _listing(self) -> list[Path]:
        try:
            paths = [p for p in self.folder.iterdir() if p.suffix.lower() in SUFFIXES]
        except OSError as error:
            raise ConcatError(f"cannot read {self.folder}: {error.strerror}") from error
        paths.sort(key=lambda path: (name_of(path).casefold(), path.name))
        return [path for path in paths if not path.name.startswith(".")]
