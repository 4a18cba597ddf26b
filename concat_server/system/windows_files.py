"""Where Windows treats files as no other system does."""

import os
import re
import sys
import time
from pathlib import Path

_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?")
_WAITS_S = (0.01, 0.03, 0.1, 0.3) if sys.platform == "win32" else ()


def is_device_name(name: str) -> bool:
    """Windows takes these for devices, whatever ending they have."""
    return bool(_DEVICE.fullmatch(name))


def replace(path: Path | str, new: Path) -> None:
    """`os.replace`, which Windows refuses while a virus scanner or a watcher reads either file."""
    for wait_s in _WAITS_S:
        try:
            return os.replace(path, new)
        except PermissionError:
            time.sleep(wait_s)
    os.replace(path, new)
