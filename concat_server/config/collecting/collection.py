"""Works out what a collection holds. Nothing is written here."""

import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from concat_server.config.collecting.preset_text import collected_text
from concat_server.config.collecting.sound_places import Repointer, SoundPlaces
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import listing_of, name_of
from concat_server.config.presets.preset import Preset, read_preset
from concat_server.config.rig.midi_section import LEARNED_FILE
from concat_server.config.rig.references import file_references, references
from concat_server.config.rig.rig import Rig, is_rig, read_rig
from concat_server.config.syntax.document import Item
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.list_editing import with_scalars
from concat_server.config.syntax.text_and_numbers import read_text
from concat_server.config.syntax.yaml_parser import compose
from concat_server.corpus.decoding.decode import UnreadableError, open_stream
from concat_server.corpus.paths import expand, folded, located, safe_name, walk
from concat_server.corpus.sources import BUILTIN, EmptySourceError, Source, find_samples
from concat_server.errors import ConcatError

NOTE, RIG, PRESETS = "COLLECTED.txt", "rig.yaml", "presets"
_NOTE = """\
Collected by concat-server. This folder can be moved, renamed or zipped as a whole.
To play it, open a terminal here and run:

    concat-server serve {}

Or drop it, or its zip, on the control page of a server that is running.
"""
Progress = Callable[[int, int], None]


class Collection(NamedTuple):
    texts: Mapping[PurePosixPath, str]
    sounds: Mapping[PurePosixPath, Path]  # Each with its original.
    warnings: Sequence[str]
    walked: frozenset[Path]  # Folders in which a new folder would join a corpus.

    @property
    def size(self) -> int:
        """In bytes, of the sounds."""
        return sum(map(os.path.getsize, self.sounds.values()))


def of_preset(preset: Preset, progress: Progress = lambda *_: None) -> Collection:
    for cause in preset.missing:
        raise ConcatError(cause)
    return _Gathering([preset], [], progress).collection(PurePosixPath(), {}, "--presets .")


def of_rig(
    path: Path, progress: Progress = lambda *_: None, presets: PresetFolder | None = None
) -> Collection:
    """With every preset that it can play, or else those of another folder."""
    rig, warnings = read_rig(path), list[str]()
    found = _presets_of(path, rig, presets or PresetFolder(rig.presets, rig.set_list), warnings)
    given = rig.audio.input if rig.audio.backend == "file" else None
    heard = {"loop": rig.audio.loop, "input": Path(given) if given else None}
    sounds = {key: file.absolute() for key, file in heard.items() if file}
    gathering = _Gathering(found, [*sounds.values()], progress, warnings)
    text, texts, learned = gathering.carried(path), {}, rig.midi.learned_path
    changes: dict[tuple[str, ...], object] = {(PRESETS,): PRESETS}
    changes |= {("audio", key): f"{PRESETS}/{gathering.places.of[x]}" for key, x in sounds.items()}
    if rig.audio.backend == "file" and rig.audio.output:
        changes["audio", "output"] = safe_name(Path(rig.audio.output).name)
    if rig.library.recordings:
        changes["library", "recordings"] = "recordings"
    if learned.exists():
        texts[PurePosixPath(LEARNED_FILE)] = gathering.carried(learned)
    if texts or rig.midi.learned:
        changes["midi", "learned"] = LEARNED_FILE
    order = [gathering.names[preset.name] for preset in found]
    if not rig.set_list and order != sorted(order, key=str.casefold):  # Program changes count.
        changes["set_list",] = order
    for keys, value in changes.items():
        text = with_value(text, path, keys, value)
    texts[PurePosixPath(RIG)] = text
    return gathering.collection(PurePosixPath(PRESETS), texts, f"--config {RIG}")


def _presets_of(path: Path, rig: Rig, folder: PresetFolder, warnings: list[str]) -> list[Preset]:
    """A broken one is left out only if no program change or name in the rig leads to it."""
    presets = []
    named = {one.name for one in references(Item(compose(read_text(path).text, path), path))}
    for name in (*folder.set_list, *filter(None, [rig.preset])):
        folder.path(name)
    for file in listing_of(folder.folder):
        try:
            if not is_rig(file):
                presets.append(read_preset(folder.path(name_of(file))))
        except ConcatError as error:
            if not rig.set_list or name_of(file) in named:
                raise
            warnings.append(f"left out {name_of(file)}, which is not on the set list: {error}")
    if not any(preset.layers for preset in presets):
        raise ConcatError(f"no presets with a corpus in {folder.folder}")
    return presets


