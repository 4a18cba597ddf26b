"""Wires every kind of controller to the instrument, and keeps their time."""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.map_targets import Target
from concat_server.config.rig.midi_section import MidiRig
from concat_server.config.rig.rig import Rig
from concat_server.control.console import Console
from concat_server.control.link_session import LinkSession
from concat_server.control.meters import Meters
from concat_server.control.midi.beat_clock import BeatClock
from concat_server.control.midi.port_names import JACK_PORT, VIRTUAL_PORT
from concat_server.control.midi.ports import MidiPorts
from concat_server.control.midi.pulse_train import PULSE
from concat_server.control.midi.router import MidiRouter
from concat_server.control.modulator import Modulator
from concat_server.control.network.access import Access, lan_addresses
from concat_server.control.network.discovery import announce, service_name
from concat_server.control.network.sockets import Sockets, accept
from concat_server.control.osc.addresses import Addresses
from concat_server.control.osc.feedback import Feedback
from concat_server.control.osc.mapped_addresses import mapped_methods
from concat_server.control.osc.router import OscRouter
from concat_server.control.osc.transports import OscDatagrams, OscStream
from concat_server.control.playable import Changed, Event, Playable
from concat_server.control.traffic_monitor import TrafficMonitor
from concat_server.control.web.grain_picture import GrainPicture
from concat_server.control.web.page_routes import add_page, read_page
from concat_server.control.web.qr_invitation import invite
from concat_server.control.web.server import WebServer
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.daemon.timekeeper import Timekeeper
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

TICK_S = 0.01  # For glides, smoothing and modulation: about twice in a hop.
FEEDBACK_TICKS = 3
_NEWS_S = 0.0002  # Feedback gives way to moves after this long.


