"""A network of a test's own, with three addresses."""

import json
import subprocess
import sys

import pytest

SERVER, FRIEND, STRANGER = "192.0.2.1", "192.0.2.2", "192.0.2.3"
NETWORK = (
    "ip link set lo up && ip link add v0 type veth peer name v1 && ip link set v0 up && "
    "ip link set v1 up && "
    + " && ".join(f"ip addr add {address}/24 dev v0" for address in (SERVER, FRIEND, STRANGER))
)
APART = ("unshare", "--map-root-user", "--net", "sh", "-c")


def run_apart(module, *words, cwd):
    """Runs a module there, and gives the JSON that it prints."""
    if sys.platform != "linux" or subprocess.run([*APART, NETWORK], capture_output=True).returncode:
        pytest.skip("this system will not make a network namespace")
    script = [sys.executable, "-m", module, *map(str, words)]
    result = subprocess.run(
        [*APART, f'{NETWORK} && exec "$@"', "sh", *script],
        capture_output=True, text=True, cwd=cwd, timeout=300,
    )  # fmt: skip
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
