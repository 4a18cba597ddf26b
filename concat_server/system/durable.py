"""Writes that outlast a power cut: once one returns, the file is whole and its name is on disk."""

import itertools
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from concat_server.system import windows_files

_MOST_NAME_BYTES = 255


@contextmanager
def drafting(path: Path, *, replace: bool = True) -> Iterator[Path]:
    """Gives a hidden file to fill, which then becomes `path`. Until then `path` is as it was.

    Without `replace`, a `path` that has appeared meanwhile is a FileExistsError.
    """
    real = Path(os.path.realpath(path))  # A link stays a link.
    draft = real.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            sync(file.fileno())
        if replace:
            with suppress(OSError):
                shutil.copymode(real, draft)
            windows_files.replace(draft, real)
        else:
            _put_new(draft, real)
    finally:
        with suppress(OSError):
            draft.unlink()
    sync_folder(real.parent)


def write(path: Path, data: bytes, *, replace: bool = True) -> None:
    make_folder(path.parent)
    with drafting(path, replace=replace) as draft:
        draft.write_bytes(data)


def copy(source: Path, path: Path, *, replace: bool = True) -> None:
    make_folder(path.parent)
    with drafting(path, replace=replace) as draft:
        shutil.copyfile(source, draft)


def copy_into_folder(sources: Sequence[Path], folder: Path) -> None:
    """`folder` appears only once it holds them all."""
    draft = folder.with_name(f".{uuid.uuid4().hex}.part")
    try:
        for source in sources:
            copy(source, unused(draft / source.name), replace=False)
        rename(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def rename(path: Path, new: Path) -> None:
    windows_files.replace(path, new)
    for folder in {path.parent, new.parent}:
        sync_folder(folder)


def set_aside(path: Path) -> Path:
    """Adds to a file's name the time when it was written, and gives the new path."""
    when = time.strftime("%Y-%m-%d %H.%M.%S", time.localtime(path.stat().st_mtime))
    rename(path, aside := unused(fitted(path.parent, path.stem, f" ({when}){path.suffix}")))
    return aside


def fitted(folder: Path, stem: str, tail: str) -> Path:
    """With as much of `stem` as a file's name has room for ahead of `tail`."""
    while stem and len(os.fsencode(stem + tail)) > _MOST_NAME_BYTES:
        stem = stem[:-1]
    return folder / (stem + tail)


def unused(path: Path, form: str = "{} ({})") -> Path:
    """`path`, or else the first of `NAME (2)`, `NAME (3)`... that is free."""
    tails = (form.format("", number) + path.suffix for number in itertools.count(2))
    others = (fitted(path.parent, path.stem, tail) for tail in tails)
    return next(one for one in itertools.chain([path], others) if not os.path.lexists(one))


def is_writable(path: Path) -> bool:
    """A write replaces the file, which neither its mode nor being root would stop."""
    real = Path(os.path.realpath(path))
    with suppress(OSError):
        return bool(real.stat().st_mode & 0o222) and os.access(real.parent, os.W_OK)
    return True  # The write will say what is wrong.


def make_folder(folder: Path) -> None:
    missing = [*itertools.takewhile(lambda f: not f.is_dir(), [folder, *folder.absolute().parents])]
    folder.mkdir(parents=True, exist_ok=True)
    for made in missing:
        sync_folder(made.absolute().parent)


def sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's own cache.
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Windows and some network shares cannot, and there is nothing else to try."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def _put_new(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # A FAT stick has no links.
        path.touch(exist_ok=False)
        windows_files.replace(draft, path)
