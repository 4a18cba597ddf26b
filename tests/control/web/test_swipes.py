"""Clumsy thumbs: swipes at random, on a real server, judged by its output."""

import json
import os
import random
import time
import urllib.request

import numpy as np
import pytest
from playwright.sync_api import expect

from concat_server.engine.parameters import PARAMETERS
from tests.control.web.visit import PHONE, Fingers, tab
from tests.support.daemon import Daemon
from tests.support.signals import RATE, write
from tests.support.waiting import until

SWIPES = int(os.environ.get("SWIPES", 22))
SIZES = [(320, 568), (390, 664), (667, 340)]
TABS = ("Play", "Map", "Shape", "Files", "Presets", "Notes", "Engine", "Takes", "Set list")
TABS += ("MIDI", "Setup")
QUIET = {
    "gain": {"output_gain": -30},
    "master": {"master": -40},
    "layers": {"layer/a": 0.05, "layer/b": 0.0},
    "input": {"input_gain": -30},
    "blend": {"note_blend": 0.99},
    "gate": {"mix": 0.97, "gate": -3},
    "dry": {"mix": 0.97, "layer/a": 0.0, "layer/b": 0.0},
}
WORST = [
    ("gain", "Shape", "output_gain", 300), ("master", "Play", "master", 300),
    ("input", "Shape", "input_gain", 300), ("input", "Map", "drone", 300),
    ("layers", "Play", "layer/a", 300), ("layers", "Play", "layer/b", 300),
    ("layers", "Play", "mix", -300), ("dry", "Play", "mix", -300), ("gate", "Shape", "gate", -300),
    ("blend", "Notes", "note_blend", -300), ("gain", "Shape", "morph", 300),
    ("dry", "Play", "layer/a", 300),
]  # fmt: skip
HELD_MS = 1500  # For the page to forget the louder input from before.
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
TARGETS = """() => [...document.querySelectorAll("button, .dial, #lights, select, input")]
  .map((node) => [node, node.getBoundingClientRect()])
  .filter(([node, box]) => box.width && !node.matches("[data-name=panic]"))
  .map(([node, box]) => [node, box.x + box.width / 2, box.y + box.height / 2])
  .filter(([node, x, y]) => node.contains(document.elementFromPoint(x, y)))
  .map(([node, x, y]) => [node.matches(".dial, #lights"), x, y])"""
COUNT_SENDING = """() => {
  const send = WebSocket.prototype.send;
  window.moves = 0;
  WebSocket.prototype.send = function (data) {
    window.moves += typeof data !== "string";
    send.call(this, data);
  };
}"""


def lay_out(folder):
    """A steady input, so that whatever the output does is the hand's doing."""
    at = np.arange(2 * RATE) / RATE
    for name, hz in (("in", 220), ("a", 220), ("b", 330)):
        write(
            folder / f"{name}.wav",
            sum(0.1 / n * np.sin(2 * np.pi * hz * n * at) for n in range(1, 9)),
        )
    corpus = "corpus: [{path: a.wav, layer: a}, {path: b.wav, layer: b}]\n"
    (folder / "quiet.yaml").write_text(corpus)
    (folder / "loud.yaml").write_text(corpus + "params: {output_gain: 0, input_gain: 0}\n")
    (folder / "home").mkdir()
    (folder / "home/rig.yaml").write_text(
        "presets: ..\npreset: quiet\nset_list: [quiet, loud]\nmorph: [quiet, loud]\n"
        "audio: {backend: file, loop: ../in.wav}\nlibrary: {recordings: kept}\n"
    )
    return folder / "home/rig.yaml"