class FrontEnds:
    def __init__(
        self,
        instrument: Playable,
        shared: SharedState,
        rig: Rig,
        sockets: Sockets,
        *,
        monitor: bool,
    ) -> None:
        self._rig, self._sockets, self._shared = rig, sockets, shared
        self._loop = asyncio.get_running_loop()
        console = self.console = Console(instrument, shared["keys"])
        watcher = TrafficMonitor(console, enabled=monitor)
        feedback = self.feedback = Feedback(console, rig.osc, sockets.udp, watcher)
        self._complain = partial(feedback.complain, None)
        self._clock = BeatClock(self._complain)
        self._timekeeper = Timekeeper(shared, console, self._clock)
        self.midi = MidiRouter(console, rig.midi, self._clock, watcher, self._complain)
        meters = Meters(shared, instrument, 1 / (rig.osc.meter_hz or 20) + TICK_S * FEEDBACK_TICKS)
        self._modulator = Modulator(instrument, meters.input_rms)
        self.addresses = Addresses(console, feedback, meters, self.midi)
        self._osc_maps = [*rig.osc.map]
        mapped = mapped_methods(self._osc_maps, console, feedback)
        self.router = OscRouter(console, self.addresses, mapped, feedback, watcher)
        self._picture = GrainPicture(shared, instrument)
        self._ticks = 0
        self._news: Iterator[None] | None = None  # What is still to be sent.
        instrument.listeners.append(self._heed_panic)
        if rig.morph:
            console.choose_morph(rig.morph[0], rig.morph[1], self._complain)

    async def open_network(self, parts: AsyncExitStack, more: Callable[[WebServer], None]) -> None:
        """Starts OSC, HTTP and the ticks. `parts` stops them. `more` adds routes."""
        rig, sockets, router = self._rig.osc, self._sockets, self.router
        for close in (self.midi.learner.close, self.console.close, router.close):
            parts.callback(close)
        access = await asyncio.to_thread(Access, rig)
        for udp in sockets.udp:
            parts.callback(OscDatagrams(udp, router, access).close)
        web = WebServer(router, access, service_name(rig.port), rig.port)
        more(web)
        add_page(web, await asyncio.to_thread(read_page), self._picture)
        http = await web.start()
        parts.push_async_callback(web.close)
        for listener in sockets.http:
            _keep(parts, accept(listener, http, access))
        for listener in sockets.tcp:
            _keep(parts, accept(listener, partial(OscStream, router), access))
        if rig.lan:
            _keep(parts, announce(rig.port, sockets.http_port))
        if self._rig.link:
            self._timekeeper.link = link = LinkSession(self.console)
            parts.callback(link.close)
        self._timer = self._loop.call_later(TICK_S, self._keep_time)
        parts.callback(lambda: self._timer.cancel())
        parts.callback(setattr, self, "_news", None)

    def invite(self, secret: str) -> None:
        """Output that is not a terminal is a log, where the secret must not go."""
        hosts = lan_addresses() if self._rig.osc.lan else []
        invite(hosts, self._sockets.http_port, secret if sys.stdout.isatty() else "")

    def open_midi(self, parts: AsyncExitStack, audio: AudioLink, *, on_jack: bool) -> MidiPorts:
        self._open_ports(audio.shared, on_jack=on_jack)
        parts.callback(lambda: self._ports.close())
        _keep(parts, audio.relay_midi(self._receive_from_jack))
        audio.on_midi_loss = lambda: self.midi.unplugged(JACK_PORT, self._loop.time())
        parts.callback(setattr, audio, "on_midi_loss", lambda: None)
        return self._ports

    def renew_midi(self, shared: SharedState, *, on_jack: bool) -> None:
        """For a device that has come back. Ports on a JACK server went with that server."""
        # The system's own ports are left alone, since others have connected to them.
        are_gone = self._ports.has_lost_server or (
            on_jack and VIRTUAL_PORT not in self._ports.names
        )
        if on_jack != self._on_jack or are_gone:
            self._ports.close()
            self._open_ports(shared, on_jack=on_jack)
        self.midi.refresh()

    def change_midi_ports(self, rig: MidiRig) -> None:
        """If one that is newly named does not open, it says which and goes back to the old ones."""
        before, were_missing = self.midi.rig, self._ports.missing
        self._reopen_ports(rig)
        if missing := [name for name in self._ports.missing if name not in were_missing]:
            self._reopen_ports(before)
            raise ConcatError(f"cannot open the MIDI port '{missing[0]}'; the old ones are back")

    def follow_rename(self, name: str, new: str) -> None:
        """For the maps and the morph that are running, which may name a preset."""

        def renamed(targets: tuple[Target, ...]) -> tuple[Target, ...]:
            was = "preset", name
            return tuple(replace(x, value=new) if (x.name, x.value) == was else x for x in targets)

        self.console.follow_rename(name, new)
        midi = self.midi.rig
        maps = tuple(replace(one, targets=renamed(one.targets)) for one in midi.map)
        self.midi.follow(replace(midi, map=maps))
        self._osc_maps = [replace(x, axes=tuple(map(renamed, x.axes))) for x in self._osc_maps]
        self.router.remap(mapped_methods(self._osc_maps, self.console, self.feedback))

    def _receive_from_jack(self, messages: list[tuple[bytes, float]]) -> None:
        """A clock's pulses keep JACK's own times, however late they are read.

        The rest share one time, or a stall among them would part the halves of a 14-bit value.
        """
        now, read_s = self._loop.time(), clock_s()
        for message, due_s in messages:
            self.midi.receive(JACK_PORT, message, now - (read_s - due_s if message == PULSE else 0))

    def _reopen_ports(self, rig: MidiRig) -> None:
        self._ports.close()
        self.midi.follow(rig)
        self._open_ports(self._shared, on_jack=self._on_jack)

    def _open_ports(self, shared: SharedState, *, on_jack: bool) -> None:
        rig, self._on_jack = self._rig, on_jack
        self._ports = MidiPorts(
            self.midi.rig, self.midi, on_jack=on_jack, instance=rig.service.name
        )
        if on_jack:
            self.midi.outputs[JACK_PORT] = shared.send_midi
        else:
            self.midi.outputs.pop(JACK_PORT, None)

    def _heed_panic(self, event: Event) -> None:
        if isinstance(event, Changed) and event.values.get("panic"):
            self.console.keyboard.release_all()

    def tick(self, now: float) -> None:
        self._ticks += 1
        self.midi.tick(now)
        try:
            self.console.tick(now)
        except ConcatError as error:
            self._complain(str(error))
        self._modulator.tick(now, self._timekeeper.tick(now))
        if self._ticks % FEEDBACK_TICKS == 0 and not self._news:
            self._news = self.feedback.news(now)
            self._send_news()
            self.midi.send_feedback(now)

    def _send_news(self) -> None:
        news, self._news, ends = self._news, None, self._loop.time() + _NEWS_S
        for _ in news or ():
            if self._loop.time() > ends:
                self._news = news
                self._loop.call_soon(self._send_news)
                return

    def _keep_time(self) -> None:
        self._timer = self._loop.call_later(TICK_S, self._keep_time)
        self.console.instrument.reports["midi_inputs"] = self._on_jack + len(self._ports.names)
        self._ports.read()  # After a stall, half of a 14-bit pair may be waiting there.
        self.tick(self._loop.time())


def _keep(parts: AsyncExitStack, work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)

    async def stop() -> None:
        task.cancel()
        await asyncio.wait([task], timeout=2)

    parts.push_async_callback(stop)
