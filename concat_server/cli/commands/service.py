"""`concat-server service`."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from concat_server.cli.checking import checked_rig
from concat_server.cli.service_managers import manager_for
from concat_server.cli.service_units import Launch
from concat_server.config.rig.osc_section import HTTP_PORT
from concat_server.config.rig.service_section import ServiceRig, instance_name
from concat_server.control.network.access import lan_addresses
from concat_server.control.network.secret import Secret
from concat_server.control.web.qr_invitation import invite
from concat_server.errors import ConcatError

# So that the service finds the same code, cache, state and JACK server as this shell.
_CARRIED = (
    "PYTHONPATH",
    "XDG_CACHE_HOME",
    "XDG_DATA_HOME",
    "XDG_STATE_HOME",
    "JACK_DEFAULT_SERVER",
)


def describe(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION", dest="action")
    install = actions.add_parser("install", help="start it now, and at every login or boot")
    uninstall = actions.add_parser("uninstall", help="stop it and remove the service")
    add = install.add_argument
    add("rig", type=Path, metavar="RIG.yaml", help="the rig file to play, which stays where it is")
    add("--name", help="the instance (the rig file's service.name, or concat)")
    add("--pipewire", action="store_true", help="reach PipeWire through pw-jack")
    add("--print", action="store_true", help="print the unit and change nothing")
    uninstall.add_argument("--name", default=ServiceRig().name, help="the instance (concat)")
    for action in (install, uninstall):
        action.add_argument(
            "--system", action="store_true", help="the one that starts at boot; asks for sudo"
        )


def run(args: argparse.Namespace) -> None:
    if args.action == "uninstall":
        manager = manager_for(instance_name(args.name), system=args.system)
        if not manager.path.exists():
            raise ConcatError(f"there is no {manager.path}; check --name and --system")
        manager.uninstall()
        print(f"Removed {manager.path}")
        return
    launch = _launch(args)
    manager = manager_for(launch.name, system=args.system)
    if args.print:
        sys.stdout.buffer.write(manager.text(launch))
        return
    manager.install(launch)
    print(f"Installed {manager.path}; it is starting.", *manager.advice(), sep="\n  ")
    if (osc := checked_rig(args.rig).osc).lan and sys.stdout.isatty():  # Its own output is a log.
        invite(lan_addresses(), osc.http_port or HTTP_PORT, Secret(launch.name).read())


def _launch(args: argparse.Namespace) -> Launch:
    if os.environ.get("SUDO_USER", "root") != "root" and os.geteuid() == 0:
        raise ConcatError("run this without sudo, so that the service gets your files and cache")
    rig = checked_rig(args.rig)
    name = instance_name(args.name or rig.service.name)
    command = [sys.executable, "-P", "-m", "concat_server", "serve", "--wait", "--name", name]
    command += ["--config", str(args.rig.absolute())]
    if args.pipewire:
        if args.system:
            raise ConcatError("PipeWire belongs to a login session; leave out --system")
        if not (wrapper := shutil.which("pw-jack")):
            raise ConcatError("pw-jack is missing; install the package pipewire-jack")
        command.insert(0, wrapper)
    environment = {name: os.environ[name] for name in _CARRIED if os.environ.get(name)}
    for word in (*command, *environment.values()):
        if not word.isprintable():
            raise ConcatError(f"a service's paths must be printable text, unlike {word!r}")
    return Launch(name, command, environment)
