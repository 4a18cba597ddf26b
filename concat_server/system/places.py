"""Where the files that come with the package are, and where the user's own go."""

import os
from pathlib import Path

import platformdirs


def shipped(name: str) -> Path:
    """Inside the package when it was installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).exists() else package.parent / name


def own_cache() -> Path:
    """XDG_CACHE_HOME moves it on every system, so that one piece of advice fits all."""
    if moved := os.environ.get("XDG_CACHE_HOME", "").strip():
        return Path(moved, "concat-server")
    return platformdirs.user_cache_path("concat-server", appauthor=False)


def own_presets() -> Path:
    """Where presets are saved when no folder has been named."""
    return platformdirs.user_data_path("concat-server", appauthor=False) / "presets"
