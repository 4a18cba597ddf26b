"""Keeps the presets: new ones from uploads, renames, deletions and the set list."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from concat_server.config.collecting.sound_places import SAMPLES_FOLDER
from concat_server.config.collecting.taking_in import presets_in
from concat_server.config.knobs import LAYER
from concat_server.config.presets.listing import name_of
from concat_server.config.presets.preset import VERSION, Preset
from concat_server.config.presets.saving import file_stem, folder_for_saving
from concat_server.config.presets.writing_out import path_from
from concat_server.config.scene import Scene
from concat_server.config.syntax.editing import spelled_out
from concat_server.corpus.sources import (
    MAIN_LAYER,
    EmptySourceError,
    Layer,
    Source,
    Survey,
    find_samples,
    passed_over,
)
from concat_server.daemon.backstage.uploads import Upload
from concat_server.daemon.changes.kinds import AddLayer, Choose, Rearrange, Written
from concat_server.daemon.front_ends import FrontEnds
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.service.saved_state import rename_in_state
from concat_server.errors import ConcatError
from concat_server.system.whole_change import WholeChange

_MOST_NAMED = 5


class Library:
    def __init__(self, instrument: Instrument, front_ends: FrontEnds, state_file: Path) -> None:
        self._instrument, self._front_ends, self._state_file = instrument, front_ends, state_file
        self._presets, self._keeper = instrument.presets, instrument.housekeeping

    @property
    def samples_folder(self) -> Path:
        return folder_for_saving(self._presets) / SAMPLES_FOLDER

    def overview(self) -> dict[str, Any]:
        presets, keeper, files, controls = self._presets, self._keeper, self._presets.files(), {}
        with suppress(ConcatError):  # It may be in the middle of an edit.
            keeper.read_set_list()
            controls = keeper.rig_file.controls_by_preset()
        return {
            "set_list": (names := presets.names()),
            "others": [name for name in files if name not in names],
            "own": [name for name, path in files.items() if keeper.is_own(path)],
            "deleted": [*map(name_of, keeper.deleted.paths())],
            "named_by": controls,
        }

    async def order(self, names: Sequence[str]) -> str:
        def write(_: Scene) -> Written:
            self._keeper.order(names)
            return Written("ordered the set list")

        return await self._rearrange(write)

    async def save_as(self, name: str, overwrite: bool = False) -> str:
        await self._instrument.save(name, overwrite=overwrite, must_enlist=True)
        return f"saved {file_stem(name)}"

    async def rename(self, name: str, new: str) -> str:
        def in_state(change: WholeChange) -> None:
            rename_in_state(self._state_file, name, new, change)

        def write(_: Scene) -> Written:
            paths = self._keeper.rename(name, new, in_state)
            return Written(f"renamed {name} to {new}", renamed=paths)

        new = file_stem(new)
        done = await self._rearrange(write)
        self._front_ends.follow_rename(name, new)
        return done

    async def delete(self, name: str) -> str:
        def write(scene: Scene) -> Written:
            if name == scene.preset.name:
                raise ConcatError(f"'{name}' is playing; choose another first")
            controls = self._keeper.rig_file.controls_by_preset().get(name)
            self._keeper.delete(name)
            warning = (
                f"; {', '.join(controls)} will choose nothing until it is back" if controls else ""
            )
            return Written(f"moved {name} to Deleted{warning}")

        return await self._rearrange(write)

    async def restore(self, name: str) -> str:
        return await self._rearrange(
            lambda _: Written(f"brought back {self._keeper.restore(name)}")
        )

    async def play_as_preset(self, upload: Upload, name: str) -> str:
        def write(_: Scene) -> Written:
            free = self._presets.unused_name(name)
            text = f"version: {VERSION}\ncorpus: {spelled_out(layer.sources[0].path)}\n"
            with self._keeper.changing(f"add the preset {free}", change):
                path = layer.sources[0].folder / f"{free}.yaml"
                change.write(path, text.encode(), replace=False)
                self._keeper.enlist(free, change)
            return Written(free)

        async with self._changing() as change:
            folder = await asyncio.to_thread(self._presets.unused_name, name)
            layer = await asyncio.to_thread(self._layer_of, upload, folder, change)
            scene = self._instrument.scene.entered_by(Preset(name, [layer]))
            left_out = await self._analyse(upload, layer, scene)
            name = await self._rearrange(write)
        try:
            await self._instrument.command(Choose(name))
        except ConcatError as error:
            return f"added the preset {name}, but it cannot play now: {error}"
        return f"added the preset {name}{left_out}"

    async def take_in(self, upload: Upload, collection: Path, name: str) -> str:
        """Each of its presets stays where it is, and a new one in the folder extends it."""

        def unpack() -> list[Preset]:
            inside = collection.relative_to(upload.path)
            return presets_in(upload.keep(name, change) / inside)

        def write(_: Scene) -> Written:
            folder = folder_for_saving(self._presets)
            with self._keeper.changing(f"add the presets of {name}", change):
                for preset in presets:
                    added.append(free := self._presets.unused_name(preset.name))
                    parent = spelled_out(path_from(folder, preset.path or folder))
                    text = f"version: {VERSION}\nextends: {parent}\n"
                    change.write(folder / f"{free}.yaml", text.encode(), replace=False)
                    self._keeper.enlist(free, change)
            return Written(f"added {', '.join(added)}")

        async with self._changing() as change:
            presets, added = await asyncio.to_thread(unpack), list[str]()
            return await self._rearrange(write)

    async def play_as_layer(self, upload: Upload, name: str) -> str:
        """It plays as a take does, and is kept with the preset when that is saved."""
        async with self._changing() as change:
            layer = await asyncio.to_thread(self._layer_of, upload, name, change)
            left_out = await self._analyse(upload, layer, self._instrument.scene)
            stem, used = re.sub(r"[^\w-]+", "-", name)[:28], self._instrument.scene.faders
            names = (stem, *(f"{stem}-{n}" for n in range(2, 99)))
            name = next(one for one in names if LAYER + one not in used)
            await self._instrument.command(AddLayer(replace(layer, name=name)))
        return f"added the layer {name}{left_out}"

    @asynccontextmanager
    async def _changing(self) -> AsyncIterator[WholeChange]:
        change, stands = WholeChange(folder_for_saving(self._presets)), False
        try:
            yield change
            stands = True
        finally:
            await asyncio.shield(asyncio.to_thread(change.end, stands=stands))

    def _layer_of(self, upload: Upload, name: str, change: WholeChange) -> Layer:
        folder = folder_for_saving(self._presets)
        source = Source(path_from(folder, upload.keep(name, change)), folder=folder)
        try:
            samples = find_samples([source], survey := Survey())
        except EmptySourceError:
            raise ConcatError(next(iter(upload.skipped), "none of these files is audio")) from None
        strangers = sorted(survey.strangers)
        return Layer(MAIN_LAYER, (source,), samples, frozenset(survey.folders), strangers)

    async def _analyse(self, upload: Upload, layer: Layer, scene: Scene) -> str:
        """Raises if nothing of it can play. Gives the end of the answer, on what was left out."""
        built = await self._instrument.analyse(layer, scene)
        place = re.escape(str(self.samples_folder)) + r"[/\\]"
        causes = [*upload.skipped, *(re.sub(place, "", cause) for cause in built.skipped)]
        lines = [f"skipped: {cause}" for cause in causes[:_MOST_NAMED]]
        lines += [f"and {len(causes) - _MOST_NAMED} more"] * (len(causes) > _MOST_NAMED)
        return "".join(f"; {line}" for line in (*lines, passed_over([layer])) if line)

    async def _rearrange(self, write: Callable[[Scene], Written]) -> str:
        """In its turn among the changes, so that no load meets a file half way."""
        try:
            return str(await self._instrument.command(Rearrange(write)))
        finally:
            self._instrument.folder_changed()
