"""One client of RtMidi, through python-rtmidi or, where that has no wheel, supriya-midi."""

import ctypes
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType

from concat_server.control.midi.port_names import decoded

_BINDINGS = {"rtmidi": "python-rtmidi", "supriya_midi": "supriya-midi"}
_QUEUED_MESSAGES = 1 << 13  # Eight seconds of a full MIDI cable.


def _binding() -> ModuleType:
    if sys.platform == "linux":
        # Both bring a libjack of their own, which today's jackd or PipeWire may not understand.
        # The system's is loaded first, so that their calls go to that.
        with suppress(OSError):
            ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)
    installed = (name for name in _BINDINGS if importlib.util.find_spec(name))
    return importlib.import_module(next(installed, _fitting_binding()))


def _fitting_binding() -> str:
    return "rtmidi" if sys.version_info < (3, 13) else "supriya_midi"


def missing_library() -> str:
    """What to do if no binding loads, or else nothing."""
    try:
        _binding()
    except ModuleNotFoundError:
        package = _BINDINGS[_fitting_binding()]
        return f"MIDI ports need {package}: {sys.executable} -m pip install {package}"
    except ImportError as error:
        if "libasound" in str(error):
            return "MIDI ports need ALSA's library (on Debian: sudo apt install libportaudio2)"
        return f"the library for MIDI ports does not load: {error}"
    return ""


class RtMidiClient:
    """`api` is RtMidi's name for a MIDI system, and `way` is "in" or "out".

    An input is read from its queue, and has no callback. That would hold up all of JACK while it
    waited for Python's lock, and supriya-midi frees one that a message may still be waiting for.
    """

    def __init__(self, api: str, way: str, name: str) -> None:
        binding = _binding()
        if is_first := binding.__name__ == "rtmidi":
            number, built = getattr(binding, f"API_{api}"), binding.get_compiled_api()
        else:
            number, built = binding.RtMidiAPI[api], binding.get_compiled_apis()
        if number not in built:
            raise OSError(f"RtMidi was built without {api}")
        self._as_bytes = {"encoding": None} if is_first else {}
        if way == "in":
            self._client = binding.MidiIn(number, name, _QUEUED_MESSAGES)
            self._client.ignore_types(sysex=True, timing=False, active_sense=False)
        else:
            self._client = binding.MidiOut(number, name)

    def names(self) -> list[str]:
        """Of the ports that it could open, by index."""
        return [self._name(index) for index in range(self._client.get_port_count())]

    def open(self, index: int | None, own_name: str) -> None:
        """With no index, a virtual port."""
        if index is None:
            self._client.open_virtual_port(own_name)
        else:
            self._client.open_port(index, own_name)

    def messages(self) -> Iterator[tuple[bytes, float]]:
        """Those that have come, each with the seconds since the one before it."""
        while event := self._client.get_message():
            yield bytes(event[0]), event[1]

    def send(self, message: bytes) -> None:
        with suppress(Exception):  # Unplugged since the last scan, which the next will see.
            self._client.send_message(message)

    def close(self) -> None:
        with suppress(Exception):  # The device has gone.
            self._client.close_port()
        self._client.delete()

    def _name(self, index: int) -> str:
        try:
            name = self._client.get_port_name(index, **self._as_bytes)
        except UnicodeDecodeError as error:  # ALSA cuts a long name, even inside a letter.
            name = error.object
        return name if isinstance(name, str) else decoded(name or b"")
