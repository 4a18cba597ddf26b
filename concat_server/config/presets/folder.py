"""The presets on offer."""

import itertools
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from concat_server.config.presets.listing import SUFFIXES, listing_of, name_of, named
from concat_server.config.presets.preset import Preset, read_again, read_preset
from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError
from concat_server.system.places import own_presets


class PresetFolder:
    """Looks them up afresh each time, so that new files count at once.

    With no folder it has the shipped presets, and what the user has saved of them.
    """

    def __init__(self, folder: Path | None = None, set_list: Sequence[str] = ()) -> None:
        self.folder = (folder or own_presets()).absolute()
        self.set_list = [unicodedata.normalize("NFC", name) for name in set_list]
        self._guests: dict[Path, Preset] = {}
        if folder and not self.folder.is_dir():
            raise ConcatError(f"no such presets folder: {self.folder}")

    def files(self) -> dict[str, Path]:
        return {name_of(path): path for path in listing_of(self.folder)}

    def names(self) -> list[str]:
        """In program-change order."""
        names = list(self.set_list or self.files())
        return names + [guest.name for guest in self._guests.values() if guest.name not in names]

    def names_in_use(self) -> set[str]:
        """On the set list or not."""
        return {*self.files(), *(guest.name for guest in self._guests.values())}

    def unused_name(self, name: str) -> str:
        """Names that differ only in case are one file on a Mac, where this folder may end up."""
        taken = {*map(folded, self.names_in_use())}
        others = (f"{name[:54]} {number}" for number in itertools.count(2))
        return next(one for one in itertools.chain([name], others) if folded(one) not in taken)

    def offer(self, preset: Preset) -> Preset:
        """Adds one that was named on the command line, last, so that it can be come back to."""
        files = self.files()
        if preset.name in files and not (preset.path and preset.path.samefile(files[preset.name])):
            preset = replace(preset, name=f"{preset.name} ({'file' if preset.path else 'corpus'})")
        if preset.name not in self.names():
            self._guests[self.folder / ".offered" / f"{preset.name}.yaml"] = preset
        return preset

    def path(self, which: str | int) -> Path:
        """For `load`: a preset given by name, or by number counted from 0."""
        listing, names = listing_of(self.folder), self.names()
        stored = {*map(name_of, listing)}
        listing += [path for path in self._guests if name_of(path) not in stored]
        name = unicodedata.normalize("NFC", str(which))
        is_number = isinstance(which, int) or (name.isdecimal() and len(name) < 9)
        is_name = name in map(name_of, listing)
        if is_number and 0 <= int(which) < len(names) and not (is_name and isinstance(which, str)):
            name = names[int(which)]
        elif is_number and not is_name:  # Controllers send a preset called 808 as a number.
            raise ConcatError(f"no preset number {which}: {self.folder} offers {len(names)}")
        return named(name, listing, self.folder)

    def load(self, path: Path) -> Preset:
        """For the stage, where a preset plays whatever of its samples can be found."""
        if guest := self._guests.get(path):
            return read_again(guest, forgiving=True)
        return read_preset(path, forgiving=True)

    def read(self, name_or_file: str, *, forgiving: bool = False) -> Preset:
        """For the command line, which unlike the network may name any file."""
        is_file = Path(name_or_file).suffix.lower() in SUFFIXES
        path = Path(name_or_file).expanduser() if is_file else self.path(name_or_file)
        return read_preset(path, forgiving=forgiving)
