"""Ends every process that a test run started, however that run ends.

The run marks its environment, which its descendants inherit. A process of its own, out of reach of
Ctrl-C, waits for the run's end of a pipe to close, and then ends those that carry the mark.
"""

import os
import subprocess
import sys
import uuid
from contextlib import suppress

import psutil

_MARK = "CONCAT_TEST_RUN"


def watch():
    """Returns a function that ends the rest now, and waits for that."""
    mark = uuid.uuid4().hex
    words = [sys.executable, "-P", __file__, mark, str(os.getpid())]
    reaper = subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True)
    os.environ[_MARK] = mark
    return reaper.communicate


def _marked(mark, spared):
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != spared and process.environ().get(_MARK) == mark:
                found |= {process, *process.children(recursive=True)}  # Chromium wipes its own.
    return found


def _reap(mark, run):
    sys.stdin.read()
    # Politely at first: a jackd that is killed keeps one of the machine's eight places.
    for ending in ("terminate", "terminate", "kill"):
        for process in (left := _marked(mark, run)):
            with suppress(psutil.Error):
                getattr(process, ending)()
                process.resume()
        psutil.wait_procs(left, timeout=5)


if __name__ == "__main__":
    _reap(sys.argv[1], int(sys.argv[2]))
