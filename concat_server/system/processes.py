"""Starts child processes that leave signals to their parent and never outlive it."""

import gc
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Any

# Values of `nice`. At 19, a load beside any busy program would take minutes instead of seconds.
BACKGROUND, URGENT = 5, -15
_GRACE_S = 2.0
# Windows has Ctrl-Break as well, which is the only one that another program can send there.
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)}


def spawn(module: str, function: str, *args: Any, nice: int = 0) -> BaseProcess:
    """Runs a function that is named, not imported, so that the parent is spared its imports."""
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=_run, args=(module, function, args, nice), name=function)
    process.start()
    return process


def module_command(module: str, *words: str) -> tuple[list[str], dict[str, str]]:
    """The words and environment that run a module with this process's imports, from any folder."""
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    return [sys.executable, "-P", "-m", module, *words], env


def end(process: BaseProcess, *, patience_s: float) -> None:
    process.join(patience_s)
    if process.is_alive():
        process.kill()
        process.join()


def _run(module: str, function: str, args: tuple[Any, ...], nice: int) -> None:
    if sys.platform != "win32":
        with suppress(PermissionError):  # Below 0 is a privilege.
            os.nice(nice)
    elif nice > 0:
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    # Ctrl-C reaches the whole process group, and the parent wants to end things in order.
    for number in (*STOP_SIGNALS, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    gc.disable()  # Imports leave no garbage, and looking for it takes a tenth of their time.
    work = getattr(importlib.import_module(module), function)
    gc.freeze()
    gc.enable()
    work(*args)
    os._exit(0)  # Audio libraries' exit handlers hang when their server has gone.


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        time.sleep(_GRACE_S)
        os._exit(1)
