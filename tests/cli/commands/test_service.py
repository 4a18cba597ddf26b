"""The units under systemd's own checks, and `service` against stand-ins for the managers."""

import argparse
import getpass
import os
import plistlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from concat_server.cli import service_managers
from concat_server.cli.commands import serve, service
from concat_server.cli.service_units import Launch, systemd_unit
from concat_server.config.rig.rig import read_rig
from concat_server.errors import ConcatError
from concat_server.system.places import shipped
from tests.support.systems import not_on_windows

pytestmark = not_on_windows("`service` command")
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def parsed(command, *words):
    command.describe(parser := argparse.ArgumentParser())
    return parser.parse_args(map(str, words))


def run(*words):
    service.run(parsed(service, *words))


def verify(unit, scope, **env):
    words = ["systemd-analyze", f"--{scope}", "verify", unit]
    with tempfile.TemporaryDirectory() as runtime:  # Short enough for other units' sockets.
        env = {**os.environ, "XDG_RUNTIME_DIR": runtime, **env}
        return subprocess.run(words, env=env, capture_output=True, text=True)


@pytest.fixture
def rig(tmp_path):
    (path := tmp_path / "my rig.yaml").write_text("service: {name: left}\n")
    return path


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """What the managers were asked. Neither they nor the real folders are touched."""
    (programs := tmp_path / "bin").mkdir()
    (log := tmp_path / "calls").touch()
    for name, body in {
        "systemctl": '[ -z "$REFUSAL" ] || { echo "$REFUSAL" >&2; exit 1; }',
        "launchctl": 'case $1 in print) test -e "$0.on";; bootstrap) touch "$0.on";; '
        'bootout) rm "$0.on";; esac',
        "sudo": 'exec "$@"',
        "pw-jack": "",
    }.items():
        (programs / name).write_text(f'#!/bin/sh\necho {name} "$@" >>{log}\n{body}\n')
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("SUDO_USER", raising=False)
    monkeypatch.setattr(service_managers, "SYSTEM_UNITS", tmp_path / "etc")
    monkeypatch.setattr(sys, "platform", "linux")
    return lambda: log.read_text().splitlines()


