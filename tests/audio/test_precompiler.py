import subprocess
import sys

from concat_server.audio import precompiler
from concat_server.engine.kernels import jit

SCRIPT = """
import socket, sys
import numba.core.event
import numpy as np
from concat_server.audio.engine_driver import EngineDriver, run_ahead
from concat_server.audio.ring_buffers import exchange
from concat_server.audio.shared_state import SharedState
from concat_server.corpus.rolling import Rolling
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from tests.support.signals import corpus_of, noise

with numba.core.event.install_recorder("numba:run_pass") as compiling:
    run_ahead.load()
engine, shared = Engine(corpus_of(sys.argv[1], Settings()), Settings(), history_s=1), SharedState()
driver, sound = EngineDriver(engine, shared, socket.socket(), headroom_ms=0), noise(0.3)[:9000]
exchange(shared, sound.reshape(-1, 2), out := np.empty((4500, 2), np.float32))
for name, knob in PARAMETERS.items():
    for search, position in zip(("guided", "paper", "guided"), (0.5, 0.5, 1)):
        settings = Settings(search=search).changed({name: knob.from_norm(position)})
        files = corpus_of(sys.argv[1], settings)
        engine.cue(engine.build([files, Rolling("", 1, files.analysis)], settings), crossfade_s=0)
        exchange(shared, sound.reshape(-1, 2), out)
print(len(compiling.buffer), shared.dropouts, shared.rendered > 10**5)
"""


def test_the_helpers_leave_nothing_to_compile_and_every_knob_then_plays(scale_file, pytestconfig):
    """In a fresh process, since this one has loaded whatever earlier tests needed."""
    precompiler.Precompiler().wait()
    command = [sys.executable, "-c", SCRIPT, scale_file]
    result = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.stdout == "0 0 True\n", result.stderr


def test_helpers_run_once_and_their_failure_is_harmless(tmp_path, monkeypatch):
    stamp = tmp_path / "kernels" / "done"
    monkeypatch.setattr(precompiler, "cache_stamp", lambda _: stamp)
    monkeypatch.setattr(precompiler, "_cores", lambda: 2)
    for broken in ("/bin/false", "/no/such/python"):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "executable", broken)
            precompiler.Precompiler().wait()
    assert not stamp.exists()
    precompiler.Precompiler().wait()
    assert stamp.exists()
    monkeypatch.setattr(subprocess, "Popen", None)
    precompiler.Precompiler().wait()


def test_the_stamp_follows_the_processor(monkeypatch):
    before = jit.cache_stamp(precompiler._HELPER)
    monkeypatch.setattr(jit.numba.config, "CPU_NAME", "cortex-a76")
    assert jit.cache_stamp(precompiler._HELPER) != before
