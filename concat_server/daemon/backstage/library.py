"""Keeps the presets: new ones from uploads, renames, deletions and the set list."""

import asyncio
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from concat_server.config.presets import housekeeping
from concat_server.config.presets.listing import name_of
from concat_server.config.presets.preset import VERSION, Preset
from concat_server.config.presets.saving import file_stem, folder_for_saving, is_shipped
from concat_server.config.presets.writing_out import path_from
from concat_server.config.rig.rig_file import Edit, RigFile, renaming
from concat_server.config.syntax.editing import spelled_out
from concat_server.corpus.sources import (
    EmptySourceError,
    Layer,
    Source,
    Survey,
    find_samples,
    stamp_of,
)
from concat_server.daemon.backstage.uploads import SAMPLES_FOLDER, Upload
from concat_server.daemon.changes.kinds import Choose, ClearTake, Save, Take
from concat_server.daemon.changes.scene import Scene
from concat_server.daemon.instrument import Instrument
from concat_server.errors import ConcatError
from concat_server.system import durable


class Library:
    def __init__(self, instrument: Instrument, rig_file: RigFile) -> None:
        self._instrument, self._rig_file, self._presets = instrument, rig_file, instrument.presets

    @property
    def samples_folder(self) -> Path:
        return folder_for_saving(self._presets) / SAMPLES_FOLDER

    def overview(self) -> dict[str, Any]:
        presets, files = self._presets, self._presets.files()
        return {
            "set_list": presets.names(),
            "others": [name for name in files if name not in presets.names()],
            "own": [name for name, path in files.items() if not is_shipped(path)],
            "deleted": housekeeping.deleted(presets),
        }

    async def order(self, names: Sequence[str]) -> str:
        if not names:
            raise ConcatError("the set list needs at least one preset")
        files, known = await asyncio.to_thread(self._presets.files), self._presets.names()
        for name in {*names} - {*files, *known}:
            raise ConcatError(f"there is no preset '{name}'")
        # One that was named on the command line will not be there next time.
        listed = [name for name in names if name in files or name in self._presets.set_list]
        await self._change_rig([(["set_list"], listed)])
        return "ordered the set list"

    async def save_as(self, name: str) -> str:
        await self.enlist(name := (await self._instrument.save(name)).name)
        return f"saved {name}"

    async def rename(self, name: str, new: str) -> str:
        def work(scene: Scene) -> Preset:
            draft = self._rig_file.draft(
                [*renaming(self._rig_file.draft().rig, name, file_stem(new))]
            )
            before, preset = self._presets.files().get(name), scene.preset
            path = housekeeping.rename(self._presets, name, new)
            self._rig_file.keep(draft)
            self._presets.set_list = [
                name_of(path) if x == name else x for x in self._presets.set_list
            ]
            if preset.path != before:
                return preset
            _, *parents = preset.documents.items()
            return replace(
                preset, name=name_of(path), documents={path: stamp_of(path), **dict(parents)}
            )

        await self._run(work)
        return f"renamed {name} to {file_stem(new)}"

    async def delete(self, name: str) -> str:
        def work(scene: Scene) -> Preset:
            if name == scene.preset.name:
                raise ConcatError(f"'{name}' is playing; choose another first")
            draft = self._rig_file.draft([*renaming(self._rig_file.draft().rig, name, None)])
            housekeeping.delete(self._presets, name)
            self._rig_file.keep(draft)
            self._presets.set_list = [one for one in self._presets.set_list if one != name]
            return scene.preset

        await self._run(work)
        return f"moved {name} to Deleted"

    async def restore(self, name: str) -> str:
        await self.enlist(
            name := await asyncio.to_thread(housekeeping.restore, self._presets, name)
        )
        return f"brought back {name}"

    async def play_as_preset(self, upload: Upload, name: str) -> str:
        name = await asyncio.to_thread(self._presets.unused_name, file_stem(name))
        (source,) = (await asyncio.to_thread(self._layer_of, upload, name)).sources
        path = source.folder / f"{name}.yaml"
        text = f"version: {VERSION}\ncorpus: {spelled_out(source.path)}\n"
        await asyncio.to_thread(durable.write, path, text.encode(), replace=False)
        try:
            await self._instrument.command(Choose(name))
        except ConcatError:
            path.unlink()
            raise
        finally:
            self._instrument.folder_changed()
        return name

    async def play_as_layer(self, upload: Upload, name: str) -> str:
        """It plays as a take does, and is kept with the preset when that is saved."""
        layer = await asyncio.to_thread(self._layer_of, upload, name)
        stem, used = re.sub(r"[^\w-]+", "-", name)[:28], self._instrument.scene.faders
        name = next(
            x for x in (stem, *(f"{stem}-{n}" for n in range(2, 99))) if f"layer/{x}" not in used
        )

        (found := asyncio.Future[Layer]()).set_result(replace(layer, name=name))
        try:
            await self._instrument.command(Take(found))
        except ConcatError:
            self._instrument.command(ClearTake(name)).add_done_callback(asyncio.Future.exception)
            raise
        return name

    def _layer_of(self, upload: Upload, name: str) -> Layer:
        folder = folder_for_saving(self._presets)
        source = Source(path_from(folder, upload.keep(name)), folder=folder)
        try:
            samples = find_samples([source], survey := Survey())
        except EmptySourceError:
            raise ConcatError("none of these files is audio") from None
        return Layer(name, (source,), samples, frozenset(survey.folders), sorted(survey.strangers))

    async def _run(self, work: Callable[[Scene], Preset]) -> None:
        """In its turn among the changes, as a save is, so that no load meets a file half way."""
        try:
            await self._instrument.command(Save(work))
        finally:
            self._instrument.folder_changed()

    async def enlist(self, name: str) -> None:
        if self._presets.set_list and name not in self._presets.set_list:
            await self._change_rig([(["set_list"], [*self._presets.set_list, name])])
        self._instrument.folder_changed()

    async def _change_rig(self, edits: Sequence[Edit]) -> None:
        self._presets.set_list = [*(await asyncio.to_thread(self._rig_file.change, edits)).set_list]
        self._instrument.folder_changed()
