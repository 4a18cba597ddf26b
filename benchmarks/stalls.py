"""Witnesses the moments at which a virtual machine's host takes a core away. Linux only.

A process on each core naps at a priority above anything that plays, so nothing of ours can
make it late.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

from tests.support.processes import stop

_PRIORITY, _NAP_S, _LEAST_S = 90, 0.001, 0.008


class Stall(NamedTuple):
    ended_s: float
    length_s: float


class Witnesses:
    def __init__(self, parts: ExitStack) -> None:
        self._processes = [
            subprocess.Popen([sys.executable, "-m", __name__, str(core)], stdout=subprocess.PIPE)
            for core in os.sched_getaffinity(0)
        ]
        for process in self._processes:
            parts.callback(stop, process)

    def finish(self) -> list[Stall]:
        """Empty without the right to real-time priority."""
        for process in self._processes:
            process.terminate()
        lines = b"".join(process.communicate()[0] for process in self._processes).splitlines()
        return [Stall(*map(float, line.split())) for line in lines]


def witness(core: int) -> None:
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    before_s = time.monotonic()
    while True:
        time.sleep(_NAP_S)
        now_s = time.monotonic()
        if (late_s := now_s - before_s - _NAP_S) > _LEAST_S:
            print(f"{now_s:.3f} {late_s:.3f}", flush=True)
        before_s = now_s


if __name__ == "__main__":
    with suppress(PermissionError):
        witness(int(sys.argv[1]))
