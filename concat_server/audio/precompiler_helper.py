"""One of the precompiler's processes: finds what there is to compile, and takes its share."""

import gc
import os
import sys
import tempfile
import threading
import typing
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numba.extending import is_jitted

from concat_server.audio.engine_thread import compile_kernels
from concat_server.corpus.build import build, forget
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.engine import Engine
from concat_server.engine.kernels.shortcuts import take_shortcuts
from concat_server.engine.parameters import Settings
from concat_server.engine.warmup import warm_up

_RATE = 48_000

Calls = dict[tuple[Any, tuple[Any, ...]], None]  # Each kernel with its arguments' types, in order.


def kernel_calls() -> Calls:
    """What a warm-up calls, found by going through one with no kernel running."""
    with tempfile.TemporaryDirectory() as folder:
        noise = np.random.default_rng(0).uniform(-0.5, 0.5, _RATE // 4)
        soundfile.write(path := os.path.join(folder, "noise.wav"), noise, _RATE)
        manifest = build(find_samples([Source(path)]), Analysis.of(Settings(), _RATE)).manifest
    try:
        corpus = open_corpus(manifest)
        with _recording() as calls:
            warm_up(corpus, Settings(), every_search=True)
            compile_kernels(Engine(corpus, Settings()))
    finally:
        forget(manifest)
    return calls


def compile_share(claims: Path) -> None:
    """By whole files, whose kernels share their inner functions, and the longest first."""
    calls, files = kernel_calls(), defaultdict(list)
    take_shortcuts({kernel.__name__ for kernel, _ in calls})
    for kernel, types in calls:
        files[Path(kernel.py_func.__code__.co_filename)].append((kernel, types))
    for number, file in enumerate(sorted(files, key=lambda f: f.stat().st_size, reverse=True)):
        try:
            (claims / str(number)).touch(exist_ok=False)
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
