"""Keeps the audio process out of swap, and its pages where they are."""

import ctypes
import mmap
import re
import sys
from contextlib import suppress
from pathlib import Path

_CURRENT, _FUTURE, _ON_FAULT = 1, 2, 4
_PR_SET_THP_DISABLE = 41
_COMPILER_MAPPING = r"^(\w+)-(\w+) r-.p [^\n]*libllvmlite.*?^Anonymous: +(\d+)"


def lock_memory() -> bool:
    """Locks the pages in use, and no others. Says whether the system allowed it."""
    if sys.platform != "linux":
        return False
    import resource

    _refuse_huge_pages()
    _release_compiler()
    _, most = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (most, most))
    # Under a limit, locking what is yet to come would make the next large corpus fail to load.
    future = _FUTURE if most == resource.RLIM_INFINITY else 0
    return bool(ctypes.CDLL(None).mlockall(_CURRENT | _ON_FAULT | future) == 0)


def _refuse_huge_pages() -> None:
    """To merge pages, Linux takes them from the process, in a thread of the lowest priority.

    On a busy machine that thread is set aside halfway, and the engine waits a third of a second.
    """
    ctypes.CDLL(None).prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _release_compiler() -> None:
    """LLVM has done its work. Its unchanged pages, some 70 MB, can be read again if need be."""
    libc = ctypes.CDLL(None)
    with suppress(OSError, AttributeError):  # Without /proc, or with another C library.
        mappings = Path("/proc/self/smaps").read_text(errors="replace")
        for start, end, changed_kb in re.findall(_COMPILER_MAPPING, mappings, re.M | re.S):
            if changed_kb == "0":
                size = ctypes.c_size_t(int(end, 16) - int(start, 16))
                libc.madvise(ctypes.c_void_p(int(start, 16)), size, mmap.MADV_DONTNEED)
        libc.malloc_trim(0)
