import os
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.control.web.visit import FILE_NAME, PHONE, PRESET_NAME
from tests.support.daemon import Daemon
from tests.support.jack import Probe
from tests.support.signals import tone, write
from tests.support.waiting import PATIENCE_S

QUIET = (
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
    # This replaces Playwright's list. The unseen address bar costs more than the page does.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,AimEnabled,HttpsUpgrades,"
    "LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PaintHolding,"
    "PreconnectToSearch,DestroyProfileOnBrowserClose,ThirdPartyStoragePartitioning",
)  # fmt: skip
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed; CHROMIUM may give its path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """In `pair`, the input's 1500 Hz is in the last quarter of the second of two namesakes only."""
    folder = tmp_path_factory.mktemp("page")
    for name, pitches in (("a", (200, 0, 0, 400)), ("b", (500, 600, 700, 1500))):
        (folder / name).mkdir()
        write(folder / name / FILE_NAME, np.concatenate([tone(hz, 1) for hz in pitches]))
    (folder / "many").mkdir()
    for number in range(30):
        write(folder / "many" / f"{number:02}.wav", tone(1500 if number == 29 else 200, 0.4))
    for name, text in {
        "pair": "corpus: [a, b]\nparams:\n  polyphony: 2\n",
        "crowd": "corpus: many\n",
        "layers": "corpus:\n- {path: a, layer: low}\n- {path: b, layer: high}\n",
        "broken": "corpus: <i>gone.wav\n",
        PRESET_NAME: "corpus: a\n",
    }.items():
        (folder / f"{name}.yaml").write_text(text)
    return folder


@pytest.fixture(scope="module")
def daemon(jackd, folder):
    env = {"XDG_STATE_HOME": str(folder / "state")}
    words = ("--presets", folder, "--preset", "pair", "--monitor")
    with Daemon(*words, server=jackd, env=env) as daemon:
        yield daemon


@pytest.fixture(scope="module")
def probe(jackd, daemon):
    steady = 0.5 * np.sin(2 * np.pi * 1500 * np.arange(jackd.rate) / jackd.rate)  # -9 dB RMS.
    with Probe(jackd, steady) as probe:
        yield probe.patch()


@pytest.fixture(scope="module")
def visit(browser):
    """Opens the page. A script error, or a request to anywhere else, fails the tests."""
    faults = []

    def visit(port, screen=PHONE):
        page, home = pages.enter_context(browser.new_page(**screen)), f"http://127.0.0.1:{port}/"
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", faults.append)
        page.on("console", lambda m: faults.append(m) if "Security Policy" in m.text else None)
        page.on(
            "request", lambda r: None if r.url.startswith((home, "data:")) else faults.append(r.url)
        )
        page.goto(home)
        page.wait_for_selector("[data-name=fit] [aria-valuenow]")
        return page

    with ExitStack() as pages:
        yield visit
    assert not faults
