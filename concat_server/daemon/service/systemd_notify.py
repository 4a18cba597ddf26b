"""systemd's notify protocol, as in sd_notify(3): lines of NAME=value in one datagram."""

import os
import socket
from contextlib import suppress


def notify(**fields: object) -> None:
    """Does nothing without a service manager, and never waits for a busy one."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    lines = (f"{name}={' '.join(str(value).splitlines())}" for name, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.settimeout(0.05)
        manager.sendto(
            "\n".join(lines).encode(errors="replace"),
            "\0" + address[1:] if address[0] == "@" else address,
        )


def watchdog_s() -> float | None:
    """How long the manager lets this process go without a sign of life, if it watches at all."""
    microseconds, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    if not microseconds.isdecimal() or pid not in (None, str(os.getpid())):
        return None
    return int(microseconds) / 1e6 or None
