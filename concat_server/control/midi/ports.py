"""MIDI ports through RtMidi: a virtual pair, and the hardware as it comes and goes."""

import asyncio
import importlib.util
import logging
import os
import sys
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from concat_server.audio.backends.jack_client import open_client
from concat_server.config.rig.midi_section import MidiRig
from concat_server.control.midi.cables import MidiCable, alsa_cables, jack_cables, peer_of
from concat_server.control.midi.port_names import (
    VIRTUAL_PORT,
    decoded,
    is_called,
    is_control_surface,
)
from concat_server.control.midi.router import MidiRouter
from concat_server.errors import ConcatError

NAME = "concat"
_CLIENT = "concat-midi"  # JACK's client `concat` is the audio process.
_SCAN_S = 0.5
_POLL_S = 0.002
log = logging.getLogger(__name__)


@contextmanager
def _hushed() -> Iterator[None]:
    """ALSA and JACK write their own account of every failure straight to standard error."""
    sys.stderr.flush()
    usual = os.dup(2)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(usual, 2)
        os.close(usual)


class _System:
    """One of RtMidi's APIs. Its two scanners last, since every new client would leak on ALSA."""

    def __init__(self, api: str) -> None:
        import rtmidi

        self.is_jack, self._is_alsa = api == "UNIX_JACK", api == "LINUX_ALSA"
        self._api = getattr(rtmidi, f"API_{api}")
        if self._api not in rtmidi.get_compiled_api():
            raise OSError(f"RtMidi was built without {api}")
        self._kinds = {"in": rtmidi.MidiIn, "out": rtmidi.MidiOut}
        self.scanners = {way: self.client(way, f"{_CLIENT}-scan") for way in self._kinds}
        self._watchers: list[Any] = []
        # Even if it is just dropped: a JACK server waits for clients that left without a word.
        self.close = weakref.finalize(self, _delete, list(self.scanners.values()), self._watchers)

    def client(self, way: str, name: str) -> Any:
        return self._kinds[way](self._api, name)

    def names(self, way: str) -> list[str]:
        return _names(self.scanners[way])

    def cables(self, client: str) -> set[MidiCable] | None:
        """None where it cannot be known."""
        if not self.is_jack:
            return alsa_cables(client) if self._is_alsa else None
        if not self._watchers:
            try:
                self._watchers.append(open_client(f"{_CLIENT}-watch-{os.getpid()}"))
            except ConcatError:
                return None
        return jack_cables(self._watchers[0], client)


def _names(client: Any) -> list[str]:
    return [decoded(name or b"") for name in client.get_ports(encoding=None)]


def _delete(clients: list[Any], watchers: list[Any]) -> None:
    with _hushed():
        for client in clients:
            client.delete()
        for watcher in watchers:
            watcher.close()


def missing_library() -> str:
    """What to do if python-rtmidi is not installed, or else nothing."""
    if "rtmidi" in sys.modules or importlib.util.find_spec("rtmidi"):
        return ""
    if sys.version_info >= (3, 13) and sys.platform != "linux":
        return "MIDI ports need Python 3.12 here: make the environment again with that"
    return f"MIDI ports need python-rtmidi: {sys.executable} -m pip install python-rtmidi"


def find_backend(*, try_jack: bool) -> tuple[_System | None, list[str]]:
    """The first MIDI system that answers, or None, and the names of its inputs."""
    native = {"darwin": "MACOSX_CORE", "win32": "WINDOWS_MM"}.get(sys.platform, "LINUX_ALSA")
    for api in (native, "UNIX_JACK") if try_jack else (native,):
        try:
            with _hushed():
                system = _System(api)
                return system, system.names("in")
        except Exception:  # A missing library, API or sequencer each raise a different kind.
            continue
    return None, []


