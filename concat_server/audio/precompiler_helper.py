"""One of the precompiler's processes: takes its share of the kernels."""

import gc
import os
import sys
import threading
from collections import defaultdict
from pathlib import Path

from concat_server.audio.engine_driver import run_ahead


def compile_share(claims: Path) -> None:
    """By whole files, whose kernels share their inlined functions, and the longest first."""
    files = defaultdict(list)
    for kernel in run_ahead.needed():
        files[kernel.source].append(kernel)
    for number, file in enumerate(sorted(files, key=lambda f: f.stat().st_size, reverse=True)):
        try:
            (claims / str(number)).touch(exist_ok=False)
        except FileExistsError:
            continue
        for kernel in files[file]:
            kernel.compile()


def _follow_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # As it is, collecting takes a fifteenth of the time.
    # On Windows a library that loads looks at the standard input, and waits while that is read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_follow_parent, args=(pipe,), daemon=True).start()
    compile_share(Path(sys.argv[1]))
    os._exit(0)
