"""The event loop, on the same fine clock as everything else."""

import asyncio
import ctypes
import sys

from concat_server.system.clock import clock_s


class FineLoop(asyncio.SelectorEventLoop):
    """Before Python 3.13, asyncio's clock on Windows steps by 15.6 ms.

    A selector's loop, as Windows' usual one cannot watch a socket, which is how OSC is read.
    """

    def __init__(self) -> None:
        super().__init__()
        # asyncio runs a timer early by this much, and has no public way to be told of a new clock.
        self._clock_resolution = 1e-7
        if sys.platform == "win32":  # Or every wait lasts until the next of those steps.
            ctypes.windll.winmm.timeBeginPeriod(1)

    def time(self) -> float:
        return clock_s()
