"""The real daemon, with this test as its service manager."""

import json
import os
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from concat_server.daemon.service.systemd_notify import notify, watchdog_s
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.systems import not_on_windows
from tests.support.waiting import PATIENCE_S, until

pytestmark = not_on_windows("systemd")


class Manager:
    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))
        self.socket.settimeout(PATIENCE_S)
        self.env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}

    def next(self):
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().split("\n"))

    def hear(self, name, start=""):
        def matching():
            fields = self.next()
            return name in fields and fields[name].startswith(start) and fields

        return until(matching, name)


@pytest.fixture
def manager():
    with tempfile.TemporaryDirectory() as folder:  # A socket's path has to be short.
        manager = Manager(f"{folder}/notify")
        with manager.socket:
            yield manager


def test_a_whole_life(manager, presets, tmp_path):
    """Ready with no device, then playing, reloaded well and badly, and stopped."""
    preset, rig = tmp_path / "one.yaml", tmp_path / "rig.yml"
    preset.write_text(f"corpus: {presets}/low.wav\n")
    rig.write_text("library: {watch: off}\n")
    name = f"t{uuid.uuid4().hex[:8]}"
    words = ("--config", rig, "--preset", preset, "--backend", "jack", "--no-connect", "--wait")
    with Daemon(*words, env={**manager.env, "JACK_DEFAULT_SERVER": name}, wait=False) as daemon:
        manager.hear("READY", "1")
        manager.hear("WATCHDOG", "1")
        with JackServer(name=name):
            manager.hear("STATUS", "running: one")
            manager.hear("WATCHDOG", "1")

            preset.write_text(f"corpus: {presets}/low.wav\nparams: {{polyphony: 9}}\n")
            daemon.process.send_signal(signal.SIGHUP)
            assert int(manager.hear("RELOADING", "1")["MONOTONIC_USEC"]) > 0
            manager.hear("READY", "1")
            until(lambda: daemon.ask("polyphony") == 9, "the reload")

            preset.write_text("corpus: [\n")
            daemon.process.send_signal(signal.SIGHUP)
            manager.hear("READY", "1")
            daemon.wait_for(f"cannot reload: {preset}")
            assert daemon.ask("polyphony") == 9

            daemon.process.terminate()
            manager.hear("STOPPING", "1")
            assert daemon.process.wait(PATIENCE_S) == 0


def test_instances_restore_their_own_state(jackd, presets, tmp_path):
    def started(name, *words):
        words = ("--presets", presets, "--no-connect", "--name", name, "--restore", *words)
        return Daemon(*words, server=jackd, env={"XDG_STATE_HOME": str(tmp_path)})

    def saved(name):
        with suppress(FileNotFoundError):
            return json.loads((tmp_path / "concat-server" / f"{name}.json").read_text())

    with started("left") as left, started("right") as right:
        env = {**os.environ, **jackd.env}
        ports = subprocess.run(["jack_lsp"], env=env, capture_output=True, text=True).stdout
        assert {"left:out_1", "right:out_1"} <= {*ports.split()}
        left.send("preset", "low")
        until(lambda: left.ask("preset") == "low")
        for name, value in (("fit", 0.25), ("layer/main", 0.5), ("freeze", 1)):
            left.send(name, value)
        assert left.ask("freeze") == 1
        right.send("fit", 0.75)
        assert right.ask("fit") == 0.75
    assert (saved("right")["preset"], saved("right")["knobs"]["fit"]) == ("high", 0.75)
    with started("left") as left:
        asked = [left.ask(name) for name in ("preset", "fit", "layer/main", "freeze")]
        assert asked == ["low", 0.25, 0.5, 0]


@pytest.mark.skipif(not Path("/proc/net/unix").exists(), reason="abstract sockets are Linux's")
def test_an_abstract_socket_gets_one_line_for_each_field(monkeypatch):
    manager = Manager(f"@concat-test-{uuid.uuid4().hex}")
    monkeypatch.setenv("NOTIFY_SOCKET", manager.env["NOTIFY_SOCKET"])
    with manager.socket:
        notify(STATUS="a preset called\nREADY=1")
        assert manager.next() == {"STATUS": "a preset called READY=1"}
    notify(STATUS="nobody listens any more")


@pytest.mark.parametrize(
    ("microseconds", "pid", "expected"),
    [
        ("30000000", os.getpid(), 30),
        ("30000000", 1, None),
        ("0", os.getpid(), None),
        ("x", 1, None),
    ],
    ids=["ours", "another's", "off", "nonsense"],
)
def test_the_watchdog_s_period(monkeypatch, microseconds, pid, expected):
    monkeypatch.setenv("WATCHDOG_USEC", microseconds)
    monkeypatch.setenv("WATCHDOG_PID", str(pid))
    assert watchdog_s() == expected
