"""Saves what is sounding as a preset: whole or not at all, and never over another by accident."""

import filecmp
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from concat_server.config.knobs import knob
from concat_server.config.presets.answers import Answers, Example, fields_of
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.listing import SUFFIXES, name_of
from concat_server.config.presets.params_editing import spelled, with_params, with_rules, with_takes
from concat_server.config.presets.preset import Preset
from concat_server.config.presets.writing_out import path_from, written_out
from concat_server.config.rig.rig import is_rig
from concat_server.config.syntax.editing import with_value
from concat_server.config.syntax.text_and_numbers import Text, read_text
from concat_server.corpus.paths import folded, located
from concat_server.corpus.sources import Layer, Source, find_samples, stamp_of
from concat_server.engine.parameters import Value
from concat_server.errors import ConcatError
from concat_server.system import durable
from concat_server.system.places import own_presets, shipped
from concat_server.system.whole_change import WholeChange
from concat_server.system.windows_files import is_device_name

TAKES_FOLDER, EXAMPLES_FOLDER = "takes", "examples"


class ExistsError(ConcatError):
    """It would replace another preset."""


def save(
    preset: Preset,
    values: Mapping[str, Value],
    takes: Sequence[Layer] = (),
    change: WholeChange | None = None,
    answers: Answers | None = None,
) -> Preset:
    """Into the preset's own file, or for a shipped one, into the user's copy. Gives it as saved.

    `answers` are given only if they are to replace the preset's.
    """
    if not (path := preset.path) or not (as_read := preset.text):
        raise ConcatError(f"'{preset.name}' has no file yet; save it as a new preset")
    if not os.path.lexists(path):
        raise ConcatError(f"{path} has been renamed or deleted; save it as a new preset")
    text, documents = read_text(path), preset.documents
    if is_built_in := is_shipped(path):
        path = own_presets() / path.name
    preset, files = _store(
        path, text, preset, values, takes, answers, change, replaces=not is_built_in
    )
    if is_built_in:
        documents = {path: stamp_of(path), **_parents(preset)}
    # From the text as it was read, so that an edit that has not come in yet still counts as one.
    known = _edited(as_read, path, preset, values, files)
    return replace(preset.with_values(values), text=known, documents=documents)


def save_as(
    preset: Preset,
    values: Mapping[str, Value],
    presets: PresetFolder,
    name: str,
    overwrite: bool,
    takes: Sequence[Layer] = (),
    change: WholeChange | None = None,
    answers: Answers | None = None,
) -> Preset:
    """As a preset in the folder that plays what `preset` does, whatever became of its files."""
    name = file_stem(name)
    # Names that differ only in case are one file on a Mac, where this folder may end up.
    there = next((p for n, p in presets.files().items() if folded(n) == folded(name)), None)
    if there:
        check_is_preset(there)
    if there and not overwrite:
        raise ExistsError(f"the preset '{name_of(there)}' exists")
    if there and there == preset.path:
        return save(preset, values, takes, change, answers)
    if there and os.path.realpath(there) in map(os.path.realpath, _parents(preset)):
        raise ConcatError(f"cannot replace {there}: '{preset.name}' extends it")
    folder = folder_for_saving(presets)
    path, parents = folder / (there.name if there else f"{name}.yaml"), _parents(preset)
    is_beside = preset.path and preset.path.parent == folder and not preset.borrowed
    if preset.text and is_beside and all(stamp_of(p) == stamp for p, stamp in parents.items()):
        text = preset.text
    else:
        text, parents = Text(written_out(preset, folder)), {}
        values = preset.with_values(values).values
        values = {name: knob(name).coerce(spelled(value)) for name, value in values.items()}
        preset = replace(preset, takes=tuple(Layer(take.name) for take in preset.takes))
        answers = preset.answers if answers is None else answers
    preset, files = _store(
        path, text, preset, values, takes, answers, change, replaces=path == there
    )
    return replace(
        preset.with_values(values), name=name_of(path), borrowed="",
        text=_edited(text, path, preset, values, files),
        documents={path: stamp_of(path), **parents},
    )  # fmt: skip


def folder_for_saving(presets: PresetFolder) -> Path:
    return own_presets() if is_shipped(presets.folder / "any") else presets.folder


