"""How fluid the page's map is under a finger: `python -m benchmarks.map_page SMALL LARGE`.

Each is a folder of samples. It needs jackd and Chromium, which draws here without a GPU.
"""

import argparse
import math
import shutil
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from benchmarks.material import row
from tests.control.web.conftest import QUIET
from tests.control.web.visit import PHONE, centre, tab
from tests.support.daemon import Daemon, run
from tests.support.jack import JackServer

_DRAG_S, _RADIUS_PX = 10, 100
_NOTE_FRAMES = """() => {
  window.frames_ms = [];
  const note = (now) => (frames_ms.push(now), requestAnimationFrame(note));
  requestAnimationFrame(note);
}"""


def drag(page: Page) -> np.ndarray:
    """Round and round. Gives the milliseconds between frames."""
    session, (x, y) = page.context.new_cdp_session(page), centre(page.locator("#lights"))
    page.evaluate(_NOTE_FRAMES)
    began_s, kind = time.monotonic(), "touchStart"
    while (now_s := time.monotonic() - began_s) < _DRAG_S:
        at = {"x": x + _RADIUS_PX * math.cos(3 * now_s), "y": y + _RADIUS_PX * math.sin(3 * now_s)}
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [at]})
        kind = "touchMove"
    return np.diff(page.evaluate("frames_ms"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs=2)
    row("corpus", "points", "drawn after (s)", "frames a second", "p99 (ms)", "worst", "dropouts")
    with JackServer() as jack, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for folder in parser.parse_args().folders:
            run("prepare", folder, "--rate", jack.rate, check=True)
            words = "--corpus", folder, "--set", "drone=0.5", "map_pull=1"
            with Daemon(*words, server=jack) as daemon, browser.new_page(**PHONE) as page:
                page.goto(f"http://127.0.0.1:{daemon.http_port}/")
                page.wait_for_selector("[data-name=fit] [aria-valuenow]")
                began_s = time.monotonic()
                tab(page, "Map")
                cloud = page.wait_for_selector("#cloud[data-points]:not([data-points='0'])")
                drawn_s, gaps_ms = time.monotonic() - began_s, drag(page)
                row(
                    folder.name, cloud and cloud.get_attribute("data-points"), f"{drawn_s:.2f}",
                    f"{1000 / gaps_ms.mean():.1f}", round(np.percentile(gaps_ms, 99)),
                    round(gaps_ms.max()), daemon.ask("status/dropouts"),
                )  # fmt: skip


if __name__ == "__main__":
    main()
