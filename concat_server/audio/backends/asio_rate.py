"""Asks an ASIO driver for the rate that it is set to, which PortAudio does not pass on."""

import ctypes
import importlib
import sys
import uuid
from typing import Any

_RELEASE, _INIT, _GET_SAMPLE_RATE = 2, 3, 13  # Places in the driver's table of methods.
_IN_PROCESS = 1


def current_rate(driver_name: str) -> int | None:
    """Loads the driver for a moment, as PortAudio has just done to list it."""
    if sys.platform != "win32":
        return None
    try:
        identity = (ctypes.c_char * 16)(*uuid.UUID(_class_of(driver_name)).bytes_le)
        driver = ctypes.c_void_p()
        # A driver's class is also the name of its interface.
        ctypes.oledll.ole32.CoCreateInstance(
            identity, None, _IN_PROCESS, identity, ctypes.byref(driver)
        )
        return ask_driver(driver, ctypes.windll.user32.GetDesktopWindow())
    except (OSError, ValueError):
        return None


def ask_driver(driver: ctypes.c_void_p, window: int) -> int | None:
    """Releases it too. On 64-bit systems a method is a C function with the object first."""
    methods = ctypes.cast(driver, ctypes.POINTER(ctypes.POINTER(ctypes.c_void_p)))[0]

    def call(place: int, *arguments: Any) -> int:
        kind = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * (1 + len(arguments)))
        return int(kind(methods[place])(driver, *arguments))

    rate = ctypes.c_double()
    try:
        is_known = call(_INIT, window) and not call(_GET_SAMPLE_RATE, ctypes.byref(rate))
    finally:
        call(_RELEASE)
    return round(rate.value) if is_known and 8000 <= rate.value <= 384_000 else None


def _class_of(driver_name: str) -> str:
    """A driver is listed by its description, or by its key if it has none."""
    registry = importlib.import_module("winreg")
    with registry.OpenKey(registry.HKEY_LOCAL_MACHINE, r"SOFTWARE\ASIO") as drivers:
        for number in range(registry.QueryInfoKey(drivers)[0]):
            name = registry.EnumKey(drivers, number)
            with registry.OpenKey(drivers, name) as key:
                rows = (registry.EnumValue(key, n) for n in range(registry.QueryInfoKey(key)[1]))
                values = {row[0].lower(): row[1] for row in rows}
            if str(values.get("description", name)).startswith(driver_name):
                return str(values.get("clsid"))
    raise OSError(f"no ASIO driver is called {driver_name}")
