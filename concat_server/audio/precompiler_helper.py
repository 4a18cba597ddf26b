"""One of the precompiler's processes: finds what there is to compile, and takes its share."""

import gc
import os
import sys
import threading
import typing
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.extending import is_jitted

from concat_server.audio.engine_thread import compile_kernels
from concat_server.engine.corpus.noise import of_noise
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.engine import Engine
from concat_server.engine.kernels.shortcuts import take_shortcuts
from concat_server.engine.parameters import Settings
from concat_server.engine.warmup import warm_up
from concat_server.system.processes import BACKGROUND

_RATE = 48_000

Calls = dict[tuple[Any, tuple[Any, ...]], None]  # Each kernel with its arguments' types, in order.


def kernel_calls(*, every_search: bool = True) -> Calls:
    """What a warm-up calls, found by going through one with no kernel running."""
    corpus = of_noise(Analysis.of(Settings(), _RATE))
    with _recording() as calls:
        warm_up(corpus, Settings(), every_search=every_search)
        compile_kernels(Engine(corpus, Settings()))
    return calls


def compile_share(claims: Path) -> None:
    """First what the default settings need. An empty line says when its share is done."""
    usual, calls = kernel_calls(every_search=False), kernel_calls()
    take_shortcuts({kernel.__name__ for kernel, _ in calls})
    _compile_unclaimed(usual, claims / "usual")
    print(flush=True)
    if hasattr(os, "nice"):
        os.nice(BACKGROUND)  # The sound may have started.
    _compile_unclaimed({call: None for call in calls if call not in usual}, claims / "other")


def _compile_unclaimed(calls: Calls, claims: Path) -> None:
    """By whole files, whose kernels share their inner functions, and the longest first."""
    files = defaultdict(list)
    for kernel, types in calls:
        files[Path(kernel.py_func.__code__.co_filename)].append((kernel, types))
    for number, file in enumerate(sorted(files, key=lambda f: f.stat().st_size, reverse=True)):
        try:
            claims.with_suffix(f".{number}").touch(exist_ok=False)
        except FileExistsError:
            continue
        for kernel, types in files[file]:
            kernel.compile(types)


@contextmanager
def _recording() -> Iterator[Calls]:
    """Every kernel only notes its call, and answers 1."""
    calls: Calls = {}

    def recorder(kernel: Any) -> Callable[..., Any]:
        def record(*arguments: Any) -> Any:
            calls[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None
            answer = kernel.py_func.__annotations__["return"]
            return tuple(kind(1) for kind in typing.get_args(answer)) or (answer and answer(1))

        return record

    modules = [vars(m) for name, m in [*sys.modules.items()] if name.startswith("concat_server.")]
    places = [(m, name, value) for m in modules for name, value in m.items() if is_jitted(value)]
    try:
        for module, name, kernel in places:
            module[name] = recorder(kernel)
        yield calls
    finally:
        for module, name, kernel in places:
            module[name] = kernel


def _follow_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # As it is, collecting takes a fifteenth of the time.
    threading.Thread(target=_follow_parent, daemon=True).start()
    compile_share(Path(sys.argv[1]))
    os._exit(0)
