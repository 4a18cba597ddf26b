"""`concat-server invite`."""

import argparse
from pathlib import Path

from concat_server.cli import options
from concat_server.config.rig.osc_section import HTTP_PORT
from concat_server.config.rig.rig import Rig, read_rig
from concat_server.config.rig.service_section import instance_name
from concat_server.control.network.access import lan_addresses
from concat_server.control.network.secret import Secret
from concat_server.control.web.qr_invitation import invite, urls_of, with_secret


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="RIG.yaml", help="the rig, for its name and its port")
    add("--name", help="the instance (concat)")
    add("--http-port", type=options.within(1, 65535), metavar="N", help="the page's port (8088)")
    add("--new", action="store_true", help="make a new secret, which shuts out every earlier guest")
    parser.epilog = "Whoever has this code or address can change files and devices, and listen."


def run(args: argparse.Namespace) -> None:
    rig = read_rig(args.config) if args.config else Rig()
    secret = Secret(instance_name(args.name or rig.service.name))
    key, hosts = secret.renew() if args.new else secret.read(), lan_addresses()
    invite(hosts, port := args.http_port or rig.osc.http_port or HTTP_PORT, key)
    print(f"With the secret: {with_secret(urls_of(hosts, port)[0], key)}")
