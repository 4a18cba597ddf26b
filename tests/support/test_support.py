"""What the other tests rely on to be repeatable."""

import subprocess
import sys

import pytest

from tests.support.ports import free_port
from tests.support.processes import is_alive
from tests.support.waiting import until

RUN = """
import psutil, subprocess, sys, time
from tests.support import reaper
reaper.watch()
sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
child = subprocess.Popen(sleeper, start_new_session=True)
psutil.Process(child.pid).suspend()
print(child.pid, flush=True)
time.sleep(600)
"""


def python(code, folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, **pipes)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_run_that_is_cut_off_leaves_no_process(pytestconfig, ending):
    with python(RUN, pytestconfig.rootpath) as run:
        child = int(run.stdout.readline())
        getattr(run, ending)()
    assert until(lambda: not is_alive(child), "the child to end")


def test_no_port_is_given_twice_even_to_another_process(pytestconfig):
    ours = [free_port() for _ in range(20)]
    code = "from tests.support.ports import free_port; print(*(free_port() for _ in range(20)))"
    with python(code, pytestconfig.rootpath) as other:
        theirs = [*map(int, other.stdout.read().split())]
    assert len({*ours, *theirs}) == 40
