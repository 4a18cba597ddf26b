"""Ends processes, and looks at them."""

import os
import subprocess
from pathlib import Path


def stop(process):
    process.terminate()
    try:
        return process.wait(15)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def children(pid):
    """Linux only, like what follows."""
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for task in tasks for child in read_proc(task).split()]


def is_alive(pid):
    return read_proc(f"/proc/{pid}/stat").rpartition(") ")[2][:1] not in ("", "Z")


def resident_mb(pid):
    return int(read_proc(f"/proc/{pid}/statm").split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def read_proc(path):
    try:
        return Path(path).read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""
