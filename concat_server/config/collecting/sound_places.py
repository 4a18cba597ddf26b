"""Where each sound goes in a collection, under names that any system can hold."""

import itertools
import os
import posixpath
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from concat_server.config.mutes import FileNames
from concat_server.corpus.paths import folded, is_hidden, safe_name
from concat_server.corpus.sources import Source, is_wanted

SAMPLES_FOLDER = "samples"
_MOST_PARTS, _LONGEST_FOLDER_NAME = 8, 48
_LONGEST_PATH = 160  # Windows opens up to 260, with the folder that the collection is in.


class SoundPlaces:
    """Files that lay together stay together. `groups` has those of each source."""

    def __init__(self, groups: Iterable[Sequence[Path]]) -> None:
        self.of: dict[Path, PurePosixPath] = {}  # From the presets' folder.
        self._folders: dict[tuple[PurePosixPath, object], PurePosixPath] = {}
        self._taken: set[str] = set()
        groups = [*filter(None, groups)]
        roots = {Path(os.path.commonpath([file.parent for file in files])) for files in groups}
        for file in dict.fromkeys(itertools.chain(*groups)):
            self._place(file, next(one for one in reversed(file.parents) if one in roots))

    def sources_for(self, source: Source, files: Sequence[Path]) -> list[Source]:
        """They name the same files in the same order: as a folder, if that will do."""
        places, bare = [self.of[x] for x in files], replace(source, include=(), exclude=())
        if len(places) > 1:
            folder = self.folder_of(files)
            inside = sorted((x for x in self.of.values() if folder in x.parents), key=_as_walked)
            for one in (bare, source, replace(source, include=(Path(source.path).name,))):
                if [x for x in inside if is_wanted(x.parts[len(folder.parts) :], one)] == places:
                    return [replace(one, path=str(folder), folder=Path())]
        return [replace(bare, path=str(place), folder=Path()) for place in places]

    def folder_of(self, files: Sequence[Path]) -> PurePosixPath:
        """The one that holds them all. Of one file, that file."""
        return PurePosixPath(posixpath.commonpath([self.of[file] for file in files]))

    def _place(self, file: Path, root: Path) -> None:
        name, folders = _fit_name(file.name), [*reversed(file.parents)][len(root.parents) :]
        names = [_fit_name(one.name[:_LONGEST_FOLDER_NAME]) for one in folders]
        while names[1:] and (names[_MOST_PARTS:] or len("/".join([*names, name])) > _LONGEST_PATH):
            del names[-1]
        folder = PurePosixPath(SAMPLES_FOLDER)
        for known_as, wanted in zip(folders, names, strict=False):
            folder = self._folder(folder, known_as, wanted)
        # Where it clashes it keeps its name, which mutes and answers go by, one folder down.
        spares = (self._folder(folder, number, str(number)) / name for number in itertools.count(2))
        self.of[file] = self._first_free(itertools.chain([folder / name], spares))

    def _folder(self, parent: PurePosixPath, known_as: object, name: str) -> PurePosixPath:
        if (parent, known_as) not in self._folders:
            places = (parent / (name + f" ({n})" * (n > 1)) for n in itertools.count(1))
            self._folders[parent, known_as] = self._first_free(places)
        return self._folders[parent, known_as]

    def _first_free(self, places: Iterable[PurePosixPath]) -> PurePosixPath:
        place = next(one for one in places if folded(str(one)) not in self._taken)
        self._taken.add(folded(str(place)))
        return place


class Repointer:
    """Carries patterns over from a corpus's files to their copies."""

    def __init__(self, files: Iterable[Path], places: SoundPlaces) -> None:
        files = [*dict.fromkeys(files)]
        self._before = FileNames([*map(str, files)])
        self._after = FileNames([str(places.of.get(x) or Path(*x.parts[-2:])) for x in files])

    def patterns_for(self, pattern: str) -> list[str]:
        """One that matches the same files, if there is one. Otherwise one for each file."""
        wanted = self._before.matching(pattern).tolist()
        paths = [self._after.files[number].replace("\\", "/") for number in wanted]
        mended = re.sub(r'[:"<>|]', "_", pattern)
        tails = ["/".join(mended.split("/")[n:]) for n in range(mended.count("/") + 1)]
        start = os.path.commonprefix(paths)  # noqa: RUF071  It may end within a name.
        for one in filter(None, (pattern, *tails, f"{start}*")):
            if self._after.matching(one).tolist() == wanted:
                return [one]
        return paths


def _fit_name(name: str) -> str:
    return "_" * is_hidden(name := safe_name(name)) + name


def _as_walked(place: PurePosixPath) -> list[tuple[bool, str]]:
    """A folder's files come before its folders."""
    return [*((True, folder) for folder in place.parts[:-1]), (False, place.name)]
