"""`--lan`, on a network of the test's own. Run as a script, this file plays the tablets."""

import json
import socket
import subprocess
import sys
import urllib.request

import pytest
from pythonosc.osc_message import OscMessage

from tests.control.web.scanner import scan
from tests.support.daemon import Daemon
from tests.support.osc_packets import packet
from tests.support.waiting import until

SERVER, FRIEND, STRANGER = "192.0.2.1", "192.0.2.2", "192.0.2.3"
NETWORK = (
    "ip link set lo up && ip link add v0 type veth peer name v1 && ip link set v0 up && "
    "ip link set v1 up && "
    + " && ".join(f"ip addr add {address}/24 dev v0" for address in (SERVER, FRIEND, STRANGER))
)
APART = ("unshare", "--map-root-user", "--net", "sh", "-c")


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
    return seen


def test_the_allow_list_and_zeroconf(tmp_path, scale_file, pytestconfig):
    if sys.platform != "linux" or subprocess.run([*APART, NETWORK], capture_output=True).returncode:
        pytest.skip("this system will not make a network namespace")
    (rig := tmp_path / "rig.yaml").write_text(f"osc:\n  allow: [{SERVER}, {FRIEND}/32]\n")
    script = [sys.executable, "-m", "tests.control.network.test_lan", rig, scale_file]
    result = subprocess.run(
        [*APART, f'{NETWORK} && exec "$@"', "sh", *script],
        capture_output=True, text=True, cwd=pytestconfig.rootpath, timeout=300,
    )  # fmt: skip
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {
        "answer": [0.25], "fit": 0.25, "stranger": ["", ""], "http": {"VALUE": [0.25]},
        "_oscjson._tcp.local.": True, "_osc._udp.local.": True, "banner": True, "qr": True,
        "own name": 200,
    }  # fmt: skip


if __name__ == "__main__":
    print(json.dumps(tablets(*sys.argv[1:])))
