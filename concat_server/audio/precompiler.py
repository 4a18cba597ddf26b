"""Shares the first start's compiling among the processor's cores.

Numba compiles on one core, so helper processes fill its cache side by side. They only save time:
whatever they miss is compiled when it is loaded.
"""

import os
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from concat_server.corpus.memory_budget import MB, budget_bytes
from concat_server.engine.kernels.jit import cache_stamp
from concat_server.system.processes import module_command

_HELPER = Path(__file__).with_name("precompiler_helper.py")
_MOST_HELPERS = 6  # Each first spends some seconds on setting Numba up.
_MEMORY_EACH = 350 * MB


class Precompiler:
    """Starts at once, unless this code has been compiled here before."""

    def __init__(self) -> None:
        self._stamp = cache_stamp(_HELPER)
        self._helpers: list[subprocess.Popen[bytes]] = []
        count = min(_cores(), _MOST_HELPERS, budget_bytes() // _MEMORY_EACH)
        if not count or self._stamp.exists():
            return
        with suppress(OSError):
            self._claims = tempfile.TemporaryDirectory(prefix="concat-compile-")
            words, env = module_command(f"{__package__}.{_HELPER.stem}", self._claims.name)
            # One thread each. A helper ends when its input does, so none outlives this process.
            env["OMP_NUM_THREADS"] = "1"
            env.setdefault("NUMBA_OPT", "2")  # At 3 the kernels are no faster.
            for _ in range(count):
                self._helpers.append(
                    subprocess.Popen(
                        words, env=env, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                    )
                )  # fmt: skip

    def wait(self) -> None:
        if not self._helpers:
            return
        try:
            if not any([helper.wait() for helper in self._helpers]):
                with suppress(OSError):
                    self._stamp.parent.mkdir(parents=True, exist_ok=True)
                    self._stamp.touch()
        finally:
            self.stop()

    def stop(self) -> None:
        while self._helpers:
            with self._helpers.pop() as helper:
                helper.kill()
            if not self._helpers:
                self._claims.cleanup()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
