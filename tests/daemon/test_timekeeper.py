"""The beat from MIDI clock and from Link. Run as a script, this file is a second Link peer."""

import asyncio
import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support.daemon import Daemon
from tests.support.network import run_apart
from tests.support.ports import free_port
from tests.support.rack import Rack
from tests.support.waiting import until


def test_a_jittery_midi_clock_gives_the_time_of_its_beat(tmp_path, monkeypatch):
    with Rack(tmp_path) as rack:
        shared, began, dice = rack.shared, rack.now, np.random.default_rng(0)
        monkeypatch.setattr("concat_server.daemon.timekeeper.clock_s", lambda: rack.now - began)
        rack.midi([0xFA])
        pulses_s = 1 + np.arange(200) * 60 / 24 / 100
        events = [(at_s + dice.uniform(-0.002, 0.002), "pulse") for at_s in pulses_s]
        events += [(at_s, "tick") for at_s in np.arange(0, pulses_s[-1], 0.01013)]
        for at_s, kind in sorted(events):
            rack.now = began + at_s
            if kind == "pulse":
                rack.midi([0xF8])
            else:
                rack.act(rack.front_ends.tick, rack.now)
        heard_s, beat, tempo = shared.lead_s, shared.lead_beat, shared.lead_tempo
        assert heard_s == pytest.approx(1 + beat * 60 / 100, abs=0.001)
        assert tempo == pytest.approx(100, abs=0.1)
        rack.wait(0.6)
        assert shared.lead_tempo == 0  # The clock has stopped, and the engine keeps time.


async def jam(corpus):
    import aalink

    peer, seen = aalink.Link(97), {}
    peer.enabled = True
    await asyncio.sleep(0.6)  # The older session is the one that is joined.
    with Daemon("--corpus", corpus, "--backend", "file", "--link", "--set", "quantise=1") as daemon:
        until(lambda: daemon.ask("status/link_peers") == 1 == peer.num_peers, "the peer")
        until(lambda: daemon.ask("tempo") == pytest.approx(97, abs=0.01), "its tempo")
        daemon.send("tempo", 140)
        until(lambda: peer.tempo == pytest.approx(140, abs=0.01), "our tempo")
        peer.tempo = 88
        until(lambda: daemon.ask("tempo") == pytest.approx(88, abs=0.01), "its next tempo")
        peer.enabled = False
        daemon.wait_for("Link has 0 others; going on at 88.0 bpm")
        seen |= {name: daemon.ask(name) for name in ("status/link_peers", "status/state")}
    return seen


def test_link_shares_the_tempo_and_outlasts_a_peer(scale_file, pytestconfig):
    seen = run_apart(__name__, scale_file, cwd=pytestconfig.rootpath)
    assert seen == {"status/link_peers": 0, "status/state": "running"}


def test_link_that_is_not_installed_says_how_to_get_it(scale_file):
    script = (
        "import sys; sys.modules['aalink'] = None; from concat_server.cli.main import main; main()"
    )
    words = [
        "serve",
        "--corpus",
        scale_file,
        "--backend",
        "file",
        "--link",
        "--osc-port",
        free_port(),
        "--http-port",
        free_port(),
    ]
    result = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)], capture_output=True, text=True
    )
    assert result.returncode == 1 and "pip install aalink" in result.stderr


if __name__ == "__main__":
    print(json.dumps(asyncio.run(jam(*sys.argv[1:]))))
