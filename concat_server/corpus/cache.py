"""Cache files: named arrays in one file that is written whole or not at all, and read by mmap.

A file is its arrays, a JSON table of them, the table's length, and a CRC-32 of all that.
"""

import hashlib
import json
import logging
import mmap
import os
import struct
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache as once
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from concat_server.corpus.cache_folders import cache_folder as cache_folder
from concat_server.corpus.cache_folders import folders, home_folder, spare_folder
from concat_server.errors import ConcatError
from concat_server.system import windows_files

log = logging.getLogger(__name__)

FORMAT = 12  # Part of every key: raise it when the analysis or a layout changes.
ALIGN = 64
_TRAILER = struct.Struct("<QI")
_CHUNK_BYTES = 1 << 20


class CacheError(ConcatError):
    """The fault is the cache's, and not a sample's."""


class Stored(NamedTuple):
    """A mapped cache file. `memory` is all of it, and `offsets` place each array in that."""

    arrays: dict[str, np.ndarray]
    offsets: dict[str, int]
    notes: Any
    memory: np.ndarray


class Draft:
    """A cache file in the making. Arrays are streamed into it, so none need fit in memory."""

    def __init__(self, file: IO[bytes], folder: Path) -> None:
        self.folder = folder  # Has room for scratch files too.
        self._file, self._size, self._crc = file, 0, 0
        self._table: dict[str, list[int]] = {}

    def add(self, name: str, array: np.ndarray, *, align: bool = True) -> int:
        """Begins an array, or extends the last one. Returns this piece's offset in the file."""
        if align:
            self._write(bytes(-self._size % ALIGN))
        at = self._size
        self._write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        span = self._table.setdefault(name, [at, at])
        span[1] = self._size
        return at

    def mapped(self) -> np.ndarray:
        """The bytes so far."""
        self._file.flush()
        memory = _map(self._file) if self._size else np.zeros(0, np.uint8)
        os.lseek(self._file.fileno(), self._size, os.SEEK_SET)  # Windows' mmap goes back to 0.
        return memory

    def finish(self, notes: object) -> None:
        table = {"format": FORMAT, "arrays": self._table, "notes": notes, "end": self._size}
        text = json.dumps(table).encode()
        self._write(text + len(text).to_bytes(8, "little"))
        self._file.write(self._crc.to_bytes(4, "little"))
        self._file.flush()

    def _write(self, data: bytes | memoryview) -> None:
        self._file.write(data)
        self._size += len(data)
        self._crc = zlib.crc32(data, self._crc)


def name_of(kind: str, *key: object) -> str:
    return f"{kind}/{hashlib.sha256(ascii((FORMAT, key)).encode()).hexdigest()[:32]}"


def find(name: str) -> Path | None:
    return next((path for folder in folders() if os.path.isfile(path := folder / name)), None)


def discard(path: Path) -> None:
    """On Windows, one that is mapped stays."""
    with suppress(OSError):
        path.unlink()


def write(name: str, fill: Callable[[Draft], object]) -> Path:
    """`fill` adds the arrays and returns the notes. It runs again if the spare folder is needed.

    So it is on Windows, when the entry that it replaces is mapped.
    """
    try:
        path = _write_in(home_folder(), name, fill)
    except OSError as error:
        cause = f"cannot write the cache in {home_folder()}: {error.strerror}"
        if spare := spare_folder(create=True):
            with suppress(OSError):
                path = _write_in(spare, name, fill)
                _warn_once(f"{cause}; using {spare}")
                return path
        remedy = "free some space, as with `concat-server cache prune`, or set XDG_CACHE_HOME"
        raise CacheError(f"{cause}; {remedy}") from error
    if spare := spare_folder():
        discard(spare / name)
    return path


@once
def _warn_once(text: str) -> None:
    log.warning("%s", text)


def _write_in(folder: Path, name: str, fill: Callable[[Draft], object]) -> Path:
    path, drafts = folder / name, folder / "drafts"
    for needed in (path.parent, drafts):
        if not os.path.isdir(needed):
            needed.mkdir(parents=True, exist_ok=True)
    handle, draft_path = tempfile.mkstemp(dir=drafts, suffix=".part")
    try:
        with os.fdopen(handle, "w+b") as file:
            with suppress(OSError):
                _lock(file)
            draft = Draft(file, drafts)
            draft.finish(fill(draft))
            if sys.platform == "win32":  # It cannot rename an open file.
                file.close()
            windows_files.replace(draft_path, path)
    except BaseException:
        discard(Path(draft_path))
        raise
    return path


def _lock(file: IO[bytes]) -> None:
    """Marks a draft as alive. Windows needs no mark, as it deletes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def sweep_drafts() -> None:
    """Deletes what killed processes left half-written."""
    for path in (path for folder in folders() for path in folder.glob("drafts/*.part")):
        with suppress(OSError):
            with path.open("rb") as file:
                status = os.fstat(file.fileno())
                if not status.st_size and time.time() - status.st_mtime < 60:
                    continue  # Its writer may be about to lock it.
                _lock(file)
            path.unlink()


def read(path: Path) -> Stored | None:
    """Maps a cache file, its arrays as bytes. None if it is absent, cut off or outdated."""
    try:
        with path.open("rb") as file:
            memory = _map(file)
        length, _ = _TRAILER.unpack(memory[-_TRAILER.size :].tobytes())
        end = len(memory) - _TRAILER.size - length
        table = json.loads(memory[max(end, 0) : -_TRAILER.size].tobytes()) if end >= 0 else {}
        if (table["format"], table["end"]) != (FORMAT, end):
            return None
        arrays = {name: memory[at:to] for name, (at, to) in table["arrays"].items()}
        offsets = {name: at for name, (at, _) in table["arrays"].items()}
        return Stored(arrays, offsets, table["notes"], memory)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, struct.error):
        return None


def is_sound(path: Path) -> bool:
    """Reads the file through, which also leaves it in the system's page cache."""
    try:
        with path.open("rb", buffering=0) as file:
            left, crc = os.fstat(file.fileno()).st_size - 4, 0
            while left > 0 and (chunk := file.read(min(left, _CHUNK_BYTES))):
                left, crc = left - len(chunk), zlib.crc32(chunk, crc)
            return file.read() == crc.to_bytes(4, "little") and read(path) is not None
    except OSError:
        return False


def _map(file: IO[bytes]) -> np.ndarray:
    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
