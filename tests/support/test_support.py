"""What the other tests rely on to be repeatable."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.ports import free_port
from tests.support.waiting import until

RUN = """
import signal, subprocess, sys, time
from tests.support import reaper
reaper.watch()
child = subprocess.Popen(["sleep", "600"], start_new_session=True)
child.send_signal(signal.SIGSTOP)
print(child.pid, flush=True)
time.sleep(600)
"""


def python(code, folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, **pipes)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_run_that_is_cut_off_leaves_no_process(pytestconfig, ending):
    with python(RUN, pytestconfig.rootpath) as run:
        child = psutil.Process(int(run.stdout.readline()))
        run.send_signal(ending)

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert until(has_ended, "the child to end")


def test_no_port_is_given_twice_even_to_another_process(pytestconfig):
    ours = [free_port() for _ in range(20)]
    code = "from tests.support.ports import free_port; print(*(free_port() for _ in range(20)))"
    with python(code, pytestconfig.rootpath) as other:
        theirs = [*map(int, other.stdout.read().split())]
    assert len({*ours, *theirs}) == 40
