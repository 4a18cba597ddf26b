"""Ends processes, and looks at them."""

import subprocess
from contextlib import suppress

import psutil


def stop(process):
    """On Windows that is a kill."""
    process.terminate()
    try:
        return process.wait(15)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def kill(pid):
    psutil.Process(pid).kill()


def children(pid):
    with suppress(psutil.NoSuchProcess):
        return [child.pid for child in psutil.Process(pid).children()]
    return []


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def resident_mb(pid):
    return psutil.Process(pid).memory_info().rss / 2**20
