"""Opens a JACK client. It stands apart from the device, which would bring in Numba."""

import ctypes
import functools
from typing import Any

from concat_server.audio.backends.device import AbsentError, NoDeviceError, NoServerError

_PLAYBACK = 1
_library = functools.cache(ctypes.CDLL)  # JACK-Client does not bind the latency calls.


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
    import jack

    least_and_most = (ctypes.c_uint32 * 2)()
    address = ctypes.c_void_p(int(jack._ffi.cast("intptr_t", port._ptr)))
    _library(jack._libname).jack_port_get_latency_range(address, _PLAYBACK, least_and_most)
    return int(least_and_most[1])
