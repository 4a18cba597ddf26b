"""Follows a page of the manual as a new user would. Run as a script, it says what was heard.

Absent hardware is a JACK client of its name, which PortAudio lists as a device.
"""

import glob
import json
import os
import re
import shlex
import shutil
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path

import mido
import numpy as np
import soundfile

from tests.support.command import command
from tests.support.daemon import Daemon, run
from tests.support.duo import hits
from tests.support.jack import JackServer, Probe
from tests.support.signals import RATE, noise, rms, scale, sine, struck, tone, write
from tests.support.waiting import until

DOCS = Path(__file__).resolve().parents[2] / "docs"
# What is played into it, and the ports by which that goes in and comes back.
TASKS = {
    "ableton": (tone(330), "BlackHole 16ch:capture_1", "BlackHole 16ch:playback_3"),
    "singing": (tone(330), "concat:in_1", "concat:out_1"),
    "drums": (hits(0.5, 0.1)[:, 0], "concat:in_1", "concat:out_1"),
    "keys": (np.zeros(9), "concat:in_1", "concat:out_1"),
    "pi": (tone(330), "USB Audio:capture_1", "USB Audio:playback_1"),
    "band": (tone(330), "concat:singer_in_1", "concat:vox_out_1"),
    "delivering": None,
}
# So that they are quick, and change nothing outside the test's folder.
FLAGS = {"doctor": ["--quick"], "bench": ["--seconds", 1], "service": ["--print"]}
# They install, or are for a Pi's own system. scripts/check-install and scripts/guest run those.
NOT_HERE = ("cd", "scripts/setup", "source", "sudo", "systemctl", "journalctl", "echo")


def blocks_of(page):
    """Each one's language, its text, and the file that the words before it call it."""
    text, end = page.read_text(encoding="utf-8"), 0
    for found in re.finditer(r"^ *```(\w+)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
        named = re.findall(r"(?:called|save it as)\s`(.+?)`", text[end : found.start()])
        yield found[1], textwrap.dedent(found[2]), named[-1] if named else None
        end = found.end()


def furnish(home):
    """What the pages take the reader to have."""
    for name in ("Samples/bees/a.wav", "set/bees/a.wav", "song.wav"):
        write(home / name, scale(semitones=9))
    write(home / "Samples/drums/kick.wav", struck(noise(0.3), 0.05))
    write(home / "Samples/bell.wav", struck(sine(440, 1), 0.3))
    notes = [mido.Message("note_on", note=72, time=9), mido.Message("note_off", note=72, time=400)]
    mido.MidiFile(tracks=[mido.MidiTrack(notes)]).save(home / "song.mid")


def card(server, name):
    import jack

    client = jack.Client(name, servername=server.name, no_start_server=True)
    for number in range(1, 5):
        client.inports.register(f"playback_{number}")
        client.outports.register(f"capture_{number}")
    client.set_process_callback(lambda _: None)  # JACK would wait on a client that has none.
    return client


def follow(task, home):
    """Gives the level of each sound that it leads to."""
    levels, daemon = {}, None
    with ExitStack() as parts:
        if TASKS[task]:
            sound, way_in, way_out = TASKS[task]
            server = parts.enter_context(
                JackServer(RATE if task != "pi" else 48_000, 256, channels=6)
            )
            if not way_in.startswith("concat"):
                parts.enter_context(card(server, way_in.partition(":")[0]))
        for language, text, name in blocks_of(DOCS / f"{task}.md"):
            if name:
                (home / name).write_text(text)
            for line in text.splitlines() if language == "sh" else ():
                program, *words = (os.path.expanduser(x) for x in shlex.split(line, comments=True))
                words = [match for x in words for match in (glob.glob(x) if "*" in x else [x])]
                if program == "cp":
                    shutil.copy(*words)
                elif program == "nano":  # The edit that the page asks for.
                    Path(*words).write_text(
                        Path(*words).read_text().replace("# presets:", "presets:")
                    )
                elif program != "concat-server":
                    assert program in NOT_HERE, line
                elif words[0] == "serve":
                    daemon = parts.enter_context(Daemon(*words[1:], server=server))
                    levels[line] = heard(server, sound, way_in, way_out)
                else:
                    more = (
                        ["--osc-port", daemon.port]
                        if words[0] == "send"
                        else FLAGS.get(words[0], [])
                    )
                    if words[0] in ("doctor", "devices"):  # They load the audio libraries.
                        result = run(*words, *more, env=os.environ | server.env)
                    else:
                        result = command(*words, *more)
                    assert result.returncode == 0, (line, result.stdout, result.stderr)
                    if words[0] == "render":
                        levels[line] = rms(soundfile.read(words[2])[0])
    return levels


def heard(server, sound, way_in, way_out):
    ours = way_in.startswith("concat")
    with Probe(server, sound, audio_ports=[way_in] * ours) as probe:
        if not ours:  # In place of the card's own ports.
            (way_in,), (way_out,) = map(server.peers, (way_in, way_out))
            probe.player.connect(f"{probe.player.name}:out", way_in)
        probe.player.connect(way_out, f"{probe.recorder.name}:left")
        if not sound.any():
            probe.player.connect(probe.midi_out, "concat:midi_in")

        def level():
            probe.midi_at_once((0x80, 72, 0), (0x90, 72, 100))
            return rms(probe.record(0.5)[1])

        return until(lambda: (now := level()) > 0.01 and now, "the sound")


if __name__ == "__main__":
    os.chdir(home := Path(os.environ["HOME"]))
    print(json.dumps(follow(sys.argv[1], home)))
