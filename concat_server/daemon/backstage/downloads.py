"""Takes and recordings. A link cannot carry a header, so it carries a ticket for that file."""

import asyncio
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from concat_server.config.scene import id_of
from concat_server.corpus.paths import printable
from concat_server.daemon.instrument import Instrument
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

_TICKET_S = 600.0  # A phone asks once to look, again to save, and again after a break.
_MOST_LISTED = 500


class Downloads:
    def __init__(self, instrument: Instrument, recordings: Path) -> None:
        self._instrument, self._recordings = instrument, recordings
        self._tickets: dict[str, tuple[Path, float]] = {}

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

    async def serve(self, request: web.Request) -> web.StreamResponse:
        path, until_s = self._tickets.get(request.match_info["ticket"], (Path(), 0))
        if clock_s() > until_s:
            raise web.HTTPNotFound(text="This link is too old.")
        disposition = f"attachment; filename*=UTF-8''{quote(printable(path.name))}"
        headers = {"Content-Disposition": disposition, "Cache-Control": "no-store"}
        return web.FileResponse(path, headers=headers | {"X-Content-Type-Options": "nosniff"})

    def _ticket(self, path: Path) -> str:
        now_s, ticket = clock_s(), secrets.token_urlsafe(16)
        self._tickets = {key: one for key, one in self._tickets.items() if one[1] > now_s}
        self._tickets[ticket] = path, now_s + _TICKET_S
        return ticket

    def _listing(self) -> dict[str, tuple[Path, int]]:
        """The newest first."""
        found = []
        for path in self._recordings.glob("[!.]*.wav"):
            with suppress(OSError):
                if not path.is_symlink():
                    found.append(((status := path.stat()).st_mtime, path, status.st_size))
        return {printable(path.name): (path, size) for _, path, size in sorted(found, reverse=True)}
