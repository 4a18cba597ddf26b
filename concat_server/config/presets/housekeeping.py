"""Renames presets, and deletes them into a folder from which they can be brought back."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import listing_of, name_of, named
from concat_server.config.presets.preset import parent_of
from concat_server.config.presets.saving import file_stem, is_shipped
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.text_and_numbers import read_text
from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError
from concat_server.system import durable

DELETED_FOLDER = "deleted"


def rename(presets: PresetFolder, name: str, new: str) -> Path:
    """Those that extend it follow. Gives its new path."""
    path, new = _own_file(presets, name), file_stem(new)
    if any(folded(other) == folded(new) for other in presets.names_in_use() - {name}):
        raise ConcatError(f"there is already a preset called '{new}'")
    renamed = path.with_name(new + path.suffix)
    texts = {heir: read_text(heir) for heir in _heirs(presets, path)}
    edits = {heir: with_value(text.text, heir, ["extends"], new) for heir, text in texts.items()}
    with _naming(f"rename {path}"):
        durable.rename(path, renamed)
        for heir, text in texts.items():
            durable.write(heir, text._replace(text=edits[heir]).encode())
    return renamed


def delete(presets: PresetFolder, name: str) -> None:
    """Its samples and takes stay where they are."""
    path = _own_file(presets, name)
    if heirs := _heirs(presets, path):
        raise ConcatError(f"'{name_of(heirs[0])}' extends '{name}', and would no longer play")
    with _naming(f"delete {path}"):
        durable.make_folder(folder := presets.folder / DELETED_FOLDER)
        durable.rename(path, durable.unused(folder / path.name))


def deleted(presets: PresetFolder) -> list[str]:
    folder = presets.folder / DELETED_FOLDER
    return [*map(name_of, listing_of(folder))] if folder.is_dir() else []


def restore(presets: PresetFolder, name: str) -> str:
    """Gives the name that it has now, which differs if its own has been taken."""
    folder = presets.folder / DELETED_FOLDER
    path = named(name, listing_of(folder), folder)
    new = presets.folder / path.name
    if any(
        folded(name_of(x)) == folded(name) and not is_shipped(x) for x in presets.files().values()
    ):
        new = new.with_stem(presets.unused_name(name))
    with _naming(f"bring back {path}"):
        durable.rename(path, new)
    return name_of(new)


def _own_file(presets: PresetFolder, name: str) -> Path:
    if is_shipped(path := named(name, listing_of(presets.folder), presets.folder)):
        raise ConcatError(
            f"'{name}' is built in; save it under another name, or leave it off the set list"
        )
    return path


def _heirs(presets: PresetFolder, path: Path) -> list[Path]:
    heirs = []
    for other in presets.files().values():
        with suppress(ConcatError):
            if (parent := parent_of(other)) and os.path.realpath(parent) == os.path.realpath(path):
                heirs.append(other)
    return heirs


@contextmanager
def _naming(deed: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConcatError(f"cannot {deed}: {error.strerror}") from error
