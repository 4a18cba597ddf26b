"""An engine that hangs or keeps failing, in the real daemon."""

import os
from contextlib import closing

import pytest
import soundfile

from tests.clients.stand_in import Link
from tests.support.daemon import Daemon
from tests.support.processes import is_alive
from tests.support.signals import peak_hz, tone, write
from tests.support.waiting import until


@pytest.fixture
def daemon(tmp_path, presets, pytestconfig):
    words = ("--presets", presets, "--preset", "scale", "--backend", "file")
    words += ("--input", write(tmp_path / "in.wav", tone(440)), "--set", "pitch_shift=7")
    faulty = pytestconfig.rootpath / "tests/support/faulty_engine"
    path = os.pathsep.join(filter(None, [str(faulty), os.environ.get("PYTHONPATH")]))
    with Daemon(*words, env={"PYTHONPATH": path, "ENGINE_FAULTS": str(tmp_path)}) as daemon:
        yield daemon


@pytest.fixture
def states(daemon):
    """Gives each state that a subscriber has been told of, so far."""

    def states():
        told.extend(m[1] for m in link.arrivals() if m[0] == "/concat/status/state")
        return told

    with closing(Link(daemon.port)) as link:
        told = []
        link.send("/concat/subscribe", link.port)
        until(states, "the subscription")
        yield states


def plays_as_before(daemon):
    daemon.await_state("running")
    daemon.send("record", 1)
    path = until(lambda: daemon.log.partition("recording to ")[2].partition("\n")[0], "a recording")
    until(lambda: soundfile.info(path).duration > 1, "the recording to grow")
    return peak_hz(soundfile.read(path)[0][:, 0]) == pytest.approx(659, rel=0.02)


def test_a_hung_engine_is_stalled_and_then_replaced(daemon, states, tmp_path):
    (first,) = daemon.spawned()
    (tmp_path / "hang").touch()
    until(lambda: "stalled" in states(), "the stall")
    until(lambda: not is_alive(first), "its end")
    (tmp_path / "hang").unlink()
    until(lambda: daemon.ask("status/recoveries"), "the recovery")
    assert "the engine hung; starting it again" in daemon.log
    assert plays_as_before(daemon)


def test_three_failures_running_are_failing_and_it_goes_on_trying(daemon, states, tmp_path):
    (tmp_path / "fail").touch()
    until(lambda: "failing" in states(), "the third failure")
    assert daemon.log.count("on purpose") >= 3
    assert "recovering" in states()[: states().index("failing")]
    (tmp_path / "fail").unlink()
    assert plays_as_before(daemon)
