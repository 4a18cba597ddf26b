"""Puts an instance in the care of systemd or launchd, and takes it out again."""

import getpass
import logging
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import platformdirs

from concat_server.cli import agent_app, service_units
from concat_server.cli.service_units import Launch
from concat_server.errors import ConcatError
from concat_server.system.clock import clock_s

log = logging.getLogger(__name__)

SYSTEM_UNITS = Path("/etc/systemd/system")
_UNLOAD_S = 20  # A little over the agent's ExitTimeOut.


class Systemd:
    def __init__(self, name: str, *, system: bool) -> None:
        self._unit, self._system = f"concat-server@{name}.service", system
        folder = SYSTEM_UNITS if system else platformdirs.user_config_path() / "systemd" / "user"
        self.path = folder / self._unit
        self._sudo = ["sudo"] if system and os.geteuid() else []
        self._scope = [] if system else ["--user"]

    def text(self, launch: Launch) -> bytes:
        return service_units.systemd_unit(launch, getpass.getuser() if self._system else None)

    def install(self, launch: Launch) -> None:
        text = self.text(launch)
        self._systemctl("daemon-reload")  # With no manager to talk to, nothing is left behind.
        _put(text, self.path, self._sudo)
        self._systemctl("daemon-reload")
        self._systemctl("enable", self._unit)
        self._systemctl("restart", "--no-block", self._unit)  # A first start takes minutes.

    def uninstall(self) -> None:
        self._systemctl("disable", "--now", self._unit)
        _run(*self._sudo, "rm", str(self.path))
        self._systemctl("daemon-reload")

    def advice(self) -> list[str]:
        lines = [
            f"state: {shlex.join(['systemctl', *self._scope, 'status', self._unit])}",
            f"log:   {shlex.join(['journalctl', *self._scope, '-f', '-u', self._unit])}",
        ]
        linger = "It starts at login. To start it at boot: loginctl enable-linger"
        return lines if self._system else [*lines, linger]

    def _systemctl(self, *words: str) -> None:
        _run(*self._sudo, "systemctl", *self._scope, *words)


class Launchd:
    def __init__(self, name: str) -> None:
        label, library = service_units.launchd_label(name), Path.home() / "Library"
        self.path = library / "LaunchAgents" / f"{label}.plist"
        self._log = library / "Logs" / f"{label}.log"
        self._domain = f"gui/{os.getuid()}"
        self._service = f"{self._domain}/{label}"

    def text(self, launch: Launch) -> bytes:
        return service_units.launchd_agent(launch, self._log, agent_app.program(Path.home()))

    def install(self, launch: Launch) -> None:
        try:
            agent_app.build(Path.home(), _run)
        except (ConcatError, OSError) as error:
            log.warning(
                "the input may be silent, since the app that asks for the microphone could not be "
                "built (%s); run `xcode-select --install`, and install again", error,
            )  # fmt: skip
        _put(self.text(launch), self.path, [])
        self._unload()
        _run("launchctl", "enable", self._service)
        _run("launchctl", "bootstrap", self._domain, str(self.path))

    def uninstall(self) -> None:
        self._unload()
        _run("rm", str(self.path))

    def advice(self) -> list[str]:
        return [
            f"state: launchctl print {self._service}",
            f"log:   tail -f {shlex.quote(str(self._log))}",
            "When macOS asks, let concat-server use the microphone, or its input will be silent.",
        ]

    def _unload(self) -> None:
        """`bootout` may return before the daemon has gone, and `bootstrap` would then fail."""
        if self._is_loaded():
            _run("launchctl", "bootout", self._service, check=False)
        deadline = clock_s() + _UNLOAD_S
        while self._is_loaded():
            if clock_s() > deadline:
                raise ConcatError(f"launchd did not stop {self._service}")
            time.sleep(0.2)

    def _is_loaded(self) -> bool:
        return _run("launchctl", "print", self._service, check=False)


def manager_for(name: str, *, system: bool) -> Systemd | Launchd:
    if sys.platform == "linux":
        return Systemd(name, system=system)
    if sys.platform != "darwin":
        raise ConcatError("a service needs Linux with systemd, or macOS")
    if system:
        raise ConcatError("macOS gives the microphone to login sessions only; leave out --system")
    return Launchd(name)


def _put(text: bytes, path: Path, sudo: list[str]) -> None:
    """Through commands, so that only these few steps run as root."""
    with tempfile.NamedTemporaryFile() as draft:
        draft.write(text)
        draft.flush()
        _run(*sudo, "mkdir", "-p", str(path.parent))
        _run(*sudo, "install", "-m", "644", draft.name, f"{path}.part")
        _run("sync")
        _run(*sudo, "mv", "-f", f"{path}.part", str(path))
        _run("sync")


def _run(*words: str, check: bool = True) -> bool:
    try:
        result = subprocess.run(words, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise ConcatError(f"cannot run {words[0]}: {error.strerror}") from error
    if check and result.returncode:
        raise ConcatError(f"`{shlex.join(words)}` failed: {' '.join(result.stderr.split())}")
    return not result.returncode
