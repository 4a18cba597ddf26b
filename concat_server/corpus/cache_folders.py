"""Where the cache is: the user's cache folder, and a spare for when that is read-only or full."""

import functools
import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from concat_server.system.places import own_cache


def home_folder() -> Path:
    return _home(os.environ.get("XDG_CACHE_HOME"), os.environ.get("HOME"))


@functools.cache  # These two are asked several times for each of many thousand files.
def _home(*_environment: str | None) -> Path:
    return own_cache()


@functools.cache
def _spare(temporary: str, home: Path) -> Path:
    return Path(temporary, f"concat-server-{hashlib.sha256(os.fsencode(home)).hexdigest()[:12]}")


def spare_folder(*, create: bool = False) -> Path | None:
    """A folder among the temporary files, if there is one that only this user can write."""
    with suppress(OSError):
        folder = _spare(tempfile.gettempdir(), home_folder())
        if create:
            folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and (os.name == "nt" or status.st_uid == os.getuid()):
            return folder
    return None


def folders() -> list[Path]:
    """Where to read. The spare is first, since it may mend what a read-only home cannot."""
    return [folder for folder in (spare_folder(), home_folder()) if folder]


def cache_folder() -> Path:
    """Where to write."""
    home = home_folder()
    with suppress(OSError):
        home.mkdir(parents=True, exist_ok=True)
        if os.access(home, os.W_OK):
            return home
    return spare_folder(create=True) or home
