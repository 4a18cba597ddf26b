"""The HTTP port: OSCQuery, and its WebSocket, which carries any OSC packet both ways."""

import asyncio
import json
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import WSMsgType, web
from aiohttp.http import HttpProcessingError

from concat_server.control.network.access import Access
from concat_server.control.network.sockets import MAX_UNSENT_BYTES
from concat_server.control.osc.packets import MAX_PACKET_BYTES
from concat_server.control.osc.peers import Peer
from concat_server.control.osc.router import OscRouter
from concat_server.control.web import oscquery
from concat_server.errors import ConcatError

PAGE_PATH = "/ui"
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
log = logging.getLogger(__name__)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for every malformed request, such as a browser trying HTTPS."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)


log.addFilter(_is_our_fault)


class _Line:
    """What is waiting to go out on one WebSocket, so that no sender has to wait for it."""

    def __init__(self, socket: web.WebSocketResponse, transport: asyncio.Transport) -> None:
        self._socket, self._transport = socket, transport
        self._waiting: deque[bytes | str] = deque()
        self._size = 0
        self._stirred = asyncio.Event()

    def send(self, message: bytes | str) -> None:
        if self._transport.is_closing():
            return
        self._waiting.append(message)
        self._size += len(message)
        self._stirred.set()
        if self._size > MAX_UNSENT_BYTES:
            log.warning("cut off a WebSocket client that does not read what it is sent")
            self._transport.abort()

    async def run(self) -> None:
        try:
            while await self._stirred.wait():
                self._stirred.clear()
                while self._waiting:
                    self._size -= len(message := self._waiting.popleft())
                    if isinstance(message, str):
                        await self._socket.send_str(message)
                    else:
                        await self._socket.send_bytes(message)
        except ConnectionError:
            pass


class WebServer:
    """Routes added to `app` before `start` come ahead of OSCQuery's, behind the same checks.

    `answers` are further commands on the WebSocket, each answered with what it returns as DATA.
    """

    def __init__(self, router: OscRouter, access: Access, name: str, osc_port: int) -> None:
        self._router, self._access = router, access
        self._host_info = oscquery.host_info(name, osc_port)
        self._lines: set[_Line] = set()
        self.answers: dict[str, Callable[[], object]] = {}
        self.app = web.Application(middlewares=[self._check], client_max_size=MAX_PACKET_BYTES)
        router.reshaped.append(self._tell_reshaped)

    async def start(self) -> Callable[[], asyncio.Protocol]:
        """Returns what makes the protocol for each connection."""
        self.app.router.add_get("/{path:.*}", self._get)
        self._runner = web.AppRunner(
            self.app, access_log=None, logger=log, keepalive_timeout=15, shutdown_timeout=0.2
        )
        await self._runner.setup()
        assert self._runner.server
        return self._runner.server

    async def close(self) -> None:
        await self._runner.cleanup()

    @web.middleware
    async def _check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        local_address = (request.get_extra_info("sockname") or ("",))[0]
        if not self._access.is_our_name(host, local_address):
            raise web.HTTPForbidden(
                text="Unknown host name. Add it to 'osc: names:' in the rig file."
            )
        if origin is not None and not self._access.trusts_origin(origin, host):
            raise web.HTTPForbidden(
                text="Unknown origin. Add it to 'osc: origins:' in the rig file."
            )
        response = await handler(request)
        if origin and not response.prepared:
            response.headers.update({"Access-Control-Allow-Origin": origin, "Vary": "Origin"})
        return response

    async def _get(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(max_msg_size=MAX_PACKET_BYTES + 1, compress=False)
        if socket.can_prepare(request):
            return await self._converse(request, socket)
        if request.path_qs == "/" and "text/html" in request.headers.get("Accept", ""):
            raise web.HTTPFound(
                PAGE_PATH, headers={"Vary": "Accept"}
            )  # Only browsers ask for that.
        if "HOST_INFO" in request.query:
            return web.json_response(self._host_info)
        if (node := oscquery.node_at(request.path, self._router.methods)) is None:
            raise web.HTTPNotFound(text="There is no such OSC address.")
        if not (asked := list(request.query)):
            return web.json_response(node)
        if not set(asked) <= set(oscquery.ATTRIBUTES):
            raise web.HTTPBadRequest(text=f"Ask for {', '.join(oscquery.ATTRIBUTES)} or HOST_INFO.")
        if "VALUE" in asked and not node["ACCESS"] & oscquery.READABLE:
            return web.Response(status=204)
        return web.json_response({name: node[name] for name in asked if name in node})

    async def _converse(
        self, request: web.Request, socket: web.WebSocketResponse
    ) -> web.StreamResponse:
        await socket.prepare(request)
        if not (transport := request.transport):
            return socket
        line = _Line(socket, transport)
        host, port, *_ = transport.get_extra_info("peername") or ("127.0.0.1", 0)
        peer = Peer("ws", host, port, line.send)
        self._lines.add(line)
        sending = asyncio.create_task(line.run())
        try:
            async for message in socket:
                if message.type == WSMsgType.BINARY:
                    self._router.receive(message.data, peer)
                elif message.type == WSMsgType.TEXT:
                    self._command(message.data, peer, line.send)
                await asyncio.sleep(0)  # A backlog would otherwise be read without a pause.
        finally:
            sending.cancel()
            self._lines.discard(line)
            self._router.feedback.hang_up(peer)
        return socket

    def _command(self, text: str, peer: Peer, reply: Callable[[str], None]) -> None:
        feedback = self._router.feedback
        try:
            request: Any = json.loads(text)
            if answer := self.answers.get(request["COMMAND"]):
                reply(json.dumps({"COMMAND": request["COMMAND"], "DATA": answer()}))
                return
            act = {"LISTEN": feedback.listen, "IGNORE": feedback.ignore}[request["COMMAND"]]
            act(peer, str(request["DATA"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            feedback.complain(peer, 'expected {"COMMAND": "LISTEN" or "IGNORE", "DATA": address}')
        except ConcatError as error:
            feedback.complain(peer, str(error))

    def _tell_reshaped(self) -> None:
        for line in self._lines:
            line.send(json.dumps({"COMMAND": "PATH_CHANGED", "DATA": "/concat"}))
