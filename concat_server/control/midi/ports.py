"""The MIDI ports that are open: a virtual pair, and the hardware as it comes and goes."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence

from concat_server.config.rig.midi_section import MidiRig
from concat_server.control.midi.binding import RtMidiClient
from concat_server.control.midi.cables import MidiCable, peer_of
from concat_server.control.midi.midi_system import (
    CLIENT,
    WAYS,
    MidiSystem,
    close_clients,
    find_system,
)
from concat_server.control.midi.port_names import (
    VIRTUAL_PORT,
    is_called,
    is_control_surface,
    twins_of,
)
from concat_server.control.midi.pulse_train import PULSE
from concat_server.control.midi.router import MidiRouter

NAME = "concat"
_SCAN_S = 0.5
_POLL_S = 0.002
# The driver's time is drawn to ours too slowly to change a tempo, unless it is far out.
_SLEW, _RESET_S = 0.001, 0.05
log = logging.getLogger(__name__)


class MidiPorts:
    """`on_jack` says that the audio process offers `midi_in`, so JACK needs only named ports."""

    def __init__(
        self,
        rig: MidiRig,
        midi: MidiRouter,
        *,
        on_jack: bool,
        instance: str,
        find: Callable[..., tuple[MidiSystem | None, list[str]]] = find_system,
    ) -> None:
        self._rig, self._midi, self._on_jack = rig, midi, on_jack
        # The prefix stays, since by it instances know not to listen to each other.
        self._instance, named = instance, f"{NAME}-{instance}"
        self._client, self._virtual = (CLIENT, NAME) if instance == NAME else (named, named)
        self._loop = asyncio.get_running_loop()
        self._open: dict[str, dict[str, RtMidiClient]] = {way: {} for way in WAYS}
        self._offered: dict[str, list[str]] = {way: [] for way in WAYS}
        self._read_s = self._loop.time()
        self._heard_s: dict[str, float] = {}
        self._left_alone: set[str] = set()
        self._cables: set[MidiCable] = set()
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._system, _ = find(try_jack=not on_jack or bool(self._named("in") or rig.outputs))
        if not self._system:
            return
        if self._system.has_virtual_ports and not (on_jack and self._system.is_jack):
            for way in WAYS:
                self._connect(self._system, way, VIRTUAL_PORT)
        self._scan(self._system, announce=False)
        self._poll()

    @property
    def names(self) -> list[str]:
        return list(self._open["in"])

    @property
    def has_lost_server(self) -> bool:
        return bool(self._system and self._system.has_lost_server)

    @property
    def missing(self) -> list[str]:
        """The ports that the rig file asks for and that are not there yet."""
        wanted = {"in": self._rig.inputs or (), "out": self._rig.outputs}
        return [
            part
            for way, parts in wanted.items()
            for part in parts
            if not any(is_called(name, part) for name in self._open[way])
        ]

    def read(self) -> None:
        """Hands on what has come since the last time."""
        since_s, self._read_s = self._read_s, self._loop.time()
        for name, port in self._open["in"].items():
            for message, gap_s in port.messages():
                came_s = self._heard_s.get(name, -math.inf) + gap_s
                error_s = min(max(came_s, since_s), self._read_s) - came_s
                if abs(error_s) < _RESET_S:
                    came_s += min(max(error_s, -_SLEW * gap_s), _SLEW * gap_s)
                else:
                    came_s = self._read_s
                self._heard_s[name] = came_s
                # The driver's own gaps keep a clock's pulses even, however late they are read.
                self._midi.receive(name, message, came_s if message == PULSE else self._read_s)

    def close(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        for way, ports in self._open.items():
            for name in list(ports):
                self._disconnect(way, name)
        if self._system:
            self._system.close()

    def _named(self, way: str) -> Sequence[str]:
        maps = [*self._rig.map, *self._midi.learner.maps]
        if way == "out":
            ports = [mapped.scope.port for mapped in maps if mapped.feedback and mapped.scope.port]
            return [*self._rig.outputs, *ports] if self._rig.feedback else []
        scopes = [self._rig.notes, self._rig.clock, self._rig.program_change, self._rig.default_ccs]
        scopes += [mapped.scope for mapped in self._rig.map]
        return [*(self._rig.inputs or ()), *(s.port for s in scopes if s and s.port)]

    def _wants(self, system: MidiSystem, way: str, name: str) -> bool:
        if (
            not name
            or name.startswith((f"{NAME}:", f"{NAME}-", f"{self._instance}:"))
            or name == NAME
        ):
            return False  # Our own, or another instance's: its feedback would play us.
        if way == "in" and self._rig.inputs is None and not (system.is_jack and self._on_jack):
            learned = (mapped.scope.port for mapped in self._midi.learner.maps)
            if not is_control_surface(name) or any(is_called(name, p) for p in learned if p):
                return True
        return any(is_called(name, part) for part in self._named(way))

    def _scan(self, system: MidiSystem, *, announce: bool = True) -> None:
        self._timers["scan"] = self._loop.call_later(_SCAN_S, self._scan, system)
        self._drop_dead(system)
        for way, ports in self._open.items():
            try:
                offered = system.names(way)
            except Exception:  # A port went while they were being listed.
                continue
            before, self._offered[way] = self._offered[way], offered
            for name in ports.keys() - {VIRTUAL_PORT}:
                if name not in offered:
                    self._disconnect(way, name)
                    log.warning("MIDI %sput %s has gone; waiting for it", way, name)
                elif twins_of(name, offered) != twins_of(name, before):
                    self._disconnect(way, name)  # Nothing tells which of them came or went.
            for name in offered:
                is_new = name not in ports and self._wants(system, way, name)
                if is_new and self._connect(system, way, name) and announce:
                    log.info("MIDI %sput %s is connected", way, name)
            if way == "in" and self._rig.inputs is None:
                self._mention({*filter(is_control_surface, offered)} - ports.keys())

    def _drop_dead(self, system: MidiSystem) -> None:
        """A device that is replugged between two scans keeps its name, but not its connection."""
        if (cables := system.cables(self._client)) is None:
            return
        lost = self._cables - cables
        standing = {cable[:2] for cable in cables} - {cable[:2] for cable in lost}
        for way, ports in self._open.items():
            for name in ports.keys() - {VIRTUAL_PORT}:
                if (way, peer_of(name, is_jack=system.is_jack)) not in standing:
                    self._disconnect(way, name)
                    log.warning("MIDI %sput %s has gone; waiting for it", way, name)
        if any(cable.port == self._virtual for cable in lost):
            self.read()  # Or its last notes would come after the letting go.
            self._midi.unplugged(VIRTUAL_PORT, self._loop.time())
        self._cables = cables

    def _mention(self, left_alone: set[str]) -> None:
        for name in left_alone - self._left_alone:
            log.info("leaving %s to the DAW; name it under 'midi: inputs:' to play from it", name)
        self._left_alone = left_alone

    def _connect(self, system: MidiSystem, way: str, name: str) -> bool:
        own_name = self._virtual if name == VIRTUAL_PORT else way
        if not (port := system.open(way, name, self._client, own_name)):
            return False
        self._open[way][name] = port
        if way == "out":
            self._midi.outputs[name] = port.send
            self._midi.refresh()
        return True

    def _disconnect(self, way: str, name: str) -> None:
        close_clients([self._open[way].pop(name)])
        if way == "out":
            self._midi.outputs.pop(name, None)
        else:
            self._heard_s.pop(name, None)
            self._midi.unplugged(name, self._loop.time())

    def _poll(self) -> None:
        self._timers["poll"] = self._loop.call_later(_POLL_S, self._poll)
        self.read()
