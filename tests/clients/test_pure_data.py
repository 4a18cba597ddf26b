"""The shipped patches in the real Pd, with no window, against the real daemon."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

import pytest

from scripts.clients import surface
from scripts.clients.files import ROOT
from scripts.clients.pd_canvas import Canvas
from tests.clients.stand_in import KNOBS, elsewhere, nudge, of_kind, reaches, reset, settle
from tests.support.ports import free_port
from tests.support.processes import stop
from tests.support.waiting import until

pytestmark = pytest.mark.skipif(not shutil.which("pd"), reason="needs Pure Data (puredata-core)")
FOLDER = ROOT / "puredata"
TEXTS = ["preset", "focus", "state", "error", *(knob.name for knob in of_kind("dial", "menu"))]
WATCHED = ["online", "meter-input", "preset", "pad-10", *(f"{name}-text" for name in TEXTS)]
WATCHED += [f"{knob.name}{end}" for knob in KNOBS for end in ("", "-moved")]


class Pd:
    """A second patch passes the test's words to the controls, and reports what they receive."""

    def __init__(self, connection):
        self._connection, self._unread, self.last = connection, "", {}
        connection.setblocking(False)

    def tell(self, name, *words):
        self._connection.sendall(f"concat-{name} {' '.join(map(str, words))};\n".encode())

    def read(self):
        with suppress(BlockingIOError):
            self._unread += self._connection.recv(1 << 20).decode()
        *lines, self._unread = self._unread.split(";\n")
        for line in lines:
            name, *words = line.replace("\\ ", " ").split()
            self.last[name] = " ".join(words)
        return self.last

    def shows(self, name, text):
        until(lambda: re.fullmatch(text, self.read().get(name, "")), f"{name}: {text}")


def harness(port):
    patch = Canvas(400, 400)
    link = patch.chain("loadbang", patch.message(f"connect 127.0.0.1 {port}"), "netsend")
    told = patch.chain(link.at(1), "list", "trigger list list")
    send = patch.chain(patch.chain(told, "list split 1").at(1), "list trim", "send")
    patch.chain(told.at(1), "list split 1", send.at(1))
    for name in WATCHED:
        patch.chain(f"r concat-{name}", f"list prepend send {name}", "list trim", link)
    return patch.text()


@contextmanager
def running(folder, name, daemon_port):
    text, ports = (FOLDER / name).read_text(), f"{surface.PORT} {surface.PD_PORT};"
    assert text.count(ports) == 1
    (folder / name).write_text(text.replace(ports, f"{daemon_port} {free_port()};"))
    log = folder / "pd.log"
    with socket.create_server(("127.0.0.1", 0)) as server, log.open("w") as output:
        server.settimeout(30)
        (folder / "harness.pd").write_text(harness(server.getsockname()[1]))
        words = ["pd", "-nogui", "-noaudio", "-nomidi", "-noprefs", "-nrt", "-nostdpath", "-stderr"]
        words += ["-path", FOLDER, folder / "harness.pd", folder / name]
        process = subprocess.Popen(words, stdout=output, stderr=output)
        try:
            with server.accept()[0] as connection:
                yield Pd(connection)
        finally:
            stop(process)
    complaints = r"error|couldn't|failed|no method|bad arg|out of range"
    lines = [line for line in log.read_text().splitlines() if "refused" not in line]
    assert not [line for line in lines if re.search(complaints, line)]


@pytest.fixture
def pd(daemon, tmp_path):
    reset(daemon)
    nudge(daemon, "fit", 0.25)
    with running(tmp_path, "concat-controller.pd", daemon.port) as pd:
        pd.shows("state-text", "label running")
        yield pd


def test_every_control_plays_and_follows(daemon, pd):
    pd.shows("fit-text", "label 0.25")
    assert not [name for name in pd.last if name.endswith("-moved")]  # Opening moves nothing.
    for knob in of_kind("dial", "switch", "menu"):
        value = elsewhere(knob)
        place = value if knob.exponent == 1 else knob.high * knob.to_norm(value)  # On its slider.
        pd.tell(knob.name, knob.choices.index(value) if knob.choices else place)
        reaches(daemon, knob.name, value)
        if knob.choices:
            pd.shows(f"{knob.name}-text", f"label {value}")
        nudge(daemon, f"{knob.name}/norm", 0.0)
        lowest = f"{0 if knob.choices else knob.low:g}"
        pd.shows(knob.name, f"set {lowest}")
        pd.tell(knob.name, "bang")  # The control itself says where it is; a switch flips.
        pd.last.pop(f"{knob.name}-moved", None)
        pd.shows(f"{knob.name}-moved", "1" if knob.kind == "switch" else lowest)
        daemon.ask(knob.name)
        nudge(daemon, knob.name, "auto" if knob.default is None else knob.default)
    for knob in of_kind("button"):
        pd.tell(knob.name, "bang")
        until(lambda: f"{knob.name}-moved" in pd.read(), knob.name)  # noqa: B023
    settle(daemon)
    assert "error-text" not in pd.read()


def test_presets_meters_auto_and_errors(daemon, pd):
    pd.shows("online", "1")
    pd.tell("preset", 1)
    pd.shows("preset-text", "label big bells")
    pd.tell("next", "bang")
    pd.shows("preset", "set 2")
    pd.shows("polyphony-text", "label 4")
    pd.shows("meter-input", r"-\d[\d.]* -[\d.]+")
    pd.tell("stay", 0.5)
    reaches(daemon, "stay", 0.5)
    pd.tell("stay-auto", "bang")
    pd.shows("stay-text", "label auto")
    nudge(daemon, "fit", "nonsense")
    pd.shows("error-text", "label .*needs a number.*")


def test_the_map_has_a_pad(daemon, pd):
    pd.tell("pad-2", 7)
    reaches(daemon, "map_x", 0.7)
    reaches(daemon, "map_y", 0.2)
    nudge(daemon, "map_x", 0.3)
    pd.shows("pad-10", "set 3")


def test_a_layer_is_chosen_from_a_row(daemon, pd):
    pd.tell("focus", 1)
    pd.shows("focus-text", "label main")
    pd.tell("fit", 0.5)
    reaches(daemon, "layer/main/fit", 0.5)
    pd.tell("follow", "bang")
    pd.shows("fit-text", "label 0.25")


def test_it_finds_a_server_that_starts_later(tmp_path):
    port = free_port()
    with running(tmp_path, "concat-help.pd", port) as pd:
        pd.tell("online", 7)  # Pd answers only once it has loaded, and so made its first try.
        pd.shows("online", "7")
        with socket.socket(type=socket.SOCK_DGRAM) as server:
            server.bind(("127.0.0.1", port))
            server.settimeout(20)
            assert server.recv(100).startswith(b"/concat/subscribe\0")
