"""Starts the daemon's parts in order, and stops them in reverse."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack, ExitStack, closing, suppress
from dataclasses import replace

from concat_server.audio.backends.device import (
    AbsentError,
    DeviceInfo,
    NoDeviceError,
    NoServerError,
)
from concat_server.audio.messages import Open
from concat_server.config.rig.rig import Rig
from concat_server.control.network.sockets import Sockets
from concat_server.corpus.paths import visible
from concat_server.daemon.show import Show
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.engine.parameters import Settings
from concat_server.errors import ConcatError
from concat_server.system import scratch_folder
from concat_server.system.event_loop import FineLoop
from concat_server.system.processes import STOP_SIGNALS

log = logging.getLogger(__name__)

_LIKELY_RATE = 48_000  # What the first preset is made ready for while there is no device.


def serve(show: Show) -> None:
    """Plays until a signal comes or `show.seconds` have passed."""
    with asyncio.Runner(loop_factory=FineLoop) as runner:
        runner.run(_until_signalled(show))


async def _until_signalled(show: Show) -> None:
    loop, signalled = asyncio.get_running_loop(), asyncio.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(signalled.set))
    if hasattr(signal, "SIGHUP"):  # Until there is something to reload.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    async with AsyncExitStack() as parts:
        playing = asyncio.create_task(_play(show, parts))
        waiting = asyncio.create_task(signalled.wait())
        while not (playing.done() or waiting.done()):  # On Windows, a signal wakes no loop.
            await asyncio.wait([playing, waiting], timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
        waiting.cancel()
        playing.cancel()
        await asyncio.wait([playing])
    if not playing.cancelled():
        playing.result()


async def _play(show: Show, parts: AsyncExitStack) -> None:
    loop, rig = asyncio.get_running_loop(), show.rig
    sockets = parts.enter_context(closing(Sockets(rig.osc)))
    after_audio = parts.enter_context(ExitStack())
    audio = AudioLink(rig.audio.groups)
    parts.push_async_callback(audio.close)
    # Only now, so that the audio process does its own slow imports meanwhile.
    from aiohttp.web import Request, Response, json_response

    from concat_server.control.link_session import check_link
    from concat_server.control.web.server import PAGE_PATH, WebServer
    from concat_server.daemon.backstage.routes import Backstage
    from concat_server.daemon.banner import banner
    from concat_server.daemon.front_ends import FrontEnds
    from concat_server.daemon.instrument import Instrument
    from concat_server.daemon.loudness import Loudness
    from concat_server.daemon.opening import begin
    from concat_server.daemon.service.duties import attend
    from concat_server.daemon.supervision.supervisor import Supervisor

    if rig.link:
        check_link()
    scratch_folder.sweep()
    rig, device, absence = await _open_device(audio, show)
    base = Settings().changed(rig.params).changed(show.overrides)
    instrument = Instrument(audio, device, show.presets, base, rig, show.rig_path)
    parts.push_async_callback(instrument.close)
    after_audio.callback(instrument.forget_takes)
    supervisor = Supervisor(audio, instrument, rig)
    notice = loop.call_later(3, log.info, "analysing and compiling; later starts are quick")
    parts.callback(notice.cancel)
    is_stopgap = await begin(instrument, show)
    if absence:
        instrument.health.state, instrument.health.cause = "waiting", absence
    else:
        await supervisor.start()
    instrument.look_ahead()
    notice.cancel()

    front_ends = FrontEnds(instrument, audio.shared, rig, sockets, monitor=show.monitor)
    ports = front_ends.open_midi(parts, audio, on_jack=device.backend == "jack")
    supervisor.on_return = lambda to: front_ends.renew_midi(
        audio.shared, on_jack=to.backend == "jack"
    )
    backstage = Backstage(instrument, supervisor, front_ends, audio.shared, rig, sockets.http_port)
    secret = await backstage.open()

    async def played(_: Request) -> Response:
        """The seconds for which each of the sounding files has sounded."""
        seconds = {}
        with suppress(ConcatError):
            seconds = await instrument.played_s()
        return json_response([round(seconds.get(file, 0), 2) for file in instrument.files])

    def add_routes(web: WebServer) -> None:
        backstage.add_routes(web)
        web.app.router.add_get(f"{PAGE_PATH}/played", played)
        web.app.router.add_get(f"{PAGE_PATH}/rise", Loudness(instrument, front_ends.console).serve)

    await front_ends.open_network(parts, add_routes)
    await parts.enter_async_context(attend(instrument, rig, is_stopgap=is_stopgap))
    if show.alongside:
        parts.callback(asyncio.create_task(show.alongside(instrument)).cancel)

    print(banner(rig, device, instrument, ports, sockets.http_port), flush=True)
    front_ends.invite(secret)  # After the banner, which would scroll the QR code out of sight.
    with suppress(TimeoutError):
        async with asyncio.timeout(show.seconds):
            await supervisor.run()


async def _open_device(audio: AudioLink, show: Show) -> tuple[Rig, DeviceInfo, str]:
    """The rig in effect and its device; or a likely device, and why it must be waited for."""
    rig, wanted = show.rig, show.rig.audio
    try:
        return rig, await audio.ask(Open(wanted, rig.service.name)), ""
    except AbsentError as error:
        if show.fallback_file and isinstance(error, NoDeviceError):
            plan = f"recording the first {show.fallback_s:g} s to {show.fallback_file}"
            print(visible(f"No sound card ({error}): {plan}"), flush=True)
            to_file = replace(wanted, backend="file", output=str(show.fallback_file))
            device = await audio.ask(Open(to_file, rig.service.name, excerpt_s=show.fallback_s))
            # So that a recovery does not begin another.
            return replace(rig, audio=replace(to_file, output=None)), device, ""
        if wanted.backend == "file" or not (wanted.wait or isinstance(error, NoServerError)):
            raise
        likely = DeviceInfo(wanted.backend, wanted.rate or _LIKELY_RATE, 0, "", "", 0)
        return rig, likely, str(error)
