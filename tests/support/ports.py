"""Loopback ports that stay free until they are used."""

import getpass
import itertools
import socket
import sys
import tempfile
from pathlib import Path

# Below the range from which Linux and macOS give a port to any socket that connects or sends.
_PORTS = itertools.cycle(range(20_000, 30_000))
# A lock on byte N reserves port N against other test processes, for as long as this one lives.
_CLAIMS = Path(tempfile.gettempdir(), f"concat-server-test-ports-{getpass.getuser()}").open("ab", 0)  # noqa: SIM115


def _claim(port):
    if sys.platform == "win32":
        import msvcrt

        _CLAIMS.seek(port)
        msvcrt.locking(_CLAIMS.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(_CLAIMS, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)


def free_port():
    """For both UDP and TCP. It is not given twice, so no stale subscription can reach it."""
    for port in itertools.islice(_PORTS, 10_000):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                _claim(port)
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise OSError("no port is free")
