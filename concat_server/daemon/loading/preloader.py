"""Keeps the set list's neighbours of the sounding preset ready to play."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from concat_server.config.knobs import Analyses
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset
from concat_server.daemon.loading.loaded_corpora import LoadedCorpora
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


def neighbours(names: Sequence[str], sounding: str, reach: int) -> list[str]:
    """Likeliest first: the next, the one before, the next but one... The list goes round."""
    places = [place for place, name in enumerate(names) if name == sounding] or [-1]
    steps = [sign * step for step in range(1, reach + 1) for sign in (1, -1)] if names else []
    near = (names[(place + step) % len(names)] for step in steps for place in places)
    return [name for name in dict.fromkeys(near) if name != sounding]


class Preloader:
    def __init__(
        self,
        loaded: LoadedCorpora,
        presets: PresetFolder,
        reach: int,
        analyses_for: Callable[[Preset], Analyses],
    ) -> None:
        self._loaded, self._presets, self._reach = loaded, presets, reach
        self._analyses_for = analyses_for
        self._read: dict[Path, Preset] = {}
        self._told: dict[str, str] = {}
        self._task: asyncio.Task[None] | None = None

    def ready(self, path: Path) -> Preset | None:
        """The preset, if it can sound with no wait."""
        preset = self._read.get(path)
        return preset if preset and self._is_loaded(preset) and preset.is_current() else None

    def count(self) -> int:
        return sum(map(self._is_loaded, self._read.values()))

    def start(self, sounding: str) -> None:
        self.stop()
        self._task = asyncio.create_task(self._preload(sounding))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    async def close(self) -> None:
        self.stop()
        if self._task:
            await asyncio.wait([self._task])

    def _is_loaded(self, preset: Preset) -> bool:
        return self._loaded.has(preset.sounding, self._analyses_for(preset))

    async def _preload(self, sounding: str) -> None:
        names = neighbours(self._presets.set_list, sounding, self._reach)
        self._read = {path: preset for path, preset in self._read.items() if preset.name in names}
        self._loaded.release_preloads()
        with suppress(ConcatError):  # The audio process has gone, which others will report.
            await self._loaded.make_room()
            await self._fetch(names)
            await self._loaded.tidy()

    async def _fetch(self, names: list[str]) -> None:
        for place, name in enumerate(names):
            try:
                path = self._presets.path(name)
                preset = self._read[path] = await asyncio.to_thread(self._presets.load, path)
                if preset.layers:
                    await self._loaded.fetch(place, preset.sounding, self._analyses_for(preset))
                self._told.pop(name, None)
            except ConcatError as error:
                self._loaded.release(place)
                if self._told.get(name) != str(error):
                    self._told[name] = str(error)
                    log.warning("%s is not preloaded: %s", name, error)
