"""Serves the control page at /ui, and what it needs beyond OSCQuery."""

import asyncio
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from aiohttp import web

from concat_server.config.rig.midi_section import CODINGS
from concat_server.control.web.grain_picture import MOST_FILES, GrainPicture
from concat_server.control.web.server import PAGE_PATH as PATH
from concat_server.control.web.server import WebServer
from concat_server.engine.parameters import AXES
from concat_server.errors import ConcatError

# Not from `mimetypes`: Windows' registry can call a script plain text, which browsers refuse.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"


def read_page() -> dict[str, bytes]:
    """Held in memory, so that a request names no path and waits for no disk."""
    parts = files("concat_server.control.web").joinpath("page").iterdir()
    return {part.name: part.read_bytes() for part in parts if PurePath(part.name).suffix in _TYPES}


def add_page(server: WebServer, parts: dict[str, bytes], picture: GrainPicture) -> None:
    async def part(request: web.Request) -> web.Response:
        if (name := request.match_info.get("name") or "index.html") not in parts:
            raise web.HTTPNotFound(text=f"The control page is at {PATH}.")
        # Safari before 15.4 does not count a WebSocket as 'self'.
        policy = f"default-src 'self'; img-src 'self' data:; connect-src 'self' ws://{request.host}"
        headers = {
            "Content-Security-Policy": f"{policy}; base-uri 'none'; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache",
        }
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=parts[name], content_type=kind, charset="utf-8", headers=headers)

    async def outlines(request: web.Request) -> web.Response:
        asked = request.query.get("files", "").split(",")
        if len(asked) > MOST_FILES or not all(n.isdecimal() and len(n) < 10 for n in asked):
            raise web.HTTPBadRequest(text=f"Ask for 1 to {MOST_FILES} files, as ?files=0,1,2")
        return web.json_response(await _read(picture.sounding().outlines, [*map(int, asked)]))

    async def cloud(request: web.Request) -> web.Response:
        deck = picture.sounding()
        points = await _read(deck.cloud, *_axes(request))
        return web.Response(body=deck.mark.to_bytes(4, "little") + points)

    async def point(request: web.Request) -> web.Response:
        try:
            x, y = (min(1.0, max(0.0, float(n))) for n in request.query.get("at", "").split(","))
        except ValueError:
            raise web.HTTPBadRequest(text="Ask for a place from 0 to 1, as ?at=0.2,0.7") from None
        asked = *_axes(request), x, y, request.query.get("layer", "")
        return web.json_response(await _read(picture.sounding().nearest, *asked))

    async def names(_: web.Request) -> web.Response:
        return web.json_response(await _read(picture.sounding().names))

    server.app.router.add_get(f"{PATH}/cloud", cloud)
    server.app.router.add_get(f"{PATH}/point", point)
    server.app.router.add_get(f"{PATH}/names", names)
    server.app.router.add_get(f"{PATH}/outlines", outlines)
    server.app.router.add_get(PATH, part)
    server.app.router.add_get(PATH + "/{name:.*}", part)
    server.answers.update(GRAINS=picture.grains, CODINGS=lambda: list(CODINGS))
    server.answers.update(ROLLING=picture.rolling, MUTES=picture.mutes, ANSWERS=picture.answers)


def _axes(request: web.Request) -> tuple[str, str]:
    across, up = request.query.get("x", ""), request.query.get("y", "")
    if not {across, up} <= {*AXES}:
        raise web.HTTPBadRequest(text=f"Ask for ?x= and &y= among {', '.join(AXES)}")
    return across, up


async def _read(reader: Callable[..., Any], *arguments: object) -> Any:
    try:
        return await asyncio.to_thread(reader, *arguments)
    except ConcatError as error:
        raise web.HTTPNotFound(text=str(error).encode(errors="replace").decode()) from error
