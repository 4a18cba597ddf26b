"""Writes a collection as a folder, whole or not at all, or streams it as a zip."""

import io
import os
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from concat_server.config.collecting.collection import Collection, Progress
from concat_server.corpus.memory_budget import size_text
from concat_server.corpus.paths import is_hidden
from concat_server.errors import ConcatError
from concat_server.system import durable, scratch_folder
from concat_server.system.scratch_folder import ScratchFolder

_COLLECTING, _CHUNK_BYTES = ".collecting-", 1 << 20


def write_folder(collection: Collection, folder: Path, progress: Progress) -> None:
    """`folder` is new, or empty, as the top of a memory stick may be."""
    folder = Path(os.path.realpath(folder))
    there = next(place for place in (folder, *folder.parents) if place.exists())
    try:
        _check_place(collection, folder, there)
        with closing(ScratchFolder(there, _COLLECTING)) as scratch:
            draft = scratch.path / "files"
            _fill(collection, draft, progress)
            if there != folder:
                durable.make_folder(folder.parent)
                return durable.rename(draft, folder)
            # The sounds come first, so that no preset is ever there without them.
            for part in sorted(draft.iterdir(), key=Path.is_file):
                durable.rename(part, folder / part.name)
    except OSError as error:
        raise ConcatError(f"cannot write {folder}: {error.strerror}") from error


def zipped(collection: Collection, name: str) -> Iterator[bytes]:
    """All in one folder of that name. Sound hardly shrinks, so it is stored as it is."""
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for place, text in collection.texts.items():
            archive.writestr(str(PurePosixPath(name, place)), text)
        for place, file in collection.sounds.items():
            path = str(PurePosixPath(name, place))
            entry = zipfile.ZipInfo.from_file(file, path, strict_timestamps=False)
            with archive.open(entry, "w") as member:
                for chunk in _chunks(file):
                    member.write(chunk)
                    yield pipe.take()
    yield pipe.take()


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self._held = bytearray()

    def write(self, data: Any) -> int:
        self._held += data
        return len(data)

    def take(self) -> bytes:
        held, self._held = bytes(self._held), bytearray()
        return held


def _check_place(collection: Collection, folder: Path, there: Path) -> None:
    scratch_folder.sweep(there, _COLLECTING)
    if there == folder and not all(map(is_hidden, os.listdir(folder))):
        raise ConcatError(f"{folder} is not empty; give a new folder")
    if there in collection.walked:
        raise ConcatError(f"{folder} lies among the samples, which would play its copies too")
    if (size := collection.size) > (free := shutil.disk_usage(there).free):
        raise ConcatError(f"it needs {size_text(size)}, and {there} has {size_text(free)} free")


def _fill(collection: Collection, draft: Path, progress: Progress) -> None:
    done, size = 0, collection.size
    for place, original in collection.sounds.items():
        (draft / place).parent.mkdir(parents=True, exist_ok=True)
        with (draft / place).open("xb") as file:
            for chunk in _chunks(original):
                progress(done := done + file.write(chunk), size)
            file.flush()
            durable.sync(file.fileno())
        with suppress(OSError):
            os.utime(draft / place, (os.path.getmtime(original),) * 2)
    for place, text in collection.texts.items():
        durable.write(draft / place, text.encode())
    for folder in {above for place in collection.sounds for above in place.parents}:
        durable.sync_folder(draft / folder)


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except OSError as error:
        raise ConcatError(f"cannot read {path}: {error.strerror}") from error
