"""Compiles the kernels, so that no test has to wait for them."""

import numpy as np

from concat_server.audio.backends.selection import compile_callbacks
from concat_server.audio.engine_driver import run_ahead
from concat_server.audio.precompiler import Precompiler
from concat_server.engine.corpus.noise import of_noise
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings

precompiler = Precompiler()
compile_callbacks("auto")
precompiler.wait()
run_ahead.load()
engine = Engine(of_noise(Analysis.of(Settings(), 48_000)), Settings())
engine.process(*np.zeros((2, 1, 2), np.float32))
