"""How kernels are compiled and where the machine code is kept."""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numba.extending

from concat_server.system.places import own_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[2]
# Without the runtime (`_nrt`) a kernel that allocates fails to compile. NaN and infinity keep
# their meaning, so that the checks for them are not optimised away.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
}
# Always inlined: a shared copy would be optimised differently when fresh than when cached, and
# the same seed would not give the same samples.
_INLINED = {**_OPTIONS, "forceinline": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiles `function` on first use. It runs without the GIL and cannot allocate."""
    with _cache_for(function):
        return cast(Function, numba.njit(cache=True, nogil=True, **_INLINED)(function))


def inner(function: Function) -> Function:
    """For a function that only kernels call. With no way in from Python it compiles far faster.

    `kernel(function)` makes a way in, for the odd caller that needs one.
    """
    return cast(Function, numba.extending.register_jitable(**_INLINED)(function))


def unchecked(compiled: Function) -> Function:
    """A kernel's one compiled form, or the kernel itself until it has just one.

    Working out the types of a few large tuples takes Numba a seventh of a hop. Use this only where
    they cannot vary, since nothing then checks them. test_warmup.py shows that they do not.
    """
    forms = list(getattr(compiled, "overloads", {}).values())
    return cast(Function, forms[0].entry_point) if len(forms) == 1 else compiled


def callback_address(function: Callable[..., Any], signature: str) -> int:
    """Compiles `function` now, as a C function that lives as long as the process."""
    return int(_compile_callback(function, signature).address)


def cache_stamp(source: Path) -> Path:
    """A file's name that changes whenever Numba would compile again what `source` imports."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    changes = sorted((str(path), path.stat().st_mtime) for path in _imported(source.resolve()))
    name = hashlib.sha256(ascii((sys.version, numba.__version__, cpu, changes)).encode())
    return Path(numba.config.CACHE_DIR or _cache_root(), f"{name.hexdigest()[:16]}.compiled")


@functools.cache
def _compile_callback(function: Callable[..., Any], signature: str) -> Any:
    with _cache_for(function):
        return numba.cfunc(signature, cache=True, **_OPTIONS)(function)


@contextmanager
def _cache_for(function: Callable[..., Any]) -> Iterator[None]:
    """Numba misses edits to the modules that a kernel calls into, so the path carries them."""
    usual = numba.config.CACHE_DIR
    source = Path(function.__code__.co_filename).resolve()
    numba.config.CACHE_DIR = str(Path(usual or _cache_root(), _fingerprint(source)))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = usual


def _cache_root() -> Path:
    # Below the Store's site-packages, Numba's names would pass the 260 letters of a Windows path.
    if sys.platform != "win32" and os.access(_PACKAGE, os.W_OK):
        return _PACKAGE / "__pycache__" / "kernels"
    return own_cache() / "kernels"


@functools.cache
def _fingerprint(source: Path) -> str:
    """A digest of `source` and of every module of this package that it imports from."""
    digest = hashlib.sha256(source.read_bytes())
    for path in _imports(source):
        digest.update(_fingerprint(path).encode())
    return digest.hexdigest()[:16]


@functools.cache
def _imported(source: Path) -> frozenset[Path]:
    return frozenset([source]).union(*map(_imported, _imports(source)))


@functools.cache
def _imports(source: Path) -> list[Path]:
    modules = re.findall(rb"^from concat_server\.([\w.]+) import", source.read_bytes(), re.M)
    paths = (_PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py") for name in modules)
    return [path for path in paths if path.exists()]
