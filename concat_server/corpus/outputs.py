"""Writes a command's results where it was told to, and never at the cost of someone's file."""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from concat_server.corpus.cache_folders import cache_folder
from concat_server.corpus.paths import visible
from concat_server.corpus.sources import stamp_of
from concat_server.errors import ConcatError
from concat_server.system import durable

log = logging.getLogger(__name__)


class FileSet:
    """Knows its files under any name: through links, and in another case on a Mac."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._identities = {*map(_identity, paths)}

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._identities


def check_writable(path: Path) -> None:
    """Raises now what writing `path` would raise after the work, and changes nothing."""
    existed = os.path.exists(path)
    try:
        if not path.is_fifo():  # Its reader would take that for the end.
            path.open("ab").close()
    except OSError as error:
        raise ConcatError(f"cannot write {path}: {error.strerror}") from error
    if not existed:
        os.unlink(os.path.realpath(path))


@contextmanager
def producing(path: Path, *, is_precious: bool = False) -> Iterator[Path]:
    """Gives a file to fill, which then becomes `path`.

    What is there is moved aside if it `is_precious`, or is not just as this left it.
    """
    try:
        if path.exists() and not path.is_file():  # Such as /dev/null.
            yield path
            return
        with durable.drafting(path) as draft:
            yield draft
            if is_precious or not is_ours(path):
                move_aside(path)
    except OSError as error:
        raise ConcatError(f"cannot write {path}: {error.strerror or error}") from error
    with suppress(OSError):  # Without a receipt it is only moved aside the next time.
        (receipt := _receipt(path)).parent.mkdir(exist_ok=True)
        receipt.write_text(repr(stamp_of(path)))


def is_ours(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return _receipt(path).read_text() == repr(stamp_of(path))
    return False


def move_aside(path: Path) -> None:
    real = Path(os.path.realpath(path))
    if real.is_file() and real.stat().st_size:
        aside = durable.set_aside(real).name
        log.warning("%s", visible(f"{path} was there already, and is now '{aside}'"))


def _receipt(path: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:32]
    return cache_folder() / "written" / name


def _identity(path: Path) -> object:
    with suppress(OSError):
        if (status := os.stat(path)).st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(path)
