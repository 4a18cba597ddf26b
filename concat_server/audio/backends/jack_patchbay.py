"""Remembers a JACK client's connections, whoever made them, and makes them again."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from concat_server.audio.backends.device import Cable

# A server or a program on its way out pulls its cables a moment before its ports go.
_GRACE_LOOKS = 5


class JackPatchbay:
    """Make it before `client` is activated."""

    def __init__(self, client: Any, ports: Sequence[Any], cables: Iterable[Cable]) -> None:
        self._client, self._ports = client, {port.shortname: port for port in ports}
        self._cables = {(cable.port, cable.peer): cable for cable in cables}
        self._awaited = set(self._cables)
        self._pulled: dict[tuple[str, str], int] = {}
        self._newcomers: deque[str] = deque(maxlen=4096)
        client.set_port_registration_callback(self._note_port, only_available=False)

    @property
    def cables(self) -> tuple[Cable, ...]:
        return tuple(self._cables.values())

    @property
    def missing(self) -> tuple[str, ...]:
        cables = (self._cables[ends] for ends in self._awaited)
        return tuple(sorted({c.peer for c in cables if c.lasting and self._ports[c.port].is_audio}))

    def look(self) -> None:
        """Notes what has been patched and unpatched, and patches the peers that have come back."""
        import jack

        while self._newcomers:  # It may have gone and come back since the last look.
            peer = self._newcomers.popleft()
            self._awaited |= {e for e, c in self._cables.items() if c.lasting and c.peer == peer}
        live = set()
        for name, port in self._ports.items():
            with suppress(jack.JackError):  # A peer went while they were being listed.
                for peer in self._client.get_all_connections(port):
                    live.add(ends := (name, peer.name))
                    self._cables.setdefault(ends, Cable(*ends, bool(peer.is_physical)))
        self._awaited -= live
        loose = self._cables.keys() - live - self._awaited
        self._pulled = {ends: self._pulled.get(ends, 0) + 1 for ends in loose}
        for ends, looks in self._pulled.items():
            if self._cables[ends].lasting and not self._exists(ends[1]):
                self._awaited.add(ends)
            elif looks > _GRACE_LOOKS:
                del self._cables[ends]
        for name, peer in [ends for ends in self._awaited if self._exists(ends[1])]:
            port = self._ports[name]
            with suppress(jack.JackError):  # Its client is not active yet.
                self._client.connect(*((port, peer) if port.is_output else (peer, port)))
                self._awaited.remove((name, peer))

    def _note_port(self, port: Any, is_new: bool) -> None:
        if port and is_new:
            self._newcomers.append(port.name)

    def _exists(self, peer: str) -> bool:
        import jack

        try:
            self._client.get_port_by_name(peer)
        except jack.JackError:
            return False
        return True
