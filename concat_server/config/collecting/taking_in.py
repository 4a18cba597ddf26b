"""Finds the presets in a collection that has come from elsewhere."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from concat_server.config.collecting.collection import NOTE, PRESETS, RIG
from concat_server.config.presets.listing import SUFFIXES, name_of
from concat_server.config.presets.preset import KEYS, Preset, read_preset
from concat_server.config.rig.rig import rig_of
from concat_server.config.syntax.document import Item, read_document
from concat_server.errors import ConcatError


def collection_in(folder: Path) -> Path | None:
    return min((note.parent for note in folder.rglob(NOTE)), default=None)


def presets_in(collection: Path) -> list[Preset]:
    """In the order of its set list. None may name a file that is not in the collection."""
    is_of_a_rig, order = (collection / RIG).is_file() and (collection / PRESETS).is_dir(), []
    with suppress(ConcatError):
        order = [*rig_of(read_document(collection / RIG)).set_list] if is_of_a_rig else []
    folder = collection / PRESETS if is_of_a_rig else collection
    files = {name_of(x): x for x in sorted(folder.iterdir()) if x.suffix.lower() in SUFFIXES}
    names = [name for name in dict.fromkeys([*order, *files]) if name in files]
    for item in (item for file in files.values() for item in _paths_in(file)):
        path = PureWindowsPath(text := item.path_text())
        if path.anchor or ".." in path.parts or text.startswith("~"):
            raise item.error(f"'{text}' lies outside the collection; collect it again")
    if not names:
        raise ConcatError("this collection has no preset")
    return [read_preset(files[name]) for name in names]


def _paths_in(file: Path) -> Iterator[Item]:
    for key, field in read_document(file).fields(KEYS).items():
        if key == "extends":
            yield field
        elif key == "takes":
            yield from (item for _, item in field.pairs() if not item.is_empty)
        elif key in ("corpus", "answers"):
            for entry in field.entries():
                fields = (
                    {x.text(): y for x, y in entry.pairs()} if entry.is_mapping else {"path": entry}
                )
                for name in fields.keys() & {"path", "examples"}:
                    yield from fields[name].entries()
