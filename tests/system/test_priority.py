"""Linux is real. The calls of macOS and Windows go to stand-ins that keep their rules."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from concat_server.system import priority


@pytest.mark.skipif(sys.platform != "linux", reason="these are Linux's calls")
def test_the_callback_outranks_the_engine_and_the_answers_are_true():
    with ThreadPoolExecutor(1) as engine, ThreadPoolExecutor(1) as callback:
        ids = [thread.submit(threading.get_native_id).result() for thread in (engine, callback)]
        answers = [engine.submit(priority.raise_engine_thread).result()]
        answers.append(priority.raise_callback_thread(ids[1]))
        granted = [os.sched_getparam(thread).sched_priority for thread in ids]
    # The system is asked by another way, so that a refusal of our own making cannot pass.
    is_allowed = (
        subprocess.run(["chrt", "--fifo", "5", "true"], capture_output=True).returncode == 0
    )
    assert (answers, granted) == (([True, True], [4, 5]) if is_allowed else ([False] * 2, [0, 0]))
    assert not priority.raise_callback_thread(2**22 + 1)  # No thread has that number.


@pytest.mark.parametrize("timebase", [(1, 1), (125, 3)])
@pytest.mark.parametrize("is_kept", [True, False])
def test_macos_gets_a_time_constraint(monkeypatch, timebase, is_kept):
    def tell_timebase(info):
        info[:] = timebase

    def set_policy(thread, flavor, policy, count):
        _, computation_ms, constraint_ms = (t * timebase[0] / timebase[1] / 1e6 for t in policy[:3])
        is_valid = 0.05 <= computation_ms <= constraint_ms <= 50
        return 0 if (thread, flavor, count) == (7, 2, 4) and is_valid else 4

    def get_policy(_thread, _flavor, _policy, _count, is_default):
        is_default[0] = not is_kept
        return 0

    system = SimpleNamespace(
        mach_timebase_info=tell_timebase, mach_thread_self=lambda: 7,
        thread_policy_set=set_policy, thread_policy_get=get_policy,
    )  # fmt: skip
    monkeypatch.setattr(priority, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(priority, "_library", lambda _: system)
    assert priority.raise_engine_thread() == is_kept


@pytest.mark.parametrize("handle", [0x7FF000000010, None])
def test_windows_joins_pro_audio(monkeypatch, handle):
    tasks = []
    scheduler = SimpleNamespace(
        AvSetMmThreadCharacteristicsW=lambda name, _: handle if name == "Pro Audio" else None,
        AvSetMmThreadPriority=lambda task, _: tasks.append(task.value),
    )
    monkeypatch.setattr(priority, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(priority, "_library", {"avrt": scheduler}.get)
    assert priority.raise_engine_thread() == bool(handle)
    assert tasks == [handle] * bool(handle)
