"""Lists, renames, deletes and brings back presets. Each change is whole, the rig file included."""

import os
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from concat_server.config.presets.deleted import DeletedPresets, Standing
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import listing_of, name_of, named
from concat_server.config.presets.preset import parent_of
from concat_server.config.presets.saving import check_is_preset, file_stem, is_shipped
from concat_server.config.rig.rig_file import Edit, RigFile
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.text_and_numbers import read_text
from concat_server.corpus.paths import folded
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.whole_change import WholeChange


class Housekeeping:
    """The set list is always taken from the rig file, which may have been edited by hand."""

    def __init__(self, presets: PresetFolder, rig_file: RigFile) -> None:
        self.rig_file, self._presets = rig_file, presets
        self.deleted = DeletedPresets(presets.folder)

    @contextmanager
    def changing(self, deed: str, change: WholeChange | None = None) -> Iterator[WholeChange]:
        """`deed` is for the message if it fails."""
        try:
            with change or WholeChange(self._presets.folder) as begun:
                yield begun
        except OSError as error:
            raise ConcatError(f"cannot {deed}: {error.strerror}") from error
        finally:
            with suppress(ConcatError):
                self.read_set_list()

    def read_set_list(self) -> list[str]:
        names = [unicodedata.normalize("NFC", x) for x in self.rig_file.read().rig.set_list]
        self._presets.set_list = names
        return names

    def order(self, names: Sequence[str]) -> None:
        shown, files, known = self._presets.set_list, self._presets.files(), self._presets.names()
        if (listed := self.read_set_list()) != shown:
            raise ConcatError(
                "the set list has been edited in the rig file; here it is, as it is now"
            )
        for name in {*names} - {*files, *known}:
            raise ConcatError(f"there is no preset '{name}'")
        # One that was named on the command line will not be there next time.
        if not (lasting := [name for name in names if name in files or name in listed]):
            raise ConcatError("the set list needs at least one preset")
        self.rig_file.change([(["set_list"], lasting)])
        self.read_set_list()

    def check_can_enlist(self) -> None:
        if self.read_set_list():
            self.rig_file.check_writable()

    def enlist(self, name: str, change: WholeChange) -> None:
        """With no set list, every preset is on it."""
        if (listed := self.read_set_list()) and name not in listed:
            self.rig_file.keep(self.rig_file.with_edits([(["set_list"], [*listed, name])]), change)

    def is_own(self, path: Path) -> bool:
        with suppress(ConcatError):
            check_is_preset(path)
            return not is_shipped(path)
        return False

    def rename(
        self, name: str, new: str, also: Callable[[WholeChange], None] = lambda _: None
    ) -> tuple[Path, Path]:
        """All that names it follows, and `also` may add to that. Gives its old and new paths."""
        path, new = self._own_file(name), file_stem(new)
        if any(folded(other) == folded(new) for other in self._presets.names_in_use() - {name}):
            raise ConcatError(f"there is already a preset called '{new}'")
        edited, renamed = self.rig_file.renaming(name, new), path.with_name(new + path.suffix)
        heirs = self._heirs(path, [*self._presets.files().values(), *self.deleted.paths()])
        standings = {
            file: one._replace(morph=[new if x == name != one.name else x for x in one.morph])
            for file, one in self.deleted.standings().items()
        }
        with self.changing(f"rename {path}") as change:
            change.move(path, renamed)
            for heir in heirs:
                if not durable.is_writable(heir):
                    raise ConcatError(f"cannot change {heir}, which extends it: it is read-only")
                text = read_text(heir)
                following = with_value(text.text, heir, ["extends"], new)
                change.write(heir, text._replace(text=following).encode())
            self.deleted.keep_standings(standings, change)
            also(change)
            self.rig_file.keep(edited, change)
        return path, renamed

    def delete(self, name: str) -> None:
        """Its samples and takes stay where they are, and so do maps that name it."""
        path, rig, listed = self._own_file(name), self.rig_file.read().rig, self.read_set_list()
        if heirs := self._heirs(path, [*self._presets.files().values()]):
            raise ConcatError(f"'{name_of(heirs[0])}' extends '{name}', and would no longer play")
        if {*listed} == {name}:
            raise ConcatError(f"'{name}' is all that is on the set list; add another first")
        places = [place for place, one in enumerate(listed) if one == name]
        standing = Standing(name, places, rig.preset == name, [*rig.morph] * (name in rig.morph))
        edits: list[Edit] = [(["set_list"], [x for x in listed if x != name])] if places else []
        edits += [(["preset"], None)] * standing.was_first + [(["morph"], None)] * bool(
            standing.morph
        )
        edited, place = (
            self.rig_file.with_edits(edits),
            durable.unused(self.deleted.folder / path.name),
        )
        with self.changing(f"delete {path}") as change:
            change.move(path, place)
            self.deleted.keep_standings(self.deleted.standings() | {place.name: standing}, change)
            self.rig_file.keep(edited, change)

    def restore(self, name: str) -> str:
        """Gives the name that it has now, which differs if its own has been taken."""
        path, standings = (
            named(name, self.deleted.paths(), self.deleted.folder),
            self.deleted.standings(),
        )
        standing = standings.pop(path.name, Standing(name, [], False, []))
        files, name = self._presets.files(), standing.name
        if any(folded(x) == folded(name) and not is_shipped(files[x]) for x in files):
            name = self._presets.unused_name(name)
        try:
            parent_of(path, within=self._presets.folder)
        except ConcatError as error:
            raise ConcatError(
                f"'{name}' extends a preset that is gone; bring that back first"
            ) from error
        edited = self.rig_file.with_edits([*self._restoring(standing, name)])
        with self.changing(f"bring back {path}") as change:
            change.move(path, self._presets.folder / f"{name}{path.suffix}")
            self.deleted.keep_standings(standings, change)
            self.rig_file.keep(edited, change)
        return name

    def _restoring(self, standing: Standing, name: str) -> Iterator[Edit]:
        """What has been set anew since stays as it is."""
        rig, listed = self.rig_file.read().rig, [*self.read_set_list()]
        if listed and name not in listed:
            for place in standing.places or [len(listed)]:
                listed.insert(place, name)
            yield ["set_list"], listed
        if standing.was_first and not rig.preset:
            yield ["preset"], name
        morph = [name if one == standing.name else one for one in standing.morph]
        if morph and not rig.morph and {*morph} <= {name, *self._presets.files()}:
            yield ["morph"], morph

    def _own_file(self, name: str) -> Path:
        if is_shipped(path := named(name, listing_of(self._presets.folder), self._presets.folder)):
            raise ConcatError(
                f"'{name}' is built in; save it under another name, or leave it off the set list"
            )
        check_is_preset(path)
        return path

    def _heirs(self, path: Path, others: Sequence[Path]) -> list[Path]:
        heirs = []
        for other in others:
            with suppress(ConcatError):
                parent = parent_of(
                    other, within=None if is_shipped(other) else self._presets.folder
                )
                if parent and os.path.realpath(parent) == os.path.realpath(path):
                    heirs.append(other)
        return [heir for heir in heirs if not is_shipped(heir)]
