"""Compiles the kernels, so that no test has to wait for them."""

import os
import tempfile
from pathlib import Path

from concat_server.audio.backends.selection import compile_callbacks
from concat_server.audio.engine_thread import compile_kernels
from concat_server.audio.precompiler import Precompiler
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.engine.warmup import warm_up
from tests.support.signals import corpus_of, tone, write

with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    os.environ["XDG_CACHE_HOME"] = folder
    precompiler = Precompiler()
    compile_callbacks("auto")
    precompiler.wait()
    corpus = corpus_of(write(Path(folder, "tone.wav"), tone(440)), Settings())
    warm_up(corpus, Settings(), every_search=True)
    compile_kernels(Engine(corpus, Settings()))
