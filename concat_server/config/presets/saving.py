"""Saves the knobs as a preset: whole or not at all, and never over another by accident."""

import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from concat_server.config.presets.params_editing import with_params
from concat_server.config.presets.preset import SUFFIXES, VERSION, Preset, PresetFolder
from concat_server.config.syntax.text_and_numbers import Text, read_text
from concat_server.corpus.paths import folded, located
from concat_server.corpus.sources import BUILTIN, MAIN_LAYER, Source
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError


def save(preset: Preset, values: Mapping[str, Value]) -> Path:
    """Into the preset's own file."""
    if not (path := preset.path):
        raise ConcatError(f"'{preset.name}' has no file yet; use save_as with a name")
    _store(path, read_text(path), values, replace=True)
    return path


def save_as(
    preset: Preset, values: Mapping[str, Value], presets: PresetFolder, name: str, overwrite: bool
) -> Path:
    """As a preset in the folder that plays what `preset` does."""
    name = _file_stem(name)
    # Names that differ only in case are one file on a Mac, where this folder may end up.
    there = next((p for n, p in presets.files().items() if folded(n) == folded(name)), None)
    if there and not overwrite:
        raise ConcatError(f"{there} exists; to replace it, send save_as {name} overwrite")
    if there and there == preset.path:
        return save(preset, values)
    if there and os.path.realpath(there) in map(os.path.realpath, preset.documents):
        raise ConcatError(f"cannot replace {there}: '{preset.name}' extends it")
    if preset.path and preset.path.parent == presets.folder and not preset.borrowed:
        text = read_text(preset.path)
    else:
        text = Text(_written_out(preset, presets.folder))
    path = there or presets.folder / f"{name}.yaml"
    _store(path, text, values, replace=bool(there))
    return path


def _file_stem(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    if name.lower().endswith(SUFFIXES):
        name = name.rpartition(".")[0]
    if not re.fullmatch(r'[^./\\:*?"<>|][^/\\:*?"<>|]{0,59}', name) or not name.isprintable():
        raise ConcatError(
            f"a preset cannot be called {name!r}: use up to 60 characters, "
            'no dot at the start and none of / \\ : * ? " < > |'
        )
    return name


def _written_out(preset: Preset, folder: Path) -> str:
    """For a preset whose own text would not mean the same in `folder`."""
    fields: dict[str, Any] = {"version": VERSION}
    if preset.path:
        fields["extends"] = _from(folder, preset.path)
    if preset.borrowed or not preset.path:
        fields["corpus"] = [
            ({} if layer.name == MAIN_LAYER and source else {"layer": layer.name})
            | (_source_fields(source, folder) if source else {})
            for layer in preset.layers
            for source in layer.sources or [None]
        ]
    return yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, width=10_000)


def _source_fields(source: Source, folder: Path) -> dict[str, Any]:
    path = source.path
    if not path.startswith((BUILTIN, "~")):
        path = _from(folder, located(path, source.folder.absolute()))
    given = {
        "include": list(source.include), "exclude": list(source.exclude), "start": source.start_s,
        "end": source.end_s, "gain": source.gain_db, "pitch_shifts": list(source.pitch_shifts),
    }  # fmt: skip
    fields = {"path": path} | {key: value for key, value in given.items() if value}
    return fields if source.normalise else fields | {"normalise": False}


def _from(folder: Path, path: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _store(path: Path, text: Text, values: Mapping[str, Value], *, replace: bool) -> None:
    data = text._replace(text=with_params(text.text, values, path)).encode()
    real = Path(os.path.realpath(path))  # A link stays a link.
    draft = real.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if replace and not real.stat().st_mode & 0o222:
            raise ConcatError(f"cannot save {path}: it is read-only")
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            with suppress(OSError):
                shutil.copymode(real, draft)
            os.replace(draft, real)
        else:
            _put_new(draft, real)
    except OSError as error:
        raise ConcatError(f"cannot save {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _put_new(draft: Path, path: Path) -> None:
    """Fails if `path` has appeared meanwhile."""
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # A FAT stick has no links.
        path.touch(exist_ok=False)
        os.replace(draft, path)
