"""One clock for every process, which compiled code can read too."""

import ctypes
import sys
import time

from concat_server.system.c_calls import address_of


def clock_s() -> float:
    if sys.platform == "win32":
        return time.perf_counter()
    return time.clock_gettime(time.CLOCK_MONOTONIC)


def cpu_clock_s() -> float:
    """This process's work. Windows counts that in steps of 15.6 ms, so there it is plain time."""
    return clock_s() if sys.platform == "win32" else time.process_time()


def clock_call(ticks: int) -> tuple[tuple[int, int, int], float]:
    """A C function and its two arguments, and the seconds in a tick.

    The call puts whole ticks at the address `ticks`, and any nanoseconds in the next word.
    """
    if sys.platform == "win32":
        per_s = ctypes.c_int64()
        ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.byref(per_s))
        function, arguments = ctypes.windll.kernel32.QueryPerformanceCounter, (ticks, 0)
        tick_s = 1 / per_s.value
    else:
        function, arguments = ctypes.CDLL(None).clock_gettime, (time.CLOCK_MONOTONIC, ticks)
        tick_s = 1.0
    return (address_of(function), *arguments), tick_s
