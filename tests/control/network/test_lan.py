"""`--lan`, on a network of the test's own. Run as a script, this file plays the tablets."""

import json
import socket
import sys
import urllib.request

from pythonosc.osc_message import OscMessage

from concat_server.control.network.secret import Secret
from tests.control.web.scanner import scan
from tests.support.backstage import post
from tests.support.command import command
from tests.support.daemon import Daemon
from tests.support.network import FRIEND, SERVER, STRANGER, run_apart
from tests.support.osc_packets import packet
from tests.support.waiting import until


def tablets(rig, corpus):
    from zeroconf import ServiceBrowser, Zeroconf

    seen = {}
    with Daemon("--config", rig, "--corpus", corpus, "--backend", "file", "--lan") as daemon:
        for host, value in ((FRIEND, 0.25), (STRANGER, 0.5)):
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.bind((host, 0))
                udp.sendto(packet("/concat/fit", value), (SERVER, daemon.port))
                udp.sendto(packet("/concat/fit"), (SERVER, daemon.port))
                if host == FRIEND:
                    seen["answer"] = OscMessage(udp.recv(99)).params
        daemon.wait_for(f"ignoring {STRANGER}")
        seen["fit"] = daemon.ask("fit")
        seen["stranger"] = [
            socket.create_connection((SERVER, port), 30, (STRANGER, 0)).recv(9).decode()
            for port in (daemon.port, daemon.http_port)
        ]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        seen["http"] = json.load(
            direct.open(f"http://{SERVER}:{daemon.http_port}/concat/fit?VALUE")
        )
        with Zeroconf(interfaces=[FRIEND]) as zeroconf:
            for kind, port in (("_oscjson._tcp", daemon.http_port), ("_osc._udp", daemon.port)):
                names, kind = [], f"{kind}.local."
                ServiceBrowser(zeroconf, kind, [lambda name, to=names, **_: to.append(name)])
                info = zeroconf.get_service_info(kind, until(names.copy, kind)[0], 30_000)
                seen[kind] = info.port == port and SERVER in info.parsed_addresses()
        system_name = socket.gethostname().partition(".")[0]
        by_name = urllib.request.Request(
            f"http://{SERVER}:{daemon.http_port}/ui", headers={"Host": info.server}
        )
        seen["own name"] = info.server != f"{system_name}.local." and direct.open(by_name).status
        seen["banner"] = f"udp://{SERVER}:{daemon.port}" in daemon.log
        daemon.wait_for("Control page:")
        seen["qr"] = b"<title>concat" in direct.open(scan(daemon.log)).read()
        secret = Secret("concat").read()
        tree = direct.open(f"http://{SERVER}:{daemon.http_port}/").read().decode()
        seen["leaks"] = secret in daemon.log + scan(daemon.log) + tree + str(info)
        code = scan(command("invite", "--http-port", daemon.http_port).stdout)
        seen["backstage"] = [
            post(daemon.http_port, "overview", key=key, host=SERVER, source=FRIEND)[0]
            for key in ("", "wrong", code.partition("#key=")[2])
        ]
        seen["invitation"] = post(daemon.http_port, "invitation")[1]["url"] == code
    return seen


def test_the_allow_list_and_zeroconf(tmp_path, scale_file, pytestconfig):
    (rig := tmp_path / "rig.yaml").write_text(f"osc:\n  allow: [{SERVER}, {FRIEND}/32]\n")
    assert run_apart(__name__, rig, scale_file, cwd=pytestconfig.rootpath) == {
        "answer": [0.25], "fit": 0.25, "stranger": ["", ""], "http": {"VALUE": [0.25]},
        "_oscjson._tcp.local.": True, "_osc._udp.local.": True, "banner": True, "qr": True,
        "own name": 200, "leaks": False, "backstage": [401, 401, 200], "invitation": True,
    }  # fmt: skip


if __name__ == "__main__":
    print(json.dumps(tablets(*sys.argv[1:])))
