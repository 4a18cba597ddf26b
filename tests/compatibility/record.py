"""Pins a release: `python -m tests.compatibility.record`, run on the commit that is released.

It plays the rig in `VERSION/written`, and keeps what the daemon says and stores beside it.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

from concat_server import __version__
from tests.compatibility import interface
from tests.support.daemon import Daemon, run
from tests.support.jack import JackServer, Probe
from tests.support.signals import tone, write
from tests.support.waiting import until

HERE = Path(__file__).parent
SAMPLES = {"low.wav": 300, "kit/high.wav": 1500, "kit/demo.wav": 700, "kit/other.flac": 900}
MOVES = {"grain_length": 640.0, "layer/kit": 0.25, "output_gain": -9.0, "temperature": 7.0}
LESSONS = {  # What is learned, and the control that moves.
    ("variety",): [(0xB2, 77, 5)],
    ("attack", "twos_complement"): [(0xB2, 78, 1)],
    ("transpose",): [(0xB3, 9, 10), (0xB3, 41, 3)],
    ("bypass",): [(0x94, 36, 100), (0x84, 36, 0)],
    ("note_brightness",): [(0xE5, 0, 100)],
}


def lay_out(folder, *parts):
    """Copies stored files into `folder`, with the samples that they name."""
    for part in parts:
        shutil.copytree(part, folder, dirs_exist_ok=True)
    for name, hz in SAMPLES.items():
        write(folder / "presets" / name, tone(hz, 2))
    write(folder / "loop.wav", tone(440))


def serve(folder, server):
    env = {"XDG_STATE_HOME": str(folder / "state")}
    return Daemon("--config", folder / "rig.yaml", server=server, env=env)


def describe(daemon, server, folder):
    return {
        "commands": interface.commands(),
        "python": interface.python_api(),
        "osc": interface.osc_addresses(daemon),
        "http": interface.http_routes(daemon),
        "jack": interface.jack_ports(server),
        "ccs": interface.default_ccs(daemon),
        "outputs": interface.outputs(folder),
    }


def main():
    release = HERE / __version__
    if (stored := release / "stored").exists():
        raise SystemExit(f"{__version__} is pinned already; a release's record never changes")
    with tempfile.TemporaryDirectory() as name, JackServer() as server:
        lay_out(folder := Path(name), release / "written")
        os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
        with serve(folder, server) as daemon, Probe(server, [0]).patch() as probe:
            described = describe(daemon, server, folder)
            for count, (lesson, messages) in enumerate(LESSONS.items(), 1):
                daemon.send("learn", *lesson)
                until(lambda: daemon.ask("learn"))
                for message in messages:
                    probe.midi(*message)
                until(lambda count=count: daemon.ask("learned") == count)
            for move in MOVES.items():
                daemon.send(*move)
            daemon.send("save_as", "saved")
            daemon.receive("done")
            daemon.send("polyphony", 11)
            assert daemon.ask("polyphony") == 11
        write(folder / "init/drums/a.wav", tone(200))
        run("init", folder / "init").check_returncode()
        kept = ("presets/saved.yaml", "learned.yaml", "state/concat-server/concat.json")
        for path in (*kept, "init/rig.yaml", "init/presets/drums.yaml"):
            (stored / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(folder / path, stored / path)
    lines = [
        f" {json.dumps(topic)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
        + "\n }"
        for topic, facts in described.items()
    ]
    (release / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
