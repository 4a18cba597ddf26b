"""Takes a browser's files into one new folder, whole or not at all."""

import asyncio
import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from concat_server.corpus.memory_budget import MB, size_text
from concat_server.corpus.paths import folded, safe_name
from concat_server.daemon.backstage.unpacking import UnpackingError, members
from concat_server.errors import ConcatError
from concat_server.system import durable, scratch_folder
from concat_server.system.scratch_folder import ScratchFolder
from concat_server.system.whole_change import WholeChange

MOST_BYTES, MOST_FILES = 16_000 * MB, 20_000
SPARE_BYTES = 200 * MB  # Left free, for the cache, saves and the system's own needs.
_PATIENCE_S = 30.0
_CHUNK_BYTES = 1 << 18
_SYNC_BYTES = 16 * MB  # More unwritten data than this, and a slow card holds up every other write.
_MOST_DEPTH = 16
_ARRIVING = ".arriving-"


class TooMuchError(ConcatError):
    """Past a limit."""


def room_bytes(folder: Path) -> int:
    """The most that one upload may bring."""
    there = next(place for place in (folder, *folder.parents) if place.exists())
    return min(max(shutil.disk_usage(there).free - SPARE_BYTES, 0), MOST_BYTES)


def sweep(folder: Path) -> None:
    """Deletes what a power cut left half there, and not what another server is receiving."""
    scratch_folder.sweep(folder, _ARRIVING)


class Upload:
    """Until `keep`, it lies in a hidden folder, which `close` takes away."""

    def __init__(self, folder: Path) -> None:
        self.skipped: list[str] = []
        self._folder = folder
        self._scratch: ScratchFolder | None = None
        self._taken: dict[str, bool] = {}  # Paths, in one case. True for a folder.
        self._room_bytes = self._count = self._files = 0

    @property
    def path(self) -> Path:
        if not self._scratch:
            durable.make_folder(self._folder)
            self._scratch = ScratchFolder(self._folder, _ARRIVING)
        return self._scratch.path / "files"

    async def receive(self, request: web.Request) -> None:
        """A multipart form, in which each file's name may have folders in it."""
        room = self._room_bytes = await asyncio.to_thread(room_bytes, self._folder)
        if request.content_type != "multipart/form-data" or request.content_length is None:
            raise ConcatError("an upload is a multipart form, with its length")
        if request.content_length > room:
            cause = "the limit" if room == MOST_BYTES else "all that the disk can spare"
            raise TooMuchError(
                f"this is {size_text(request.content_length)}, and {size_text(room)} is {cause}"
            )
        try:
            await self._receive_parts(request)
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
        if not self._files:
            raise ConcatError(next(iter(self.skipped), "the upload has no files"))

    def keep(self, name: str, change: WholeChange) -> Path:
        for folder in (self.path, *filter(Path.is_dir, self.path.rglob("*"))):
            durable.sync_folder(folder)
        change.move(self.path, path := durable.unused(self._folder / safe_name(name)))
        return path

    def close(self) -> None:
        if self._scratch:
            self._scratch.close()

    async def _receive_parts(self, request: web.Request) -> None:
        parts = await request.multipart()
        while part := await asyncio.wait_for(parts.next(), _PATIENCE_S):
            if not isinstance(part, BodyPartReader):
                raise ValueError("a form within a form")
            if not (path := await asyncio.to_thread(self._place, _file_name(part))):
                continue
            with await asyncio.to_thread(_create, path) as file:
                while chunk := await asyncio.wait_for(part.read_chunk(_CHUNK_BYTES), _PATIENCE_S):
                    await asyncio.to_thread(self._write, file, chunk)
                await asyncio.to_thread(_finish, file)
            if path.suffix.lower() == ".zip":
                await asyncio.to_thread(self._unpack, path)
            else:
                self._files += 1

    def _unpack(self, path: Path) -> None:
        """Into a folder of the zip's name."""
        folder = path.relative_to(self.path).with_suffix("").as_posix()
        try:
            for name, chunks in members(path):
                name = name.removeprefix(f"{path.stem}/")
                if "__MACOSX/" not in name and (place := self._place(f"{folder}/{name}")):
                    self._extract(chunks, place, f"{name} in {path.name}")
        except UnpackingError as error:
            self.skipped.append(f"cannot unpack {path.name}: {error}")
        self._room_bytes += path.stat().st_size
        path.unlink()

    def _extract(self, chunks: Iterator[bytes], path: Path, known_as: str) -> None:
        try:
            with _create(path) as file:
                for chunk in chunks:
                    self._write(file, chunk)
                _finish(file)
            self._files += 1
        except UnpackingError as error:
            path.unlink()
            self.skipped.append(f"cannot unpack {known_as}: {error}")

    def _write(self, file: IO[bytes], chunk: bytes) -> None:
        self._room_bytes -= len(chunk)
        if self._room_bytes < 0:
            raise TooMuchError("unpacked, this is more than there is room for")
        file.write(chunk)
        if file.tell() % _SYNC_BYTES < len(chunk):
            _finish(file)

    def _place(self, given: str) -> Path | None:
        """None for what a system leaves in every folder, such as `.DS_Store` and `._kick.wav`."""
        self._count += 1
        if self._count > MOST_FILES:
            raise TooMuchError(f"an upload may have {MOST_FILES} files")
        parts = [part for part in re.split(r"[/\\]", given) if part.strip(". ")]
        if not parts or re.fullmatch(r"\._.*|\.[^.]*", parts[-1]):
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
        return self.path / path


def _create(path: Path) -> IO[bytes]:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("xb")


def _file_name(part: BodyPartReader) -> str:
    """aiohttp gives none for a name that has two semicolons."""
    header = part.headers.get("Content-Disposition", "")
    if quoted := re.search(r'\bfilename="(.*?)"\s*(?:;\s*[\w*]+=|$)', header):
        return unquote(quoted[1].replace('\\"', '"'))
    return unquote(part.filename or "")


def _finish(file: IO[bytes]) -> None:
    file.flush()
    durable.sync(file.fileno())
