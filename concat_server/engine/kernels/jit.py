"""How the audio path is compiled, and where the machine code is kept."""

import ctypes
import functools
import hashlib
import inspect
import os
import re
import sys
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import llvmlite.binding
import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder

from concat_server.engine.kernels.struct_types import type_of
from concat_server.engine.kernels.structs import Layout
from concat_server.system.places import own_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PACKAGE = Path(__file__).resolve().parents[2]
# Without the runtime (`_nrt`) code that allocates fails to compile. NaN and infinity keep their
# meaning, so that the checks for them are not optimised away.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
}
# Numba's passes for closures, `with`, `raise`, array expressions and the like, which kernels lack.
_NEEDLESS = (
    "WithLifting", "Inline", "RewriteSemantic", "DeadBranch", "RewriteDynamic", "MakeFunction",
    "FindLiterally", "Literal", "NopythonRewrites",
)  # fmt: skip


class _Compiler(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [p for p in pipeline.passes if not p[0].__name__.startswith(_NEEDLESS)]
        pipeline.finalize()
        return [pipeline]


class Kernel(Generic[Arguments, Result]):
    """A function compiled once, for the types in its annotations, as a C function.

    It runs without Python's lock and cannot allocate. Kernels call each other by address, so each
    compiles by itself, in any order and in any process.
    """

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self.function, self.source = function, Path(function.__code__.co_filename).resolve()
        self._hints = typing.get_type_hints(function, include_extras=True)
        *given, result = map(type_of, self._hints.values())
        self._signature, self._slot = result(*given), ctypes.c_void_p()
        self._symbol, self._is_loaded = f"{function.__module__}.{function.__name__}", False
        llvmlite.binding.add_symbol(self._symbol, ctypes.addressof(self._slot))
        numba.extending.type_callable(self)(self._typer)
        numba.extending.lower_builtin(self, numba.types.VarArg(numba.types.Any))(self._lower)

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        """From Python. It cannot be given a list, or return a tuple or a struct."""
        words: list[Any] = []
        for layout, argument in zip(self._layouts, arguments, strict=True):
            value: Any = argument
            if layout.dimensions:
                words += layout.words(value)
            else:
                words.append(value.address if layout.is_linked else value)
        result = self._c_function(*words)
        return cast(Result, bool(result & 1) if self._hints["return"] is bool else result)

    def load(self) -> int:
        """Compiles or loads it and all that it calls, for good. Returns its address."""
        if not self._is_loaded:
            for needed in self.needed():
                needed.compile()
            self._is_loaded = True
        return self._slot.value or 0

    def needed(self) -> list["Kernel[..., Any]"]:
        """Itself, and every kernel that it may come to call."""
        found: list[Any] = [self]
        for caller in found:
            function = caller.function if isinstance(caller, Kernel) else caller
            for callee in map(function.__globals__.get, function.__code__.co_names):
                if (
                    isinstance(callee, Kernel) or inspect.isfunction(callee)
                ) and callee not in found:
                    found.append(callee)
        return [callee for callee in found if isinstance(callee, Kernel)]

    def compile(self) -> None:
        if not self._slot:
            with _cache_for(self.function):
                self._compiled = numba.cfunc(
                    self._signature, cache=True, pipeline_class=_Compiler, **_OPTIONS
                )(self.function)
            self._slot.value = self._compiled.address

    @functools.cached_property
    def _layouts(self) -> list[Layout]:
        return [Layout.of(hint) for name, hint in self._hints.items() if name != "return"]

    @functools.cached_property
    def _c_function(self) -> Any:
        kinds = []
        for layout in self._layouts:
            is_word = layout.dimensions or layout.is_linked
            kind = np.ctypeslib.as_ctypes_type(np.int64 if is_word else layout.element)
            kinds += [kind] * (1 + layout.dimensions)
        results: dict[type, Any] = {
            int: ctypes.c_int64,
            float: ctypes.c_double,
            bool: ctypes.c_uint8,
        }
        return ctypes.CFUNCTYPE(results.get(self._hints["return"]), *kinds)(self.load())

    def _typer(self, context: Any) -> Any:
        def typer(*given: Any) -> Any:
            for kind, wanted in zip(given, self._signature.args, strict=True):
                is_cut = isinstance(kind, numba.types.Float) and wanted == numba.types.int64
                if is_cut or not context.can_convert(kind, wanted):
                    return None
            return self._signature

        typer.pysig = inspect.signature(self.function)  # type: ignore[attr-defined]
        return typer

    def _lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result, *given = map(context.get_value_type, (signature.return_type, *signature.args))
        slot = builder.module.globals.get(self._symbol) or ir.GlobalVariable(
            builder.module, ir.FunctionType(result, given).as_pointer(), self._symbol
        )
        return builder.call(builder.load(slot), args)


def kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    return Kernel(function)


def inline(function: Function) -> Function:
    """For a few lines in a hot loop. Each kernel that calls them gets a copy.

    A shared copy would be optimised differently when fresh than when cached, and the same seed
    would not give the same samples.
    """
    options = {**_OPTIONS, "forceinline": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.extending.register_jitable(**options)(function))


def quick_entry(function: Function) -> Function:
    """For a way in that takes NumPy's arrays in a tenth of the time that a kernel's does."""
    with _cache_for(function):
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


def cache_stamp(source: Path) -> Path:
    """A file's name that changes whenever Numba would compile again what `source` imports."""
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    changes = sorted((str(path), path.stat().st_mtime) for path in _imported(source.resolve()))
    name = hashlib.sha256(ascii((sys.version, numba.__version__, cpu, changes)).encode())
    return Path(numba.config.CACHE_DIR or _cache_root(), f"{name.hexdigest()[:16]}.compiled")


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
