"""The folder of deleted presets, and what the rig file said of each, for bringing it back."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from concat_server.config.presets.listing import listing_of
from concat_server.system.whole_change import WholeChange

FOLDER, VERSION = "deleted", 1


class Standing(NamedTuple):
    name: str  # As it was called. Its file may have had to take another.
    places: list[int]  # On the set list.
    was_first: bool
    morph: list[str]


class DeletedPresets:
    def __init__(self, presets_folder: Path) -> None:
        self.folder = presets_folder / FOLDER
        self._notes = self.folder / ".standings.json"

    def paths(self) -> list[Path]:
        return listing_of(self.folder) if self.folder.is_dir() else []

    def standings(self) -> dict[str, Standing]:
        """By the name of the deleted file."""
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads(self._notes.read_bytes())
            if stored["version"] == VERSION:
                return {file: Standing(**one) for file, one in stored["presets"].items()}
        return {}

    def keep_standings(self, standings: dict[str, Standing], change: WholeChange) -> None:
        if standings != self.standings():
            presets = {file: one._asdict() for file, one in standings.items()}
            change.write(self._notes, json.dumps({"version": VERSION, "presets": presets}).encode())