def is_shipped(path: Path) -> bool:
    """An upgrade would replace it, and it may not be the user's to write."""
    return os.path.realpath(path.parent) == os.path.realpath(shipped("presets"))


def check_is_preset(path: Path) -> None:
    """With `presets: .` the rig file lies among them."""
    is_a_rig = False
    with suppress(ConcatError):
        is_a_rig = is_rig(path)
    if is_a_rig:
        raise ConcatError(f"{path} is a rig file, and not a preset")


def _parents(preset: Preset) -> dict[Path, tuple[int, int]]:
    return {path: stamp for path, stamp in preset.documents.items() if path != preset.path}


def file_stem(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    if name.lower().endswith(SUFFIXES):
        name = name.rpartition(".")[0]
    if not re.fullmatch(r'[^./\\:*?"<>|][^/\\:*?"<>|]{0,59}', name) or not name.isprintable():
        raise ConcatError(
            f"a preset cannot be called {name!r}: use up to 60 characters, "
            'no dot at the start and none of / \\ : * ? " < > |'
        )
    if is_device_name(name):
        raise ConcatError(f"a preset cannot be called {name!r}: on Windows that is a device")
    return name


class _Files(NamedTuple):
    """As a preset's text is to name them."""

    takes: Mapping[str, str]
    answers: list[dict[str, Any]] | None


def _edited(
    text: Text, path: Path, preset: Preset, values: Mapping[str, Value], files: _Files
) -> Text:
    edited = with_takes(with_params(text.text, values, path), files.takes, path)
    if files.answers is not None:
        edited = with_value(edited, path, ["answers"], files.answers)
    return text._replace(text=with_rules(edited, preset.rules, path))


def _store(
    path: Path,
    text: Text,
    preset: Preset,
    values: Mapping[str, Value],
    takes: Sequence[Layer],
    answers: Answers | None,
    change: WholeChange | None,
    *,
    replaces: bool,
) -> tuple[Preset, _Files]:
    """Gives the preset with its takes and answers where they now are."""
    # A take that was cleared keeps its place, since the preset may name its fader.
    kept = {take.name: Layer(take.name) for take in preset.takes}
    try:
        if replaces and not path.stat().st_mode & 0o222:
            raise ConcatError(f"cannot save {path}: it is read-only")
        with nullcontext(change) if change else WholeChange(path.parent) as steps:
            sounds = (take for take in takes if take.sources or take.samples)
            kept |= {take.name: _keep(take, path.parent, steps) for take in sounds}
            named = {name: one.sources[0].path if one.sources else "" for name, one in kept.items()}
            files = _Files(named, None)
            if answers is not None:
                answers = _keep_examples(answers, path.parent, steps)
                listed = fields_of(
                    answers, lambda x: path_from(path.parent, x.path, may_go_up=True)
                )
                preset, files = replace(preset, answers=answers), _Files(named, listed)
            steps.write(path, _edited(text, path, preset, values, files).encode(), replace=replaces)
    except OSError as error:
        raise ConcatError(f"cannot save {path}: {error.strerror}") from error
    return replace(preset, takes=tuple(kept.values())), files


def _keep_examples(answers: Answers, folder: Path, change: WholeChange) -> Answers:
    def kept(example: Example) -> Example:
        if not example.is_temporary:
            return example
        return Example(example.id, _copied(example.path, folder / EXAMPLES_FOLDER, change))

    return tuple(replace(one, examples=tuple(map(kept, one.examples))) for one in answers)


def _copied(sound: Path, folder: Path, change: WholeChange) -> Path:
    path = folder / sound.name
    if not (path.is_file() and filecmp.cmp(sound, path, shallow=False)):
        change.copy(sound, path := durable.unused(path))
    return path


def _keep(take: Layer, folder: Path, change: WholeChange) -> Layer:
    """Its sound goes first, so that no preset on disk names a take that is not."""
    if take.sources and (take.sources[0].folder == folder or not take.samples):
        return take
    if take.sources and (place := located(take.sources[0].path, take.sources[0].folder)).is_dir():
        return replace(
            take, sources=(Source(path_from(folder, place, may_go_up=True), folder=folder),)
        )
    path = _copied(take.samples[0].path, folder / TAKES_FOLDER, change)
    source, samples = Source(path_from(folder, path), folder=folder), []
    with suppress(ConcatError):
        samples = find_samples([source])
    return Layer(take.name, (source,), tuple(samples))
