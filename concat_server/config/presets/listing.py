"""Finds preset files by name."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path

from concat_server.corpus.paths import printable
from concat_server.errors import ConcatError, suggestion
from concat_server.system.places import own_presets, shipped
from concat_server.system.whole_change import take_back_unfinished

SUFFIXES = (".yaml", ".yml")


def name_of(path: Path) -> str:
    return unicodedata.normalize("NFC", printable(path.stem))


def listing_of(folder: Path) -> list[Path]:
    """In name order. The shipped presets show through the user's own folder, and no other."""
    is_own = folder == own_presets()
    try:
        paths = [] if is_own and not folder.exists() else [*folder.iterdir()]
    except OSError as error:
        raise ConcatError(f"cannot read {folder}: {error.strerror}") from error
    if take_back_unfinished(paths):
        return listing_of(folder)
    paths = [p for p in paths if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
    if is_own:
        saved = {*map(name_of, paths)}
        paths += [path for path in listing_of(shipped("presets")) if name_of(path) not in saved]
    return sorted(paths, key=lambda path: (name_of(path).casefold(), path.name))


def named(name: str, listing: Sequence[Path], folder: Path) -> Path:
    name = unicodedata.normalize("NFC", name)
    found = [path for path in listing if name_of(path) == name]
    if not found:
        raise ConcatError(
            f"no preset '{name}' in {folder}{suggestion(name, map(name_of, listing))}"
        )
    if len(found) > 1:
        raise ConcatError(f"'{name}' could be {found[0]} or {found[1].name}; rename one")
    return found[0]
