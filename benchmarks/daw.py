"""Runs the server as an insert in Ardour, with no screen, and times a click through it.

One track plays clicks as they are, and another through the insert at `mix=0`. Halfway, the preset
changes from `latency=normal` to `low`. It needs Debian's `ardour`, which is version 7.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import soundfile

from benchmarks.material import row
from tests.support.daemon import Daemon
from tests.support.jack import JackServer
from tests.support.waiting import until

RATE, CLICKS = 48_000, 8
_TICKS = 282_240_000 // RATE  # Ardour's, in a sample.
_CREATE = """
AudioEngine:set_backend("JACK", "ardour", "")
create_session("{folder}", "trial", {rate})
for _, name in ipairs({{"dry", "wet"}}) do
  Session:new_audio_track(1, 1, nil, 1, name, -1, ARDOUR.TrackMode.Normal, false)
end
sleep(1)
Session:save_state("", false, false, false, false, false)
close_session()
"""
# It waits for a line before it plays, and for another before it ends.
_PLAY = """
AudioEngine:set_backend("JACK", "ardour", "")
load_session("{folder}", "trial")
local wet, place = Session:route_by_name("wet"), 0
while wet:nth_processor(place):name() ~= "insert 1" do place = place + 1 end
local insert = wet:nth_processor(place):to_ioprocessor()
if not insert:output():nth(0):connected() then
  insert:output():connect(insert:output():nth(0), "concat:in_1", nil)
  insert:input():connect(insert:input():nth(0), "concat:out_1", nil)
  Session:save_state("", false, false, false, false, false)
end
io.read()
Session:request_roll(ARDOUR.TransportRequestSource.TRS_UI)
io.read()
print("allowed for, in frames:", Session:route_by_name("wet"):signal_latency())
close_session()
"""
_INSERT = """
<Processor id="9001" name="insert 1" active="1" type="port" bitslot="1"
    own-input="1" own-output="1">
  <IO name="insert 1" id="9002" direction="Input" default-type="audio">
    <Port type="audio" name="insert 1/audio_return 1"/>
  </IO>
  <IO name="insert 1" id="9003" direction="Output" default-type="audio">
    <Port type="audio" name="insert 1/audio_send 1"/>
  </IO>
</Processor>
"""


def ardour(script: str, folder: Path, jackd: JackServer) -> subprocess.Popen[str]:
    (path := folder.with_suffix(".lua")).write_text(script.format(folder=folder, rate=RATE))
    env = {**os.environ, **jackd.env, "HOME": str(folder.parent)}
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    return subprocess.Popen(
        ["ardour7-lua", path], env=env, text=True, stderr=subprocess.STDOUT, **pipes
    )


def make_session(folder: Path, jackd: JackServer) -> None:
    """Its Lua can add neither a region nor an insert, so those are written into its file."""
    ardour(_CREATE, folder, jackd).communicate(timeout=120)
    clicks = np.zeros((CLICKS + 1) * RATE, np.float32)
    clicks[RATE::RATE] = 0.5
    soundfile.write(folder / "interchange/trial/audiofiles/clicks.wav", clicks, RATE, "FLOAT")
    tree = ElementTree.parse(path := folder / "trial.ardour")
    session, add = tree.getroot(), ElementTree.SubElement
    session.set("id-counter", "10000")
    add(
        session.find("Sources"),
        "Source",
        name="clicks.wav",
        type="audio",
        id="9000",
        channel="0",
        flags="",
        origin="",
    )
    for number, playlist in enumerate(session.iterfind("Playlists/Playlist")):
        fields = {
            "source-0": "9000",
            "master-source-0": "9000",
            "length": f"a{len(clicks) * _TICKS}@a0",
        }
        add(
            playlist,
            "Region",
            fields,
            name=f"clicks {number}",
            id=f"901{number}",
            type="audio",
            start="a0",
            channels="1",
        )
    wet = session.find("Routes/Route[@name='wet']")
    place = [*wet].index(wet.find("Processor[@type='amp']"))
    wet.insert(place, ElementTree.fromstring(_INSERT))
    for side, name in enumerate(("dry", "wet"), 1):
        port = session.find(f"Routes/Route[@name='{name}']/IO[@direction='Output']/Port")
        port[:] = [ElementTree.Element("Connection", other=f"Master/audio_in {side}")]
    for port in session.iterfind("Routes/Route/IO[@name='Master'][@direction='Input']/Port"):
        del port[:]
    tree.write(path)


def trial(jackd: JackServer, daemon: Daemon, folder: Path) -> np.ndarray:
    """How late each click of the treated track is, in ms."""
    recorder, blocks = jackd.client("recorder"), []
    ports = [recorder.inports.register(side) for side in ("dry", "wet")]
    recorder.set_process_callback(lambda _: blocks.append([p.get_array().copy() for p in ports]))
    with recorder, ardour(_PLAY, folder, jackd) as host:
        peer, *_ = until(lambda: jackd.peers("concat:out_1"), "Ardour to patch the insert")
        time.sleep(3)
        for number, port in enumerate(ports, 1):
            port.connect(f"{peer.partition(':')[0]}:Master/audio_out {number}")
        print(file=host.stdin, flush=True)
        time.sleep(CLICKS / 2 + 0.5)
        daemon.send("preset", "low")
        time.sleep(CLICKS / 2 + 1.5)
        said = host.communicate("\n", timeout=60)[0]
    row(*(line for line in said.splitlines() if line.startswith("allowed")))
    dry, wet = (np.flatnonzero(np.abs(side) > 0.1) for side in np.concatenate(blocks, axis=1))
    if not len(dry) or not len(wet):
        raise SystemExit(f"{len(dry)} and {len(wet)} clicks came out. Ardour said:\n{said}")
    return 1000 * (wet - dry[np.abs(wet[:, None] - dry).argmin(axis=1)]) / RATE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--latency-ms", default="100", help="0 leaves it out")
    parser.add_argument("--block", type=int, default=256)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, JackServer(RATE, args.block) as jackd:
        (presets := Path(name, "presets")).mkdir()
        for latency in ("normal", "low"):
            text = f"corpus: builtin:mallets\nparams: {{mix: 0, latency: {latency}}}"
            (presets / f"{latency}.yaml").write_text(text)
        make_session(folder := Path(name, "trial"), jackd)
        words = ["--backend", "jack", "--no-connect", "--presets", presets, "--preset", "normal"]
        words += ["--latency-ms", args.latency_ms] * (args.latency_ms != "0")
        with Daemon(*words, server=jackd) as daemon:
            for how in ("newly patched", "opened again"):
                daemon.send("preset", "normal")
                row(f"{how}: each click, ms late", *trial(jackd, daemon, folder).round(2))


if __name__ == "__main__":
    main()
