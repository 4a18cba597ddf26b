"""The rig file's `library:` section: what this machine can hold, and where it keeps takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from concat_server.config.syntax.document import Item


@dataclass(frozen=True)
class LibraryRig:
    memory_mb: float | None = None  # For all loaded corpora. None is half of the machine's.
    preload: int = 1  # Neighbours on each side of the sounding preset.
    watch: str = "on"  # `poll` is for network shares, which send no events.
    recordings: Path | None = None  # None is concat-server in the user's music folder.
    record_inputs: bool = False  # Record writes those too, to be rendered again.
    sample_seconds: float = 60.0  # Live sampling stops by itself after this long.


def _watch(item: Item) -> str:
    return "poll" if item.text().lower() == "poll" else "on" if item.flag() else "off"


_READERS: dict[str, Any] = {
    "memory_mb": lambda item: item.number(1, 10**7),
    "preload": lambda item: item.integer(0, 128),
    "watch": _watch,
    "recordings": Item.location,
    "record_inputs": Item.flag,
    "sample_seconds": lambda item: item.number(0.1, 600),
}


def read_library(item: Item) -> LibraryRig:
    return LibraryRig(**{key: _READERS[key](value) for key, value in item.fields(_READERS).items()})