class MidiPorts:
    """`on_jack` says that the audio process offers `midi_in`, so JACK needs only named ports."""

    def __init__(self, rig: MidiRig, midi: MidiRouter, *, on_jack: bool, instance: str) -> None:
        self._rig, self._midi, self._on_jack = rig, midi, on_jack
        # The prefix stays, since by it instances know not to listen to each other.
        self._instance, named = instance, f"{NAME}-{instance}"
        self._client, self._virtual = (_CLIENT, NAME) if instance == NAME else (named, named)
        self._loop = asyncio.get_running_loop()
        self._open: dict[str, dict[str, Any]] = {"in": {}, "out": {}}
        self._left_alone: set[str] = set()
        self._cables: set[MidiCable] = set()
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._system, _ = find_backend(
            try_jack=not on_jack or bool(self._named("in") or rig.outputs)
        )
        if not self._system:
            return
        if sys.platform != "win32" and not (on_jack and self._system.is_jack):
            for way in self._open:
                self._connect(self._system, way, VIRTUAL_PORT)
        self._scan(self._system, announce=False)
        if self._system.is_jack:
            self._poll()

    @property
    def names(self) -> list[str]:
        return list(self._open["in"])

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

    def _wants(self, system: _System, way: str, name: str) -> bool:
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

    def _scan(self, system: _System, *, announce: bool = True) -> None:
        self._timers["scan"] = self._loop.call_later(_SCAN_S, self._scan, system)
        self._drop_dead(system)
        for way, ports in self._open.items():
            try:
                offered = system.names(way)
            except Exception:  # A port went while they were being listed.
                continue
            for name in ports.keys() - {VIRTUAL_PORT, *offered}:
                self._disconnect(way, name)
                log.warning("MIDI %sput %s has gone; waiting for it", way, name)
            for name in offered:
                is_new = name not in ports and self._wants(system, way, name)
                if is_new and self._connect(system, way, name) and announce:
                    log.info("MIDI %sput %s is connected", way, name)
            if way == "in" and self._rig.inputs is None:
                self._mention({*filter(is_control_surface, offered)} - ports.keys())

    def _drop_dead(self, system: _System) -> None:
        """A device that is replugged between two scans keeps its name, but not its connection."""
        if (cables := system.cables(self._client)) is None:
            return
        for way, ports in self._open.items():
            for name in ports.keys() - {VIRTUAL_PORT}:
                if MidiCable(way, peer_of(name, is_jack=system.is_jack)) not in cables:
                    self._disconnect(way, name)
                    log.warning("MIDI %sput %s has gone; waiting for it", way, name)
        if any(cable.port == self._virtual for cable in self._cables - cables):
            self._loop.call_soon(self._midi.unplugged, VIRTUAL_PORT, self._loop.time())
        self._cables = cables

    def _mention(self, left_alone: set[str]) -> None:
        for name in left_alone - self._left_alone:
            log.info("leaving %s to the DAW; name it under 'midi: inputs:' to play from it", name)
        self._left_alone = left_alone

    def _connect(self, system: _System, way: str, name: str) -> bool:
        port = None
        try:
            with _hushed():
                port = system.client(way, self._client)
                if way == "in":
                    port.ignore_types(sysex=True, timing=False, active_sense=False)
                if name == VIRTUAL_PORT:
                    port.open_virtual_port(self._virtual)
                else:
                    port.open_port(_names(port).index(name), way)
        except Exception:  # Held by another program, or unplugged a moment ago.
            if port:
                port.delete()
            return False
        self._open[way][name] = port
        if way == "out":
            self._midi.outputs[name] = partial(_send, port)
            self._midi.refresh()
        elif not system.is_jack:
            port.set_callback(self._pass_on, name)
        return True

    def _disconnect(self, way: str, name: str) -> None:
        port = self._open[way].pop(name)
        with _hushed(), suppress(Exception):
            if way == "out":
                del self._midi.outputs[name]
            else:
                # Closing holds the GIL and waits for RtMidi's thread, which must be out of Python.
                port.cancel_callback()
                time.sleep(0.005)
            port.close_port()
            port.delete()
        if way == "in":  # After any of its messages that are still on their way through the loop.
            self._loop.call_soon(self._midi.unplugged, name, self._loop.time())

    def _pass_on(self, event: tuple[list[int], float], name: str) -> None:
        self._loop.call_soon_threadsafe(
            self._midi.receive, name, bytes(event[0]), self._loop.time()
        )

    def _poll(self) -> None:
        """A callback would run on JACK's own thread, and hold up every client while it waited."""
        self._timers["poll"] = self._loop.call_later(_POLL_S, self._poll)
        for name, port in self._open["in"].items():
            while event := port.get_message():
                self._midi.receive(name, bytes(event[0]), self._loop.time())


def _send(port: Any, message: bytes) -> None:
    with suppress(Exception):  # Unplugged since the last scan, which the next will see.
        port.send_message(message)
