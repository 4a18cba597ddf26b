"""Witnesses the moments at which a virtual machine's host takes a core away. Linux only.

A process on each core naps at a priority above anything that plays, so nothing of ours can
make it late.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support.processes import stop

_PRIORITY, _NAP_S, _LEAST_S = 90, 0.001, 0.001
_SPAN_S = 0.02  # Short stalls this close together use up the same headroom.


class Witnesses:
    def __init__(self, parts: ExitStack) -> None:
        self._logs = []
        for core in os.sched_getaffinity(0):
            log = Path(parts.enter_context(tempfile.TemporaryDirectory()), "stalls")
            with log.open("w") as output:
                words = [sys.executable, "-m", __name__, str(core)]
                parts.callback(stop, subprocess.Popen(words, stdout=output))
            self._logs.append(log)

    def stalls(self) -> list[tuple[float, float]]:
        """When each ended, and the seconds lost in it and just before. Needs real-time priority."""
        found = []
        for log in self._logs:
            ends_s, lengths_s = np.array(log.read_text().split(), float).reshape(-1, 2).T
            for end_s in ends_s.tolist():
                is_near = (ends_s <= end_s) & (ends_s > end_s - _SPAN_S)
                found.append((end_s, float(lengths_s[is_near].sum())))
        return found


def witness(core: int) -> None:
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    before_s = time.monotonic()
    while True:
        time.sleep(_NAP_S)
        now_s = time.monotonic()
        if (late_s := now_s - before_s - _NAP_S) > _LEAST_S:
            print(f"{now_s:.3f} {late_s:.4f}", flush=True)
        before_s = now_s


if __name__ == "__main__":
    try:
        witness(int(sys.argv[1]))
    except PermissionError:
        sys.exit("real-time priority was refused, so no stall will be seen: each will read 0 ms")
