"""A temporary folder, which is cleared away even if its owner is killed."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from concat_server.system.file_lock import take_lock

_TAKES, _LOCK = "concat-takes-", "owner.lock"


class ScratchFolder:
    """It holds a lock. With no `parent`, it is among the system's temporary files."""

    def __init__(self, parent: Path | None = None, prefix: str = _TAKES) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        try:
            self._lock = (self.path / _LOCK).open("wb", buffering=0)
            take_lock(self._lock)
            self._lock.write(b"held")  # Only now may a sweep try it.
        except OSError:
            shutil.rmtree(self.path, ignore_errors=True)
            raise

    def close(self) -> None:
        self._lock.close()
        shutil.rmtree(self.path, ignore_errors=True)


def sweep(parent: Path | None = None, prefix: str = _TAKES) -> None:
    """Removes the folders whose owners are dead."""
    with suppress(OSError):
        for folder in Path(parent or tempfile.gettempdir()).glob(f"{prefix}*"):
            with suppress(OSError):
                if _is_abandoned(folder):
                    shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    if not (path := folder / _LOCK).exists():
        return any(folder.iterdir()) and not path.exists()  # An empty one is just being made.
    with path.open("rb+") as lock:
        if is_ready := bool(path.stat().st_size):
            take_lock(lock)
    return is_ready