class Thumb:
    def __init__(self, page, daemon, seed):
        self.page, self.daemon, self.dice = page, daemon, random.Random(seed)
        self._session = page.context.new_cdp_session(page)
        page.evaluate(COUNT_SENDING)

    def swipe(self):
        """From a control, and as often from one that turns as from any other."""
        dice, targets = self.dice, self.page.evaluate(TARGETS)
        turns = dice.random() < 0.5
        _, x, y = dice.choice([one for one in targets if one[0] == turns] or targets)
        angle = dice.choice([0, np.pi, dice.uniform(0, 2 * np.pi)])
        length = dice.choice([25, 80, 300])
        for step in range(5):
            point = {
                "x": x + length * np.cos(angle) * step / 4,
                "y": y + length * np.sin(angle) * step / 4,
            }
            self._touch("touchMove" if step else "touchStart", [point])
        self._touch("touchEnd", [])
        return self.page.evaluate("[moves, moves = 0][0]") > 0

    def level_db(self):
        """Over a quarter of a second of the engine's own time, once a change has been heard."""
        time.sleep(0.25)
        readings = []
        for _ in range(4):
            self.daemon.send("meter/output")
            readings.append(10 ** (self.daemon.receive("meter/output") / 10))
            time.sleep(0.06)
        return 10 * np.log10(np.mean(readings))

    def quieten(self, values):
        daemon = self.daemon
        usual = {
            "master": 0,
            "output_gain": 0,
            "input_gain": 0,
            "mix": 1,
            "gate": -66,
            "note_blend": 0.5,
        }
        daemon.send("preset", "quiet")
        for name, value in (usual | values).items():
            daemon.send(name, float(value))
        until(lambda: not daemon.ask("status/loading"), "the preset")
        return self.level_db()

    def knobs(self):
        tree = json.load(DIRECT.open(f"http://127.0.0.1:{self.daemon.http_port}/concat"))[
            "CONTENTS"
        ]
        nodes = tree | tree["layer"]["CONTENTS"]
        return {name: node["VALUE"] for name, node in nodes.items() if "DEFAULT_VALUE" in node}

    def _touch(self, kind, points):
        self._session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def swipe_about(page, daemon, folder, count, seed):
    """The greatest rise in dB, with what made it, and how many swipes turned something."""
    thumb, rises, is_turned = Thumb(page, daemon, seed), [], True
    files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for number in range(count):
        if is_turned:
            quiet = thumb.dice.choice([*QUIET])
            before_db, knobs = thumb.quieten(QUIET[quiet]), thumb.knobs()
        tab(page, TABS[number * len(TABS) // count])
        if is_turned := thumb.swipe():
            after_db = thumb.level_db()
            moved = {name: value for name, value in thumb.knobs().items() if value != knobs[name]}
            rises.append((after_db - before_db, quiet, str(moved)))
            if after_db < -80:
                until(lambda: daemon.ask("status/silence") or thumb.level_db() > -80, "a cause")
        switches = ("bypass", "freeze", "one_shot", "panic", "status/sampling", "status/recording")
        assert not any(map(daemon.ask, switches)) and daemon.ask("preset") == "quiet"
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == files
    return max(rises), len(rises)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("swipes")


@pytest.fixture(scope="module")
def daemon(folder):
    with Daemon("--config", lay_out(folder)) as daemon:
        yield daemon


@pytest.mark.parametrize("size", SIZES)
def test_no_swipe_is_much_louder_changes_a_file_or_leaves_a_silence_unexplained(
    visit, daemon, folder, size
):
    with visit(
        daemon.http_port, PHONE | {"viewport": {"width": size[0], "height": size[1]}}
    ) as page:
        worst, turns = swipe_about(page, daemon, folder, SWIPES, size[0])
    print(f"{SWIPES} swipes at {size}: {turns} turned something, and the greatest rise was", worst)
    assert worst[0] <= 12 and turns > 2, worst


def test_nor_is_the_longest_swipe_on_the_knob_that_holds_it_down(visit, daemon):
    """Chance seldom finds these. Each must still move, and what it held back is on offer."""
    with visit(daemon.http_port) as page:
        thumb = Thumb(page, daemon, 0)
        for quiet, where, name, pixels in WORST:
            tab(page, where)
            before_db, before = thumb.quieten(QUIET[quiet]), daemon.ask(name)
            page.wait_for_timeout(HELD_MS if quiet in ("input", "blend") else 0)
            Fingers(page, name).slide_by(pixels).lift()
            rise_db = thumb.level_db() - before_db
            print(f"{name} from a quiet {quiet}: {rise_db:.1f} dB")
            assert rise_db <= 12 and (daemon.ask(name) != before or name == "morph"), (quiet, name)
            if PARAMETERS.get(name, PARAMETERS["mix"]).unit != "dB" or name == "gate":
                expect(page.locator("#louder")).to_contain_text("louder")
