"""Opens a JACK client. It stands apart from the device, which would bring in Numba."""

import ctypes
import functools
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from concat_server.audio.backends.device import AbsentError, NoDeviceError, NoServerError

_CAPTURE, _PLAYBACK = 0, 1
_INSERT, _DAW = re.compile(r"/audio_(send|return) \d"), "/audio_(in|out) 1$"  # As in Ardour.


def open_client(name: str, *, exactly: bool = False) -> Any:
    """A client of the running server. It never starts one, which would seize the sound card."""
    try:
        import jack
    except OSError as error:
        raise NoDeviceError("the JACK library is not installed") from error
    jack.set_error_function(lambda _: None)
    jack.set_info_function(lambda _: None)
    try:
        return jack.Client(name, use_exact_name=exactly, no_start_server=True)
    except jack.JackOpenError as error:
        if exactly and (error.status.name_not_unique or not error.status.server_failed):
            raise AbsentError(f"JACK refuses the name '{name}', which may be in use") from error
        raise NoServerError("no JACK server is running") from error


def playback_latency(port: Any) -> int:
    """Frames from a port to the sound card's output, by whatever it is patched through."""
    return _latencies(port, _PLAYBACK)[1]


class LatencyReport:
    """Tells JACK how much later the outputs are than the inputs. Make it before activating.

    A DAW takes an insert for a sound card, and adds up what its two ends report. So there the
    outputs report the latency, and the inputs only the period that the way back to the DAW takes.

    PipeWire gets no callback, and is told at each `update`. It plays nothing while a callback runs,
    and locks up for good if one sets a latency while a request to recompute is waiting.
    """

    def __init__(self, client: Any, ins: Sequence[Any], outs: Sequence[Any]) -> None:
        self._client, self._ins, self._outs, self._frames = client, ins, outs, [0] * len(outs)
        self._was_insert, self._is_pipewire = False, _is_pipewire()
        self._callback = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)(self._pass_on)
        if not self._is_pipewire:
            _jack().jack_set_latency_callback(_address(client), self._callback, None)

    def update(self, frames: list[int]) -> None:
        """For each output port."""
        if self._is_pipewire:
            self._frames = frames
            for way in (_CAPTURE, _PLAYBACK):
                self._pass_on(way, None)
        elif (now := (frames, self._is_insert())) != (self._frames, self._was_insert):
            self._frames, self._was_insert = now
            _jack().jack_recompute_total_latencies(_address(self._client))

    def _pass_on(self, way: int, _: object) -> None:
        is_insert, pairs = self._is_insert(), zip(self._outs, self._frames, strict=True)
        if way == _PLAYBACK:
            ends = [end + more for port, more in pairs for end in _latencies(port, way)]
            ranges = [(x, [self._client.blocksize] if is_insert else ends) for x in self._ins]
        else:
            ends = [0] if is_insert else [end for x in self._ins for end in _latencies(x, way)]
            ranges = [(port, [end + more for end in ends]) for port, more in pairs]
        for port, some in ranges:
            both = (ctypes.c_uint32 * 2)(min(some), max(some))
            _jack().jack_port_set_latency_range(_address(port), way, both)

    def _is_insert(self) -> bool:
        """Or about to be one, since the DAW asks in the moment that it patches."""
        import jack

        with suppress(jack.JackError):  # A peer went while they were being listed.
            cables = map(self._client.get_all_connections, (*self._ins, *self._outs))
            if peers := [peer.name for some in cables for peer in some]:
                return any(map(_INSERT.search, peers))
            return bool(self._client.get_ports(_DAW))
        return False


def _is_pipewire() -> bool:
    import jack

    with suppress(AttributeError):  # JACK 1 may not have the call.
        return "PipeWire" in jack.version_string()
    return False


def _latencies(port: Any, way: int) -> tuple[int, int]:
    """The least and the most."""
    ends = (ctypes.c_uint32 * 2)()
    _jack().jack_port_get_latency_range(_address(port), way, ends)
    return int(ends[0]), int(ends[1])


@functools.cache
def _jack() -> ctypes.CDLL:
    """JACK-Client does not bind the latency calls."""
    import jack

    return ctypes.CDLL(jack._libname)


def _address(client_or_port: Any) -> ctypes.c_void_p:
    import jack

    return ctypes.c_void_p(int(jack._ffi.cast("intptr_t", client_or_port._ptr)))
