"""Real-time priority for a thread, on each system. Every answer is what was really granted."""

import ctypes
import os
import sys
from contextlib import suppress
from typing import Any

from concat_server.system.c_calls import address_of

ENGINE_PRIORITY = 4  # Just under the 5 that jackd gives its clients' callbacks by default.
REFUSAL_REMEDY = (  # Elsewhere than on Linux.
    "raise `headroom_ms`; on Windows, first see that the Multimedia Class Scheduler is running"
)

# macOS: the engine's work comes in pieces of a few milliseconds, each wanted within its headroom.
_COMPUTATION_NS, _CONSTRAINT_NS = 5e6, 10e6
_TIME_CONSTRAINT_POLICY = 2
# Windows.
_MMCSS_LOW = -1


def raise_engine_thread() -> bool:
    """Makes the calling thread real-time, below the device's callback."""
    with suppress(AttributeError, OSError):
        return {"darwin": _constrain_time, "win32": _join_pro_audio}.get(sys.platform, _queue)()
    return False


def raise_callback_thread(thread_id: int) -> bool:
    """On Linux, puts a library's thread above the engine's, unless it is there already."""
    with suppress(OSError):
        return _priority_of(thread_id) > ENGINE_PRIORITY or _queue(ENGINE_PRIORITY + 1, thread_id)
    with suppress(OSError):
        return _priority_of(thread_id) > 0
    return False


def thread_id_function() -> int:
    """The address of a C function that gives what `raise_callback_thread` takes, or else 0.

    Elsewhere than on Linux, the system gives callbacks their priority itself.
    """
    function = getattr(_library(None), "gettid", None) if sys.platform == "linux" else None
    return address_of(function) if function else 0


def _library(name: str | None) -> Any:
    return ctypes.CDLL(name)


def _priority_of(thread_id: int) -> int:
    return os.sched_getparam(thread_id).sched_priority


def _queue(priority: int = ENGINE_PRIORITY, thread_id: int = 0) -> bool:
    os.sched_setscheduler(thread_id, os.SCHED_FIFO, os.sched_param(priority))
    return _priority_of(thread_id) == priority


def _constrain_time() -> bool:
    system, timebase = _library(None), (ctypes.c_uint32 * 2)()
    system.mach_timebase_info(timebase)
    ticks_per_ns = timebase[1] / timebase[0]  # 1 on Intel, and 3/125 on Apple's processors.
    # No period, the two times, and that it may be preempted.
    wanted = (0, round(_COMPUTATION_NS * ticks_per_ns), round(_CONSTRAINT_NS * ticks_per_ns), 1)
    thread, policy = system.mach_thread_self(), (ctypes.c_uint32 * 4)(*wanted)
    if system.thread_policy_set(thread, _TIME_CONSTRAINT_POLICY, policy, len(policy)):
        return False
    count, is_default = (ctypes.c_uint32 * 1)(len(policy)), (ctypes.c_int * 1)(0)
    failed = system.thread_policy_get(thread, _TIME_CONSTRAINT_POLICY, policy, count, is_default)
    return not failed and not is_default[0]


def _join_pro_audio() -> bool:
    """The multimedia class scheduler's task, in which WASAPI's own thread is."""
    scheduler = _library("avrt")
    scheduler.AvSetMmThreadCharacteristicsW.restype = ctypes.c_void_p
    task = scheduler.AvSetMmThreadCharacteristicsW("Pro Audio", (ctypes.c_uint32 * 1)())
    if task:
        scheduler.AvSetMmThreadPriority(ctypes.c_void_p(task), _MMCSS_LOW)
    return bool(task)
