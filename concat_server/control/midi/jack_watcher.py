"""A JACK client that looks at the MIDI cables, and knows when its server has gone."""

import os
from contextlib import suppress

from concat_server.audio.backends.jack_client import open_client
from concat_server.control.midi.cables import MidiCable, jack_cables


class JackWatcher:
    """A server that has gone still seems to have its ports and cables, from shared memory."""

    def __init__(self, name: str) -> None:
        self.has_lost_server = False
        self._client = open_client(f"{name}-{os.getpid()}")
        self._client.set_shutdown_callback(lambda *_: setattr(self, "has_lost_server", True))
        self._has_answered = self._is_answered()

    def cables(self, client_name: str) -> set[MidiCable] | None:
        return jack_cables(self._client, client_name)

    def may_open_client(self) -> bool:
        """With the server gone, libjack would free every client that this process still uses.

        The server is asked, since word of its end may be on its way.
        """
        return not self.has_lost_server and (not self._has_answered or self._is_answered())

    def close(self) -> None:
        self._client.close()

    def _is_answered(self) -> bool:
        with suppress(Exception):  # JACK-Client's error, which cannot be named without libjack.
            return bool(self._client.get_uuid_for_client_name(self._client.name))
        return False
