"""A mark that a file's owner is alive. The system takes it off however the process ends."""

import sys
from typing import IO, Any


def take_lock(file: IO[Any]) -> None:
    """Raises OSError if another has it. Closing the file lets go."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