class _Gathering:
    def __init__(
        self, presets: Sequence[Preset], more: Sequence[Path], progress: Progress,
        warnings: Sequence[str] = (),
    ) -> None:  # fmt: skip
        self._presets, self._warnings = presets, [*warnings]
        layers = (layer for one in presets for layer in (*one.layers, *one.takes))
        sources = dict.fromkeys(source for layer in layers for source in layer.sources)
        found = {x: _files_of(x) for x in sources if x.path and not x.path.startswith(BUILTIN)}
        answers = (answer for preset in presets for answer in preset.answers or ())
        examples = [[example.path] for answer in answers for example in answer.examples]
        files = dict.fromkeys(itertools.chain(*found.values(), *examples))
        playable: set[Path] = set()
        for number, file in enumerate(files):
            progress(number, len(files))
            playable.update(filter(self._can_play, [file]))
        self._files = {one: [x for x in some if x in playable] for one, some in found.items()}
        for file in more:
            with open_stream(file):
                pass
        examples = [some for some in examples if some[0] in playable]
        self.places = SoundPlaces([*self._files.values(), *examples, *([x] for x in more)])
        self.names: dict[str, str] = {}
        for preset in sorted(presets, key=lambda one: safe_name(one.name) != one.name):
            taken, stem = {*map(folded, self.names.values())}, safe_name(preset.name)
            names = (stem + f" {n}" * (n > 1) for n in itertools.count(1))
            self.names[preset.name] = name = next(x for x in names if folded(x) not in taken)
            if name != preset.name:
                self._warnings.append(f"the preset '{preset.name}' is now '{name}', for Windows")

    def carried(self, path: Path) -> str:
        """A rig file or a learned map, naming presets and files as they are now."""
        text, patterns = read_text(path).text, self._patterns
        document, changes = Item(compose(text, path), path), []
        for one in references(document):
            changes.append((one.item, self.names.get(one.name, one.name)))
        for item, prefix in file_references(document):
            pattern = item.text().removeprefix(prefix)
            new, *more = patterns.patterns_for(pattern) or [pattern]
            changes.append((item, prefix + new))
            if more:
                self._warnings.append(str(item.error(f"'{pattern}' now means only {new}")))
        by_place = {x.node.start_mark.index: (x, new) for x, new in changes if x.text() != new}
        for _, (item, new) in sorted(by_place.items(), reverse=True):
            text = with_scalars(text, [item.node], new)
        return text

    def collection(
        self, folder: PurePosixPath, texts: Mapping[PurePosixPath, str], flags: str
    ) -> Collection:
        texts = {**texts, PurePosixPath(NOTE): _NOTE.format(flags)}
        for preset in self._presets:
            sources = [x for layer in preset.layers for x in layer.sources]
            if sources and not any(self._files.get(source, True) for source in sources):
                raise ConcatError(f"none of the files of '{preset.name}' can be played")
            text = collected_text(preset, self._files, self.places, self._warnings.append)
            texts[folder / f"{self.names[preset.name]}.yaml"] = text
            self._warnings += preset.warnings
        sounds = {folder / place: file for file, place in self.places.of.items()}
        return Collection(texts, sounds, self._warnings, self._walked())

    def _walked(self) -> frozenset[Path]:
        roots = []
        for source in self._files:
            place = located(source.path, source.folder.absolute())
            above = Path(*itertools.takewhile(lambda part: part != "**", place.parts))
            roots += [Path(os.path.realpath(x)) for x in expand(above, set()) if x.is_dir()]
        return frozenset(folder for root in {*roots} for folder, _ in walk(root))

    @functools.cached_property
    def _patterns(self) -> Repointer:
        return Repointer((x.path for one in self._presets for x in one.samples), self.places)

    def _can_play(self, file: Path) -> bool:
        """One that only cannot be read just now is an error, or the show would lack it."""
        try:
            with open_stream(file):
                return True
        except ConcatError as error:
            if isinstance(error, UnreadableError) and os.path.exists(file):
                raise
            self._warnings.append(f"left out: {error}")
            return False


def _files_of(source: Source) -> list[Path]:
    with suppress(EmptySourceError):
        return [*dict.fromkeys(sample.path for sample in find_samples([source]))]
    return []
