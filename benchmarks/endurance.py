"""What the long live runs share: sweeping knobs, and a measure of the machine's own xruns."""

import math
import os
import subprocess
from contextlib import ExitStack

from concat_server.engine.parameters import PARAMETERS
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.processes import stop
from tests.support.waiting import until

KNOBS = [name for name, knob in PARAMETERS.items() if knob.cc is not None]


def sweep_knobs(daemon: Daemon, elapsed_s: float) -> None:
    """Each at a speed of its own."""
    for number, name in enumerate(KNOBS):
        daemon.send(f"{name}/norm", 0.5 + 0.5 * math.sin(elapsed_s * (0.7 + number / 3)))


def count_xruns(server: JackServer, parts: ExitStack) -> list[float]:
    """A list that grows at each xrun. Its client has no process callback, so it causes none."""
    xruns: list[float] = []
    client = server.client("counter")
    client.set_xrun_callback(xruns.append)
    parts.enter_context(client)
    return xruns


def idle_server(like: JackServer, parts: ExitStack) -> JackServer:
    """A second server, on which `jack_thru` does next to nothing."""
    server = parts.enter_context(JackServer(like.rate, like.block, patient=False))
    quiet = subprocess.DEVNULL
    env = os.environ | server.env
    parts.callback(stop, subprocess.Popen(["jack_thru"], env=env, stdout=quiet, stderr=quiet))
    until(lambda: "jack_thru" in server.tool("jack_lsp"), "jack_thru")
    return server
