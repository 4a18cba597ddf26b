"""The routes under /ui/backstage. Each passes the door, but for a download with its ticket."""

import asyncio
import inspect
import logging
import typing
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from aiohttp import web

from concat_server.audio.shared_state import SharedState
from concat_server.config.collecting.taking_in import collection_in
from concat_server.config.presets.saving import ExistsError, file_stem
from concat_server.config.rig.rig import Rig
from concat_server.control.network.access import lan_addresses
from concat_server.control.network.secret import Secret
from concat_server.control.web.qr_invitation import urls_of, with_secret
from concat_server.control.web.server import PAGE_PATH, Handler, WebServer
from concat_server.corpus.paths import printable
from concat_server.daemon.backstage import door, uploads
from concat_server.daemon.backstage.downloads import Downloads
from concat_server.daemon.backstage.library import Library
from concat_server.daemon.backstage.listening import Listeners
from concat_server.daemon.backstage.machine import Machine
from concat_server.daemon.backstage.midi_maps import MidiMaps
from concat_server.daemon.front_ends import FrontEnds
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.recording.wav_writer import recordings_folder
from concat_server.daemon.service.saved_state import state_file
from concat_server.daemon.supervision.supervisor import Supervisor
from concat_server.errors import ConcatError

PATH = f"{PAGE_PATH}/backstage"
_OF_THE_RIG_FILE = ("set_list", "audio", "midi", "change_map", "remove_map")
log = logging.getLogger(__name__)

Action = Callable[..., Awaitable[Any]]


