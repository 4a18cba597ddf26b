import gc
import os
import subprocess
import sys
import tempfile
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from concat_server.corpus.cache_folders import home_folder
from tests.support import reaper
from tests.support.jack import JackServer, keep_jack_apart
from tests.support.signals import scale, tone, write
from tests.support.systems import CAN_LINK

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.has_own_jack = keep_jack_apart()
        return
    config.add_cleanup(reaper.watch())
    config.option.loadscopereorder = False  # xdist would leave the few, slow live tests to the end.
    if config.getoption("numprocesses", None):  # Or each worker would compile the same.
        subprocess.run([sys.executable, "-m", "tests.support.warm_up"], cwd=config.rootpath)


def pytest_runtest_logfinish():
    """Every render collects garbage, and would look through all of Numba each time."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A module's tests share a worker. So do all that run a jackd, unless each is kept apart.

    JACK names a client's socket without its server's name, so two clients of one name that open at
    the same moment on different servers break each other. Browsers take turns as well: an open page
    and its server use half of a slow core, and three of them leave nothing for the work.
    """
    on_jack = {
        i.module for i in items if "jackd" in i.fixturenames or "JackServer" in vars(i.module)
    }
    is_apart = getattr(config, "has_own_jack", False)
    browsing = {item.module for item in items if "browser" in item.fixturenames}
    for item in items:
        group = "browser" if item.module in browsing else item.module.__name__
        group = "jack" if item.module in on_jack and not is_apart else group
        item.add_marker(pytest.mark.xdist_group(group))
    if hasattr(config, "workerinput"):
        start_with_the_live(items, browsing)


def start_with_the_live(items, browsing):
    """Browsers first, then servers, then the rest, each with the largest module first.

    A browser or a server uses the processor for as long as it is kept waiting, so those go while no
    render competes. The run then ends on short tests, with no core idle.
    """
    counts = Counter(item.module for item in items)
    serving = {i.module for i in items if "jackd" in i.fixturenames or "Daemon" in vars(i.module)}
    items.sort(key=lambda i: (i.module not in browsing, i.module not in serving, -counts[i.module]))


@pytest.fixture(scope="session", autouse=True)
def own_home(tmp_path_factory):
    """Keeps tests away from the user's cache, state and JACK server."""
    home = tmp_path_factory.mktemp("home")
    os.environ["XDG_CACHE_HOME"] = str(home / "cache")
    # The built-in sounds take seconds to make, and are the same for every worker.
    is_worker = "PYTEST_XDIST_WORKER" in os.environ
    (sounds := (tmp_path_factory.getbasetemp().parent if is_worker else home) / "sounds").mkdir(
        exist_ok=True
    )
    home_folder().mkdir(parents=True)
    if CAN_LINK:
        (home_folder() / "sounds").symlink_to(sounds)
    os.environ["XDG_DATA_HOME"] = str(home / "data")
    os.environ["XDG_STATE_HOME"] = str(home / "state")
    os.environ["XDG_MUSIC_DIR"] = str(home / "music")
    os.environ["JACK_DEFAULT_SERVER"] = "no-such-server"
    os.environ["JACK_NO_START_SERVER"] = "1"


@pytest.fixture(scope="session")
def scale_file(tmp_path_factory):
    """Two chromatic octaves of sines from 220 Hz."""
    return write(tmp_path_factory.mktemp("scale") / "scale.wav", scale())


@pytest.fixture(scope="session")
def presets(tmp_path_factory, scale_file):
    """Presets that are told apart by ear: `high` is 1500 Hz, `low` 300 Hz, `scale` the scale."""
    folder = tmp_path_factory.mktemp("presets")
    for name, hz, polyphony in (("high", 1500, 2), ("low", 300, 3)):
        write(folder / f"{name}.wav", tone(hz, 3))
        text = f"corpus: {name}.wav\nparams:\n  polyphony: {polyphony}\n"
        (folder / f"{name}.yaml").write_text(text)
    (folder / "scale.yaml").write_text(f"corpus: {scale_file}\n")
    write(folder / "silence.wav", tone(0))
    (folder / "x-silent.yaml").write_text("corpus: silence.wav\n")
    (folder / "x-missing.yaml").write_text("corpus: gone.wav\n")
    (folder / "x-invalid.yaml").write_text("corpus: low.wav\nparams: [fit\n")
    (folder / "x-unknown.yaml").write_text("corpus: low.wav\nparams:\n  poliphony: 2\n")
    return folder


@pytest.fixture(scope="module")
def jackd():
    with JackServer() as server:
        yield server


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """A cache of this test's own, and its own place for the spare one."""
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))


@pytest.fixture
def small_disk(tmp_path):
    """A file system of one megabyte."""
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs is not allowed here")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
