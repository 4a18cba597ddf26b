"""The command line and the daemon, in processes of their own."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from pythonosc.osc_message import OscMessage

from tests.support.osc_packets import packet
from tests.support.ports import free_port
from tests.support.processes import stop
from tests.support.systems import IS_WINDOWS
from tests.support.waiting import PATIENCE_S, until

COMMAND = (sys.executable, "-m", "concat_server")
_LOW_PRIORITIES = [psutil.BELOW_NORMAL_PRIORITY_CLASS] if IS_WINDOWS else range(os.nice(0) + 1, 20)


def run(*words, **options):
    """Runs the command line to its end."""
    words = [*COMMAND, *map(str, words)]
    return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S, **options)


class Daemon:
    """`concat-server serve` in a process of its own, and an OSC socket to it."""

    def __init__(self, *words, server=None, command="serve", cwd=None, env=None, wait=True):
        self.port, self.reply_port, self.http_port = free_port(), free_port(), free_port()
        handle, name = tempfile.mkstemp(suffix=".log")
        self._log = Path(name)
        ports = ["--osc-port", self.port, "--reply-port", self.reply_port]
        ports += ["--http-port", self.http_port]
        self.process = subprocess.Popen(
            [*COMMAND, command, *map(str, [*ports, *words])], stdout=handle, stderr=handle,
            env={**os.environ, **(server.env if server else {}), **(env or {})}, cwd=cwd,
        )  # fmt: skip
        os.close(handle)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", free_port()))
        self.socket.settimeout(PATIENCE_S)
        if wait:
            try:
                self.wait_for("Ready.")
            except BaseException:
                stop(self.process)
                raise
        self._ready_at = time.monotonic()

    def __enter__(self):
        return self

    def __exit__(self, failure=None, *_):
        code = stop(self.process)
        self.socket.close()
        log = self.log
        if failure:
            print(f"The daemon ended with {code}, and had said:\n{log}")
        with suppress(PermissionError):  # On Windows, its children may still have it open.
            self._log.unlink()
        assert "Traceback" not in log, log

    @property
    def age_s(self):
        """Since it was ready."""
        return time.monotonic() - self._ready_at

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def spawned(self, *, background=False):
        """The ids of the audio process, or of the analysis workers, which run nice."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, OSError):  # It may be just starting, or ending.
                is_nice = child.nice() in _LOW_PRIORITIES
                if "spawn_main" in " ".join(child.cmdline()) and is_nice == background:
                    found.append(child.pid)
        return found

    def await_state(self, state):
        until(lambda: self.ask("status/state") == state, f"the state {state}")

    def wait_for(self, text):
        until(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log, self.log

    def send(self, path, *args):
        assert self.process.poll() is None, f"the daemon has ended:\n{self.log}"
        self.socket.sendto(packet(f"/concat/{path}", *args), ("127.0.0.1", self.port))

    def receive(self, path):
        """The first value of the next message at `/concat/PATH`."""
        return self.receive_all(path)[0]

    def receive_all(self, path):
        while (message := OscMessage(self.socket.recv(65536))).address != f"/concat/{path}":
            pass
        return message.params

    def ask(self, path):
        self.send(path)
        return self.receive(path)
