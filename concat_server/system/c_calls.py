"""System calls for compiled code to make: each is a C function's address and six arguments."""

import ctypes
import socket
import sys
from typing import Any

_HIGH_RESOLUTION, _ALL_ACCESS, _FOREVER = 0x2, 0x1F0003, 0xFFFFFFFF


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class CCalls:
    """`calls` are made in order. They point into `kept`, so this must outlive their use."""

    def __init__(self, *calls: tuple[Any, ...], kept: object = None) -> None:
        self.calls = [[address_of(call[0]), *call[1:], *[0] * (7 - len(call))] for call in calls]
        self.kept = kept


def nap(seconds: float) -> CCalls:
    if sys.platform != "win32":
        return CCalls((ctypes.CDLL(None).usleep, round(seconds * 1e6)))
    # `Sleep` counts in steps of 15.6 ms. Before Windows 10's 1803 there is no finer timer.
    system, due = ctypes.WinDLL("kernel32"), ctypes.c_int64(-round(seconds * 1e7))
    create = system.CreateWaitableTimerExW
    create.restype = ctypes.c_void_p
    timer = create(None, None, _HIGH_RESOLUTION, _ALL_ACCESS) or create(None, None, 0, _ALL_ACCESS)
    start = system.SetWaitableTimer, timer, ctypes.addressof(due)
    return CCalls(start, (system.WaitForSingleObject, timer, _FOREVER), kept=due)


def ring(bell: socket.socket) -> CCalls:
    """Sends a byte, unless the socket is full and so has been rung already."""
    bell.setblocking(False)
    library: str | None = "ws2_32" if sys.platform == "win32" else None
    byte = ctypes.c_char(b"!")
    return CCalls((ctypes.CDLL(library).send, bell.fileno(), ctypes.addressof(byte), 1), kept=byte)