@needs_systemd
@pytest.mark.parametrize("scope", ["system", "user"])
def test_the_shipped_units_verify(tmp_path, scope):
    text = (shipped("systemd") / scope / "concat-server@.service").read_text()
    (unit := tmp_path / "concat-server@one.service").write_text(text)
    result = verify(unit, scope)
    assert (result.returncode, result.stderr) == (0, "")  # An unknown key is only a warning.
    unit.write_text(text.replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in verify(unit, scope).stderr


@needs_systemd
def test_systemd_reads_an_awkward_path_as_it_was_meant(tmp_path):
    (program := tmp_path / "50% é" / "python").parent.mkdir()
    program.symlink_to(sys.executable)
    launch = Launch("one", [str(program), '/a "b" \\ %i $HOME'], {"PLACE": "/c d%"})
    (unit := tmp_path / "concat-server@one.service").write_bytes(systemd_unit(launch, "pi"))
    result = verify(unit, "system", SYSTEMD_LOG_LEVEL="debug")
    assert result.returncode == 0
    assert r'"/a \"b\" \\ %i \$\$HOME"' in result.stdout  # $$ becomes $ when the command starts.
    assert "Environment: PLACE=/c d%\n" in result.stdout


@needs_systemd
@pytest.mark.parametrize("scope", ["system", "user"])
def test_install_and_uninstall(tmp_path, monkeypatch, calls, rig, scope):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    is_system, name = scope == "system", "concat-server@left.service"
    run("install", rig, "--system" if is_system else "--pipewire")
    unit = tmp_path / ("etc" if is_system else "config/systemd/user") / name
    text, systemctl = unit.read_text(), "sudo systemctl" if is_system else "systemctl --user"
    assert f'serve --wait --name left --config "{rig}"\n' in text
    assert (f"\nUser={getpass.getuser()}\n" in text) == is_system
    assert bool(re.search("ExecStart=.*/pw-jack ", text)) != is_system
    result = verify(unit, scope)
    assert (result.returncode, result.stderr) == (0, "")
    assert [call for call in calls() if call.startswith(systemctl)][-3:] == [
        f"{systemctl} {words}"
        for words in ("daemon-reload", f"enable {name}", f"restart --no-block {name}")
    ]
    run("uninstall", "--name", "left", *["--system"] * is_system)
    assert f"{systemctl} disable --now {name}" in calls()
    assert not list(unit.parent.glob("concat*"))


def test_launchd(tmp_path, monkeypatch, calls, rig):
    monkeypatch.setattr(sys, "platform", "darwin")
    for _ in range(2):
        run("install", rig, "--name", "right")
    path = tmp_path / "Library/LaunchAgents/concat-server.right.plist"
    agent = plistlib.loads(path.read_bytes())
    assert (agent["Label"], agent["KeepAlive"]) == (path.stem, True)
    words = agent["ProgramArguments"]
    args = parsed(serve, *words[words.index("serve") + 1 :])
    assert (args.config, args.name, args.wait) == (rig, "right", True)
    run("uninstall", "--name", "right")
    verbs = [call.split()[1] for call in calls() if call.split()[1].startswith("boot")]
    assert verbs == ["bootstrap", "bootout"] * 2
    assert not path.exists()


def test_the_agent_runs_inside_an_app_that_may_ask_for_the_microphone(
    tmp_path, monkeypatch, caplog, calls, rig
):
    """The launcher is really compiled and run. Only the signing is a stand-in."""

    def installed():
        run("install", rig)
        path = tmp_path / "Library/LaunchAgents/concat-server.left.plist"
        return Path(plistlib.loads(path.read_bytes())["ProgramArguments"][0])

    monkeypatch.setattr(sys, "platform", "darwin")
    assert installed() == Path(sys.executable) and "xcode-select --install" in caplog.text
    (signer := Path(shutil.which("launchctl")).with_name("codesign")).write_text("#!/bin/sh\n")
    signer.chmod(0o755)
    built = (launcher := installed()).stat().st_ino
    info = plistlib.loads((launcher.parents[1] / "Info.plist").read_bytes())
    assert info["NSMicrophoneUsageDescription"] and info["CFBundleExecutable"] == launcher.name
    assert installed().stat().st_ino == built  # Or the permission would be lost.
    script = "trap 'exit 7' TERM; echo $PPID; while :; do sleep 0.05; done"
    with subprocess.Popen([launcher, "/bin/sh", "-c", script], stdout=subprocess.PIPE) as app:
        assert int(app.stdout.readline()) == app.pid
        app.terminate()
    assert app.returncode == 7


def test_print_and_refusals_change_nothing(tmp_path, monkeypatch, capfd, calls, rig):
    run("install", rig, "--print")
    assert "Type=notify" in capfd.readouterr().out
    (bad := tmp_path / "bad.yaml").write_text("preset: nowhere\n")
    for words, cause in (
        (("install", bad), "no preset 'nowhere'"),
        (("install", rig, "--name", "a b"), "an instance's name"),
        (("install", rig, "--system", "--pipewire"), "leave out --system"),
        (("uninstall",), "there is no"),
    ):
        with pytest.raises(ConcatError, match=cause):
            run(*words)
    assert calls() == []
    monkeypatch.setenv("REFUSAL", "Failed to connect to bus")
    with pytest.raises(ConcatError, match="Failed to connect to bus"):
        run("install", rig)
    assert not (tmp_path / "config").exists()


def test_the_pi_s_rig_file():
    rig = read_rig(Path(__file__).parents[3] / "rigs" / "pi.yaml")
    assert rig.service.restore
    assert rig.audio.backend == "portaudio"
