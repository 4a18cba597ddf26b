"""What Windows does not allow. Each of these holds on every system."""

import sys
import threading
from pathlib import Path, PureWindowsPath

import numpy as np
import platformdirs
import psutil
import pytest

from concat_server.audio.backends.selection import compile_callbacks
from concat_server.config.presets.saving import file_stem
from concat_server.corpus import cache
from concat_server.corpus.build import build, forget
from concat_server.corpus.cache_folders import home_folder
from concat_server.corpus.manifest import open_corpus
from concat_server.corpus.memory_budget import budget_bytes
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.kernels import jit
from concat_server.errors import ConcatError
from concat_server.system import durable, places
from tests.support.signals import RATE, tone, write

# The longest name that Windows allows a user, and what it adds to a second one of that name.
USERS_CACHE = PureWindowsPath(
    rf"C:\Users\{'n' * 20}.DESKTOP-1234567\AppData\Local\concat-server\Cache"
)
NUMBAS_DRAFT = f".tmp.{'0' * 16}"


def test_the_longest_kernel_s_path_fits_in_259_letters(monkeypatch):
    compile_callbacks("portaudio")
    root = jit.cache_stamp(Path(jit.__file__)).parent
    below = max((path.relative_to(root) for path in root.rglob("*.nb?")), key=lambda p: len(str(p)))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(
        platformdirs, "user_cache_path", lambda *_, **__: PureWindowsPath(USERS_CACHE)
    )
    path = jit._cache_root() / below
    assert path.is_relative_to(USERS_CACHE) and len(f"{path}{NUMBAS_DRAFT}") <= 259


def test_the_variable_that_messages_name_moves_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert home_folder() == places.own_cache() == tmp_path / "concat-server"


def test_the_budget_follows_the_machine_s_memory(monkeypatch):
    small = psutil.virtual_memory()._replace(total=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    assert budget_bytes() == 10**8 // 2


@pytest.mark.parametrize("name", ["aux", "CON", "Nul.yaml", "com1", "lpt²", "prn .old", "conin$"])
def test_no_preset_is_called_as_a_device_is(name):
    with pytest.raises(ConcatError, match="on Windows that is a device"):
        file_stem(name)
    assert file_stem("aux 2") == "aux 2" and file_stem("conga") == "conga"


def test_an_array_that_is_added_after_a_look_at_the_draft_goes_on_its_end(empty_cache):
    def fill(draft):
        draft.add("first", np.arange(100, dtype=np.uint8))
        draft.add("second", draft.mapped()[::-1].copy())

    arrays = cache.read(cache.write("corpora/a", fill)).arrays
    assert [*arrays["first"]] == [*arrays["second"]][::-1] == [*range(100)]


def test_an_entry_can_be_replaced_while_it_sounds(empty_cache):
    sounding = None
    for number in range(4):
        before, sounding = sounding, cache.read(cache.write("corpora/a", lambda _, n=number: n))
        assert sounding.notes == number and (not before or before.memory.any())
        del before


def test_a_take_that_is_forgotten_leaves_the_cache_once_it_no_longer_sounds(tmp_path, empty_cache):
    samples = find_samples([Source(str(write(tmp_path / "take.wav", tone(440))))])
    manifest = build(samples, Analysis(RATE, 2048, "stft", "mono")).manifest
    sounding = open_corpus(manifest)
    assert forget(manifest) == (not manifest.exists()) and sounding.banks[0].any()
    del sounding
    assert forget(manifest) and not [path for path in home_folder().rglob("*") if path.is_file()]


def test_a_save_waits_for_a_reader_to_let_go(tmp_path):
    (path := tmp_path / "a.yaml").write_text("old")
    threading.Timer(0.02, path.open().close).start()
    durable.write(path, b"new")
    assert path.read_text() == "new"
