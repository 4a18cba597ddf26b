"""Reads the files out of a zip."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_IS_UTF_8 = 0x800
_CHUNK_BYTES = 1 << 18


class UnpackingError(Exception):
    """The message is the cause."""


def members(path: Path) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each one's name and contents. It, or any one's contents, may raise UnpackingError."""
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise UnpackingError("it is damaged, or not a zip") from error
    with archive:
        for member in archive.infolist():
            if not member.is_dir():
                yield _name_of(member), _contents(archive, member)


def _name_of(member: zipfile.ZipInfo) -> str:
    if not member.flag_bits & _IS_UTF_8:
        with suppress(UnicodeError):  # A Mac writes UTF-8 without saying so.
            return member.filename.encode("cp437").decode()
    return member.filename


def _contents(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    if member.flag_bits & 1:
        raise UnpackingError("it needs a password")
    try:
        with archive.open(member) as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except NotImplementedError as error:
        raise UnpackingError(
            "it is packed in a way that cannot be read; unpack it first"
        ) from error
    except Exception as error:  # Each of its decompressors has its own kind.
        raise UnpackingError("it is damaged") from error
