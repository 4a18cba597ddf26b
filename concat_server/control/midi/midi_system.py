"""The machine's MIDI system: which ports it has, and opening them by name."""

import os
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from concat_server.control.midi.binding import RtMidiClient
from concat_server.control.midi.cables import MidiCable, alsa_cables
from concat_server.control.midi.jack_watcher import JackWatcher
from concat_server.control.midi.port_names import VIRTUAL_PORT, distinct_names
from concat_server.errors import ConcatError

CLIENT = "concat-midi"  # JACK's client `concat` is the audio process.
WAYS = ("in", "out")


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


class MidiSystem:
    """One of RtMidi's APIs. Its two scanners last, since every new client would leak on ALSA."""

    def __init__(
        self, api: str, make_client: Callable[[str, str, str], RtMidiClient] = RtMidiClient
    ) -> None:
        self._api, self._make_client = api, make_client
        self.is_jack, self.has_virtual_ports = api == "UNIX_JACK", api != "WINDOWS_MM"
        self._scanners = {way: make_client(api, way, f"{CLIENT}-scan") for way in WAYS}
        self._own_clients: list[Any] = [*self._scanners.values()]
        self._watcher: JackWatcher | None = None
        # Even if it is just dropped: a JACK server waits for clients that left without a word.
        self.close = weakref.finalize(self, close_clients, self._own_clients)

    @property
    def has_lost_server(self) -> bool:
        return bool(self._watcher and self._watcher.has_lost_server)

    def names(self, way: str) -> list[str]:
        return [] if self.has_lost_server else self._names(self._scanners[way])

    def open(self, way: str, name: str, client_name: str, own_name: str) -> RtMidiClient | None:
        """None if another program holds the port, or it was unplugged a moment ago."""
        if self._watcher and not self._watcher.may_open_client():
            return None
        client = None
        try:
            with _hushed():
                client = self._make_client(self._api, way, client_name)
                index = None if name == VIRTUAL_PORT else self._names(client).index(name)
                client.open(index, own_name)
        except Exception:
            close_clients([client] if client else [])
            return None
        return client

    def cables(self, client_name: str) -> set[MidiCable] | None:
        """None where it cannot be known."""
        if not self.is_jack:
            return alsa_cables(client_name) if self._api == "LINUX_ALSA" else None
        if not self._watcher:
            try:
                self._watcher = JackWatcher(f"{CLIENT}-watch")
            except ConcatError:
                return None
            self._own_clients.append(self._watcher)
        return self._watcher.cables(client_name)

    def _names(self, client: RtMidiClient) -> list[str]:
        return distinct_names(client.names(), are_indexed=self._api == "WINDOWS_MM")


def close_clients(clients: list[Any]) -> None:
    with _hushed():
        for client in clients:
            client.close()


def find_system(*, try_jack: bool) -> tuple[MidiSystem | None, list[str]]:
    """The first MIDI system that answers, or None, and the names of its inputs."""
    native = {"darwin": "MACOSX_CORE", "win32": "WINDOWS_MM"}.get(sys.platform, "LINUX_ALSA")
    for api in (native, "UNIX_JACK") if try_jack else (native,):
        try:
            with _hushed():
                system = MidiSystem(api)
                return system, system.names("in")
        except Exception:  # A missing library, API or sequencer each raise a different kind.
            continue
    return None, []
