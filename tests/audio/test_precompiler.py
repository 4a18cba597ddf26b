import subprocess
import sys
from unittest import mock

from numba.extending import is_jitted

from concat_server.audio import audio_process, precompiler, precompiler_helper
from concat_server.audio.messages import Play
from concat_server.audio.right_of_way import RightOfWay
from concat_server.audio.shared_state import SharedState
from concat_server.corpus.build import build
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.kernels import jit
from concat_server.engine.parameters import Settings
from tests.support.signals import RATE

SCRIPT = """
import gc
from numba.core.registry import CPUDispatcher
from concat_server.audio.precompiler_helper import *
from tests.support.signals import corpus_of

found = set(kernel_calls())
corpus = corpus_of(sys.argv[1], Settings())
warm_up(corpus, Settings(), every_search=True)
compile_kernels(Engine(corpus, Settings()))
kernels = [k for k in gc.get_objects() if type(k) is CPUDispatcher and "nogil" in k.targetoptions]
used = {(kernel, types) for kernel in kernels for types in kernel.signatures}
print(len(used) > 20, [kernel.__name__ for kernel, _ in used - found])
"""


def test_a_dry_run_finds_every_kernel_that_a_real_one_uses(scale_file, pytestconfig):
    command = [sys.executable, "-c", SCRIPT, scale_file]
    precompiler.Precompiler().wait()  # From the cache, a kernel that another calls is not loaded.
    result = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.stdout == "True []\n", result.stderr


def test_no_kernel_calls_another_that_python_never_does():
    """A helper finishes only the kernels that it found, and would fail on saving such a one."""
    modules = [vars(m) for n, m in [*sys.modules.items()] if n.startswith("concat_server.engine.")]
    kernels = {value for module in modules for value in module.values() if is_jitted(value)}
    found = {kernel for kernel, _ in precompiler_helper.kernel_calls()}
    assert len(kernels) > 20
    assert [kernel.__name__ for kernel in kernels - found] == []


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


def test_a_first_start_plays_at_once_and_takes_the_other_searches_when_they_are_ready(scale_file):
    with mock.patch.object(audio_process, "Precompiler") as helpers:
        process = audio_process.AudioProcess(SharedState(), None)
    helpers().is_busy.return_value = True
    manifest = build(
        find_samples([Source(str(scale_file))]), Analysis.of(Settings(), RATE)
    ).manifest
    assert process._answer(Play((manifest,), Settings(), 1)) is True
    assert helpers().wait_for_usual.called and not helpers().wait.called
    process._engine_thread = mock.Mock(engine=process._engine, right_of_way=RightOfWay())
    low = Play((manifest,), Settings(latency="low"), 2)
    rolling = Play((manifest, Rolling("live", 1, Analysis.of(Settings(), RATE))), Settings(), 2)
    assert process._answer(low) is False and process._answer(rolling) is False
    helpers().is_busy.return_value = False
    assert process._answer(low) is True and process._headrooms_ms.keys() == {"normal", "low"}


def test_the_stamp_follows_the_processor(monkeypatch):
    before = jit.cache_stamp(precompiler._HELPER)
    monkeypatch.setattr(jit.numba.config, "CPU_NAME", "cortex-a76")
    assert jit.cache_stamp(precompiler._HELPER) != before
