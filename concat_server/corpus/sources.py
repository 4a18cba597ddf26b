"""Finds the audio files that a corpus names."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from concat_server import sounds
from concat_server.corpus import paths
from concat_server.corpus.cache_folders import cache_folder
from concat_server.corpus.decoding.recognise import is_audio, is_companion
from concat_server.errors import ConcatError

BUILTIN = "builtin:"
MAIN_LAYER, LIVE_LAYER = "main", "live"

Stamp = tuple[int, int]  # A file's size and time of change.


class EmptySourceError(ConcatError):
    """The place is there, but holds no audio file yet."""


@dataclass(frozen=True)
class Source:
    """A file, a folder, a glob or `builtin:NAME`, with the semitones of any extra copies."""

    path: str
    pitch_shifts: tuple[float, ...] = ()
    folder: Path = Path()  # What a relative path starts from.
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    start_s: float = 0.0
    end_s: float | None = None
    gain_db: float = 0.0
    normalise: bool = True
    rolling_s: float = 0.0  # If not 0, it is so much of the latest input, and has no path.


@dataclass
class Survey:
    """What else a search for samples came across."""

    folders: set[Path] = field(default_factory=set)  # Where a change could alter the result.
    strangers: set[Path] = field(default_factory=set)  # Neither audio nor its usual company.


class Sample(NamedTuple):
    """One file at one pitch, as it was when found: the unit that is analysed and cached."""

    path: Path
    semitones: float = 0.0
    start_s: float = 0.0
    end_s: float | None = None
    gain_db: float = 0.0
    normalise: bool = True
    stamp: Stamp = (0, 0)

    @property
    def speed(self) -> float:
        return 2 ** (self.semitones / 12)

    @property
    def identity(self) -> tuple[object, ...]:
        return str(self.path), *self[1:]


@dataclass(frozen=True)
class Layer:
    """A corpus with a fader of its own. With no samples, it waits to be sampled into."""

    name: str
    sources: tuple[Source, ...] = ()
    samples: Sequence[Sample] = field(default=(), compare=False, repr=False)
    folders: frozenset[Path] = frozenset()  # Where a change could alter `samples`.
    strangers: Sequence[Path] = field(default=(), compare=False, repr=False)
    digest: str = field(init=False)  # Stands for `samples`, which may be many.

    def __post_init__(self) -> None:
        digest = f"{self.name} {self.rolling_s}" if self.rolling_s else digest_of(self.samples)
        object.__setattr__(self, "digest", digest)

    @property
    def rolling_s(self) -> float:
        return self.sources[0].rolling_s if self.sources else 0.0

    @property
    def can_sound(self) -> bool:
        return bool(self.samples or self.rolling_s)


def digest_of(samples: Iterable[Sample]) -> str:
    digest = hashlib.sha256()
    for sample in samples:
        digest.update(ascii(sample.identity).encode())
    return digest.hexdigest()


def passed_over(layers: Iterable[Layer]) -> str:
    """A line on the files among the samples that are not audio, if there are any."""
    files = [*dict.fromkeys(file for layer in layers for file in layer.strangers)]
    examples = [*{file.suffix.lower(): file.name for file in reversed(files)}.values()][::-1]
    named = ", ".join(examples[:5]) + (" and others" if len(files) > len(examples[:5]) else "")
    return paths.printable(
        f"passed over, as not audio: {named} ({len(files)} in all)" * bool(files)
    )


def stamp_of(path: Path) -> Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


def find_samples(sources: Iterable[Source], survey: Survey | None = None) -> list[Sample]:
    """Every sample once, in an order that is the same on every machine. Adds to `survey`."""
    samples = []
    for source in (source for source in sources if not source.rolling_s):
        treatment = float(source.start_s), source.end_s, source.gain_db + 0.0, source.normalise
        for file in _find_files(source, survey or Survey()):
            stamp = stamp_of(file)
            samples += [Sample(file, n + 0.0, *treatment, stamp) for n in (0, *source.pitch_shifts)]
    return list(dict.fromkeys(samples))


def _find_files(source: Source, survey: Survey) -> list[Path]:
    if source.path.startswith(BUILTIN):
        place = sounds.ensure(source.path.removeprefix(BUILTIN), cache_folder() / "sounds")
    else:
        place = paths.located(source.path, source.folder.absolute())
    matches = paths.expand(place, survey.folders)
    is_glob = paths.is_pattern(source.path) and not os.path.lexists(place)
    if not matches and not (is_glob and _has_a_root(place)):
        raise ConcatError(f"no such file or folder: {place}")
    # Patterns are matched from where the path stops being literal.
    depth = next((n for n, p in enumerate(place.parts) if is_glob and "*" in p), len(place.parts))
    files, excluded = [], 0
    for match in matches:
        for file, inside in _files_in(match, survey.folders):
            is_kept = is_wanted((*match.parts[depth:], *inside) or (match.name,), source)
            # A folder that is shut goes in as a sample, to be skipped and named like a bad file.
            if not (is_glob or inside) or is_audio(file) or os.path.isdir(file):
                files += [file] if is_kept else []
                excluded += not is_kept
            elif is_kept and not is_companion(file.name):
                survey.strangers.add(file)
    if not files:
        why = f": 'include' and 'exclude' leave none of {excluded}" if excluded else ""
        raise EmptySourceError(f"no audio files in {place}{why}")
    return files


def _has_a_root(pattern: Path) -> bool:
    """Whether the folder above the first wildcard exists."""
    wild = next((n for n, part in enumerate(pattern.parts) if "*" in part or "?" in part), 0)
    return bool(wild and paths.expand(Path(*pattern.parts[:wild]), set()))


def _files_in(match: Path, folders: set[Path]) -> Iterable[tuple[Path, tuple[str, ...]]]:
    """Files by their real folder, so that presets share the cache, and their parts in `match`."""
    if not os.path.isdir(match):
        yield Path(os.path.realpath(match.parent), match.name), ()
        return
    root = Path(os.path.realpath(match))
    for folder, names in paths.walk(root):
        inside = folder.parts[len(root.parts) :]
        if names is None:
            yield folder, inside
            continue
        folders.add(folder)
        yield from ((folder / name, (*inside, name)) for name in names if not is_companion(name))


def is_wanted(parts: Sequence[str], source: Source) -> bool:
    """By the parts of a file's path within the source."""
    if any(paths.matches(parts, pattern) for pattern in source.exclude):
        return False
    return not source.include or any(paths.matches(parts, pattern) for pattern in source.include)
