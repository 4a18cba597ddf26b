"""Imports librosa's spectral features in a fraction of a second.

Imported plainly, librosa compiles for some 20 s the first time, and loads much of SciPy every time.
The features that are used here need neither. So both are put off until something else calls for
them, which leaves librosa whole for a program that uses it beside the Python API.
"""

import functools
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import ModuleType
from typing import Any

# librosa reaches these as attributes of `scipy`, which imports each when it is first asked for.
# No other part of SciPy that it loads imports them.
_UNUSED = ("scipy.interpolate", "scipy.ndimage", "scipy.signal")
_UNCALLED = ("numba", "scipy.sparse", "scipy.spatial", "scipy.spatial.distance")
_lock = threading.Lock()


class _Hollow(ModuleType):
    """Whatever is taken from it is a decorator that changes nothing, with or without options."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("__"):
            raise AttributeError(name)

        def unchanged(first: Any = None, *_: Any, **__: Any) -> Any:
            return first if callable(first) else unchanged

        return unchanged


def leave_out_the_rest() -> None:
    """Saves a second more, but only in a process that has no other use for Numba or librosa."""
    for name in _UNCALLED:
        sys.modules.setdefault(name, _Hollow(name))


def spectral_features() -> ModuleType:
    with _lock:
        return _imported()


@functools.cache
def _imported() -> ModuleType:
    import numba

    absent = [name for name in _UNUSED if name not in sys.modules]
    with ExitStack() as undo:
        for name in ("vectorize", "guvectorize"):
            undo.callback(setattr, numba, name, compiler := getattr(numba, name))
            setattr(numba, name, _put_off(compiler))
        for name in absent:
            sys.modules[name] = ModuleType(name)
            undo.callback(sys.modules.pop, name)
        from librosa.feature import spectral
    return spectral


def _put_off(compiler: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba decorator, changed to compile at the function's first call."""

    def configure(*options: Any, **named: Any) -> Callable[..., Any]:
        def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
            compiled = functools.cache(lambda: compiler(*options, **named)(function))
            return lambda *arguments, **keywords: compiled()(*arguments, **keywords)

        return decorate

    return configure
