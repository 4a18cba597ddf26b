"""Takes a browser's files into one new folder, whole or not at all."""

import asyncio
import re
import shutil
import unicodedata
import uuid
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from concat_server.corpus.memory_budget import MB, size_text
from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.windows_files import is_device_name

SAMPLES_FOLDER = "samples"
MOST_BYTES, MOST_FILES = 16_000 * MB, 20_000
SPARE_BYTES = 200 * MB  # Left free, for the cache, saves and the system's own needs.
_PATIENCE_S = 30.0
_CHUNK_BYTES = 1 << 18
_SYNC_BYTES = 16 * MB  # More unwritten data than this, and a slow card holds up every other write.
_MOST_DEPTH, _MOST_NAME_BYTES = 6, 120
_ARRIVING = ".arriving-"


class TooMuchError(ConcatError):
    """Past a limit."""


def room_bytes(folder: Path) -> int:
    """The most that one upload may bring."""
    there = next(place for place in (folder, *folder.parents) if place.exists())
    return min(max(shutil.disk_usage(there).free - SPARE_BYTES, 0), MOST_BYTES)


def sweep(folder: Path) -> None:
    """Deletes what a power cut left half there."""
    for path in folder.glob(f"{_ARRIVING}*"):
        shutil.rmtree(path, ignore_errors=True)


def safe_name(name: str) -> str:
    """One that means no other place, hides nothing, and that any system can hold."""
    name = unicodedata.normalize("NFC", name)
    name = "".join(one if one.isprintable() and one not in '/\\:*?"<>|' else "_" for one in name)
    stem, dot, suffix = (name := name.strip(". ") or "_").rpartition(".")
    if not dot or len(suffix.encode()) > 16:
        stem, dot, suffix = name, "", ""
    stem = stem.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").rstrip(". ")
    return f"{'_' * is_device_name(stem)}{stem}{dot}{suffix}"


class Upload:
    """Until `keep`, it lies in a hidden folder, which `discard` takes away."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / f"{_ARRIVING}{uuid.uuid4().hex}"
        self._taken: dict[str, bool] = {}  # Paths, in one case. True for a folder.
        self.files = 0

    async def receive(self, request: web.Request) -> None:
        """A multipart form, in which each file's name may have folders in it."""
        room = await asyncio.to_thread(room_bytes, self._folder)
        if request.content_type != "multipart/form-data" or request.content_length is None:
            raise ConcatError("an upload is a multipart form, with its length")
        if request.content_length > room:
            cause = "the limit" if room == MOST_BYTES else "all that the disk can spare"
            raise TooMuchError(
                f"this is {size_text(request.content_length)}, and {size_text(room)} is {cause}"
            )
        try:
            await self._receive_parts(request, room)
        except TimeoutError:
            raise ConcatError(f"nothing came for {_PATIENCE_S:g} s") from None
        except (
            ValueError,
            AssertionError,
            RuntimeError,
            HttpProcessingError,
            ConnectionError,
        ) as error:
            raise ConcatError("the upload broke off, or is not a whole form") from error
        except OSError as error:
            raise ConcatError(f"cannot write in {self._folder}: {error.strerror}") from error
        if not self.files:
            raise ConcatError("the upload has no files")

    def keep(self, name: str) -> Path:
        for folder in (self._path, *filter(Path.is_dir, self._path.rglob("*"))):
            durable.sync_folder(folder)
        durable.rename(self._path, path := durable.unused(self._folder / safe_name(name)))
        self._path = path
        return path

    def discard(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    async def _receive_parts(self, request: web.Request, room: int) -> None:
        parts, count = await request.multipart(), 0
        while part := await asyncio.wait_for(parts.next(), _PATIENCE_S):
            if not isinstance(part, BodyPartReader):
                raise ValueError("a form within a form")
            if (count := count + 1) > MOST_FILES:
                raise TooMuchError(f"an upload may have {MOST_FILES} files")
            if not (path := self._place(part.filename or "")):
                continue
            with await asyncio.to_thread(_create, path) as file:
                while chunk := await asyncio.wait_for(part.read_chunk(_CHUNK_BYTES), _PATIENCE_S):
                    if (room := room - len(chunk)) < 0:  # It was compressed, and has swelled.
                        raise TooMuchError("the upload is larger than it said")
                    await asyncio.to_thread(_write, file, chunk)
                await asyncio.to_thread(_finish, file)
            self.files += 1

    def _place(self, given: str) -> Path | None:
        """None for a hidden file, such as those that a Mac leaves in every folder."""
        parts = [part for part in re.split(r"[/\\]", unquote(given)) if part.strip(". ")]
        if not parts or parts[-1].startswith("."):
            return None
        path, names = PurePosixPath(), [*map(safe_name, parts[-_MOST_DEPTH:])]
        for depth, name in enumerate(names, 1):
            is_folder, place, number = depth < len(names), path / name, 1
            while folded(str(place)) in self._taken and not (
                is_folder and self._taken[folded(str(place))]
            ):
                place = (path / name).with_stem(
                    f"{PurePosixPath(name).stem} ({(number := number + 1)})"
                )
            path, self._taken[folded(str(place))] = place, is_folder
        return self._path / path


def _create(path: Path) -> IO[bytes]:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("xb")


def _write(file: IO[bytes], chunk: bytes) -> None:
    file.write(chunk)
    if file.tell() % _SYNC_BYTES < len(chunk):
        _finish(file)


def _finish(file: IO[bytes]) -> None:
    file.flush()
    durable.sync(file.fileno())
