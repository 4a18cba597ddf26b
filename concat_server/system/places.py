"""Where the files that come with the package are, and where the user's own go."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import platformdirs

from concat_server.system.windows_files import is_device_name

_NAME = "concat-server"


def shipped(name: str) -> Path:
    """Inside the package when it was installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).exists() else package.parent / name


def own_cache() -> Path:
    return _own("XDG_CACHE_HOME", platformdirs.user_cache_path)


def own_state(name: str) -> Path:
    """An instance may be called `aux`, which no file on Windows can."""
    prefix = "_" * (sys.platform == "win32" and is_device_name(name))
    return _own("XDG_STATE_HOME", platformdirs.user_state_path) / f"{prefix}{name}"


def own_presets() -> Path:
    """Where presets are saved when no folder has been named."""
    return _own("XDG_DATA_HOME", platformdirs.user_data_path) / "presets"


def own_recordings() -> Path:
    return _own("XDG_MUSIC_DIR", lambda name, **_: platformdirs.user_music_path() / name)


def _own(variable: str, usual: Callable[..., Path]) -> Path:
    """platformdirs heeds these variables on Linux and Macs. With this, Windows does as well."""
    if sys.platform == "win32" and (moved := os.environ.get(variable, "").strip()):
        return Path(moved, _NAME)
    return usual(_NAME, appauthor=False)
