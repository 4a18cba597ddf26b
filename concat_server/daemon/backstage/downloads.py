"""Takes, recordings and collections. A link cannot carry a header, so it carries a ticket."""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from concat_server.config.collecting.collection import Collection, of_preset, of_rig
from concat_server.config.collecting.writing import zipped
from concat_server.config.scene import id_of
from concat_server.corpus.paths import printable, safe_name
from concat_server.daemon.instrument import Instrument
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

_TICKET_S = 600.0  # A phone asks once to look, again to save, and again after a break.
_MOST_LISTED = 500


class Downloads:
    def __init__(self, instrument: Instrument, recordings: Path) -> None:
        self._instrument, self._recordings = instrument, recordings
        self._tickets: dict[str, tuple[Path, Collection | None, float]] = {}

    def overview(self) -> dict[str, Any]:
        scene = self._instrument.scene
        takes = [
            {
                "id": id_of(take), "layer": take.name, "files": len(take.samples),
                "bytes": sum(sample.stamp[0] for sample in take.samples),
                "is_playing": take in scene.heard_takes,
                "is_kept": bool(take.sources) or any(map(Path.exists, scene.copies_of(take))),
                "is_saved": scene.is_saved(take),
            }
            for take in scene.all_takes
        ]  # fmt: skip
        listed = [*self._listing().items()][:_MOST_LISTED]
        return {
            "takes": takes,
            "recordings": [{"name": name, "bytes": size} for name, (_, size) in listed],
        }

    async def of_take(self, layer: str) -> str:
        return self._ticket(self._instrument.scene.take(layer).samples[0].path)

    async def of_recording(self, name: str) -> str:
        if not (found := (await asyncio.to_thread(self._listing)).get(name)):
            raise ConcatError(f"there is no recording '{name}'")
        return self._ticket(found[0])

    async def of_collection(self, preset: str = "") -> dict[str, Any]:
        """As it is saved. With no preset, the whole rig."""
        presets, rig_path = self._instrument.presets, self._instrument.housekeeping.rig_file.path

        def gather() -> tuple[Collection, int]:
            if preset:
                collection = of_preset(presets.load(presets.path(preset)))
            elif rig_path:
                collection = of_rig(rig_path, presets=presets)
            else:
                raise ConcatError("this server has no rig file; collect its presets one by one")
            return collection, collection.size

        collection, size = await asyncio.to_thread(gather)
        name = Path(f"{safe_name(preset or (rig_path or Path()).stem)}.zip")
        warnings = [*map(printable, collection.warnings)]
        return {"ticket": self._ticket(name, collection), "bytes": size, "warnings": warnings}

    async def serve(self, request: web.Request) -> web.StreamResponse:
        ticket = request.match_info["ticket"]
        path, collection, until_s = self._tickets.get(ticket, (Path(), None, 0))
        if clock_s() > until_s:
            raise web.HTTPNotFound(text="This link is too old.")
        disposition = f"attachment; filename*=UTF-8''{quote(printable(path.name))}"
        headers = {"Content-Disposition": disposition, "Cache-Control": "no-store"}
        headers["X-Content-Type-Options"] = "nosniff"
        if not collection:
            return web.FileResponse(path, headers=headers)
        response = web.StreamResponse(headers=headers | {"Content-Type": "application/zip"})
        await response.prepare(request)
        if request.method == "GET":
            await self._send(zipped(collection, path.stem), request, response)
        return response

    async def _send(
        self, chunks: Iterator[bytes], request: web.Request, response: web.StreamResponse
    ) -> None:
        try:
            while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
                await response.write(chunk)
        except (ConcatError, OSError) as error:
            if request.transport and not request.transport.is_closing():
                self._instrument.fail(f"the download broke off: {error}")
                request.transport.abort()  # Or the browser would keep half a zip as a whole one.

    def _ticket(self, path: Path, collection: Collection | None = None) -> str:
        now_s, ticket = clock_s(), secrets.token_urlsafe(16)
        self._tickets = {key: one for key, one in self._tickets.items() if one[-1] > now_s}
        self._tickets[ticket] = path, collection, now_s + _TICKET_S
        return ticket

    def _listing(self) -> dict[str, tuple[Path, int]]:
        """The newest first."""
        found = []
        for path in (x for kind in ("wav", "csv") for x in self._recordings.glob(f"[!.]*.{kind}")):
            with suppress(OSError):
                if not path.is_symlink():
                    found.append(((status := path.stat()).st_mtime, path, status.st_size))
        return {printable(path.name): (path, size) for _, path, size in sorted(found, reverse=True)}
