"""Where Windows treats files as no other system does."""

import ctypes
import os
import re
import sys
import time
from pathlib import Path
from typing import IO

_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?")
_READ, _SHARE_ALL, _EXISTING = 0x8000_0000, 0b111, 3
_WAITS_S = (0.01, 0.03, 0.1, 0.3) if sys.platform == "win32" else ()


def is_device_name(name: str) -> bool:
    """Windows takes these for devices, whatever ending they have."""
    return bool(_DEVICE.fullmatch(name))


def open_movable(path: Path) -> IO[bytes]:
    """For reading. On Windows, a file that Python opens cannot be renamed until it is let go."""
    if sys.platform != "win32":
        return path.open("rb")
    import msvcrt

    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create.restype = ctypes.c_ssize_t
    handle = create(str(path), ctypes.c_uint32(_READ), _SHARE_ALL, None, _EXISTING, 0, None)
    if handle == -1:
        raise ctypes.WinError(ctypes.get_last_error())
    return open(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT), "rb")


def replace(path: Path | str, new: Path) -> None:
    """`os.replace`, which Windows refuses while a virus scanner or a watcher reads either file."""
    for wait_s in _WAITS_S:
        try:
            return os.replace(path, new)
        except PermissionError:
            time.sleep(wait_s)
    os.replace(path, new)
