"""Fills in the shipped systemd units and launchd agent for one instance."""

import plistlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from concat_server.errors import ConcatError
from concat_server.system.places import shipped


@dataclass(frozen=True)
class Launch:
    """How a service manager is to start an instance."""

    name: str
    command: Sequence[str]
    environment: Mapping[str, str]


def systemd_unit(launch: Launch, user: str | None) -> bytes:
    """A system unit that runs as `user`, or with None, a unit for a user's own manager."""
    path = shipped("systemd") / ("system" if user else "user") / "concat-server@.service"
    program, *words = launch.command
    if re.search(r"""["'\\]""", program):
        raise ConcatError(f"systemd runs no program with a quote or \\ in its path: {program}")
    # Variables are expanded in a command's arguments, but not in its program or in Environment.
    command = " ".join(map(_quoted, [program, *(word.replace("$", "$$") for word in words)]))
    variables = [f"Environment={_quoted(f'{n}={v}')}" for n, v in launch.environment.items()]
    filled = {"ExecStart": [f"ExecStart={command}", *variables], "User": [f"User={user}"]}
    lines = ["# Written by `concat-server service install`. Keep changes in `systemctl edit`."]
    for line in "".join(path.read_text().partition("[Unit]")[1:]).splitlines():
        lines += filled.get(line.partition("=")[0], [line])
    return "\n".join([*lines, ""]).encode()


def launchd_label(name: str) -> str:
    return f"concat-server.{name}"


def launchd_agent(launch: Launch, log: Path, app: Path) -> bytes:
    """`app` is the program that holds the microphone's permission, if it has been built."""
    agent = plistlib.loads((shipped("systemd") / "launchd" / "concat-server.plist").read_bytes())
    agent["Label"] = launchd_label(launch.name)
    agent["ProgramArguments"] = [*[str(app)] * app.exists(), *launch.command]
    agent["EnvironmentVariables"].update(launch.environment)
    agent["StandardOutPath"] = agent["StandardErrorPath"] = str(log)
    return plistlib.dumps(agent)


def _quoted(word: str) -> str:
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w/.=@:+-]+", word, re.ASCII):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
