"""A temporary folder for takes, which is cleared away even if its owner is killed."""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

_PREFIX, _LOCK = "concat-takes-", "owner.lock"


class ScratchFolder:
    """It holds a lock, which the system lets go of however the process ends."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=_PREFIX))
        self._lock = (self.path / _LOCK).open("w")
        _take(self._lock)
        self._lock.write("held")  # Only now may a sweep try it.
        self._lock.flush()

    def close(self) -> None:
        self._lock.close()
        shutil.rmtree(self.path, ignore_errors=True)


def sweep() -> None:
    """Removes the folders whose owners are dead."""
    with suppress(OSError):
        for path in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_LOCK}"):
            with suppress(OSError):
                if path.stat().st_size:
                    with path.open("r+") as lock:
                        _take(lock)
                    shutil.rmtree(path.parent)


def _take(lock: IO[str]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