class Backstage:
    def __init__(
        self,
        instrument: Instrument,
        supervisor: Supervisor,
        front_ends: FrontEnds,
        shared: SharedState,
        rig: Rig,
        http_port: int,
    ) -> None:
        self._rig, self._rig_file, self._http_port = (
            rig,
            instrument.housekeeping.rig_file,
            http_port,
        )
        self._instrument = instrument
        self._secret = Secret(rig.service.name)
        library = self._library = Library(instrument, front_ends, state_file(rig.service.name))
        maps = self._maps = MidiMaps(front_ends.midi, self._rig_file)
        downloads = self._downloads = Downloads(instrument, recordings_folder(rig.library))
        machine = Machine(instrument, supervisor, front_ends, self._rig_file)
        self._listeners = Listeners(shared, lambda: instrument.rate)
        self._readings: dict[str, Action] = {
            "overview": self._overview, "devices": machine.devices, "doctor": machine.doctor,
            "invitation": self._invitation, "take": downloads.of_take,
            "recording": downloads.of_recording, "collection": downloads.of_collection,
        }  # fmt: skip
        self._changes: dict[str, Action] = {
            "save_as": library.save_as, "rename": library.rename, "delete": library.delete,
            "restore": library.restore, "set_list": library.order, "audio": machine.choose_audio,
            "midi": machine.choose_midi, "change_map": maps.change, "remove_map": maps.remove,
        }  # fmt: skip
        self._changing, self._uploading = asyncio.Lock(), asyncio.Lock()

    async def open(self) -> str:
        """Gives the secret, or nothing if it cannot be kept. Then no other host gets in."""
        await asyncio.to_thread(uploads.sweep, self._library.samples_folder)
        try:
            return await asyncio.to_thread(self._secret.read)
        except ConcatError as error:
            log.warning("%s; other hosts can only play", error)
            return ""

    def add_routes(self, server: WebServer) -> None:
        router = server.app.router
        router.add_get(PATH + "/file/{ticket}", self._downloads.serve)
        router.add_post(f"{PATH}/listen", self._guarded(self._listeners.serve))
        router.add_post(f"{PATH}/upload", self._guarded(self._upload))
        remember = partial(door.remember, secret=self._secret)
        router.add_post(f"{PATH}/remember", self._guarded(remember))
        router.add_post(PATH + "/{action}", self._guarded(self._act))

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            try:
                await door.admit(request, self._secret)
                return await handler(request)
            except (ConcatError, OSError) as error:
                status = 413 if isinstance(error, uploads.TooMuchError) else 400
                headers = {"X-Concat-Exists": "1"} if isinstance(error, ExistsError) else {}
                return web.Response(status=status, text=printable(str(error)), headers=headers)

        return guarded

    async def _act(self, request: web.Request) -> web.Response:
        name = request.match_info["action"]
        if not (action := self._readings.get(name) or self._changes.get(name)):
            raise web.HTTPNotFound(
                text=f"Ask for one of {', '.join([*self._readings, *self._changes])}."
            )
        try:
            given = await request.json() if request.can_read_body else {}
        except (ValueError, RecursionError, LookupError):
            raise ConcatError("the body must be a JSON object") from None
        _check_arguments(name, action, given)
        if name in self._readings:
            return web.json_response(await action(**given))
        async with self._changing:
            try:
                done = printable(await action(**given))
            finally:
                self._instrument.note_file_change()
            is_learned = str(given.get("id")).startswith("learned")
            if name in _OF_THE_RIG_FILE and not self._rig_file.path and not is_learned:
                done += ", until the server stops: it was started with no rig file"
            log.info("%s", done)
            return web.json_response(done)

    async def _upload(self, request: web.Request) -> web.Response:
        """It answers once the files are sounding."""
        name, kind = file_stem(request.query.get("name", "")), request.query.get("as", "preset")
        if kind not in ("preset", "layer"):
            raise ConcatError("an upload is played as=preset or as=layer")
        if self._uploading.locked():
            raise web.HTTPConflict(text="Another upload is still on its way.")
        library = self._library
        async with self._uploading:
            if kind == "preset":  # Before a gigabyte has come for nothing.
                await asyncio.to_thread(self._instrument.housekeeping.check_can_enlist)
            upload = uploads.Upload(library.samples_folder)
            try:
                await upload.receive(request)
                if kind == "layer":
                    done = await library.play_as_layer(upload, name)
                elif collection := await asyncio.to_thread(collection_in, upload.path):
                    done = await library.take_in(upload, collection, name)
                else:
                    done = await library.play_as_preset(upload, name)
            finally:
                await asyncio.shield(asyncio.to_thread(upload.close))
        log.info("%s", done := printable(done))
        return web.json_response(done)

    async def _overview(self) -> dict[str, Any]:
        def from_disk() -> dict[str, Any]:
            room = uploads.room_bytes(self._library.samples_folder)
            limits = {"room_bytes": room, "most_files": uploads.MOST_FILES}
            return {**self._library.overview(), **self._downloads.overview(), **limits}

        known = {"maps": self._maps.overview(), "has_rig_file": bool(self._rig_file.path)}
        found = await asyncio.to_thread(from_disk)
        self._instrument.list_presets()  # The set list may have been edited by hand.
        return known | found

    async def _invitation(self) -> dict[str, str]:
        import segno  # Only this and --lan need it.

        if not self._rig.osc.lan or not (hosts := lan_addresses()):
            raise ConcatError("no other device can reach this server; start it with --lan")
        url = with_secret(
            urls_of(hosts, self._http_port)[0], await asyncio.to_thread(self._secret.read)
        )
        return {"url": url, "code": segno.make_qr(url).svg_data_uri(scale=6, light="white")}


def _check_arguments(name: str, action: Action, given: object) -> None:
    """Against the action's own annotations."""
    wanted = inspect.signature(action).parameters
    needed = {key for key, one in wanted.items() if one.default is one.empty}
    if not isinstance(given, dict) or not needed <= given.keys() <= wanted.keys():
        raise ConcatError(f"{name} takes {', '.join(wanted) or 'nothing'}")
    for key, value in given.items():
        is_list = typing.get_origin(kind := wanted[key].annotation) is Sequence
        (kind,) = typing.get_args(kind) or (kind,)
        values = value if is_list and isinstance(value, list) else [value]
        if is_list != isinstance(value, list) or any(type(one) is not kind for one in values):
            raise ConcatError(f"'{key}' must be {'a list of ' * is_list}{kind.__name__}")
        if kind is str and any(one != printable(one) or "\0" in one for one in values):
            raise ConcatError(f"'{key}' holds a character that no name can")
