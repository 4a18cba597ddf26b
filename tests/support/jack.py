"""A real jackd, and clients that play and record the daemon."""

import ctypes
import os
import subprocess
import sys
import uuid

import numpy as np
import pytest

from tests.support.processes import stop
from tests.support.systems import IS_WINDOWS
from tests.support.waiting import until

_NEW_MOUNTS, _PRIVATE_TREE = 0x20000, 0x44000


def keep_jack_apart():
    """Gives this process and its children a /dev/shm of their own, where JACK has its sockets."""
    if sys.platform != "linux" or (libc := ctypes.CDLL(None)).unshare(_NEW_MOUNTS):
        return False
    is_private = not libc.mount(None, b"/", None, _PRIVATE_TREE, None)
    return is_private and not libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", 0, None)


class JackServer:
    """A jackd on the dummy driver. A patient one waits for late clients instead of skipping."""

    def __init__(self, rate=48_000, block=512, *, patient=True, name=None, channels=2):
        if IS_WINDOWS:
            pytest.skip("it needs JACK")
        self.name, self.rate, self.block = name or f"t{uuid.uuid4().hex[:8]}", rate, block
        self.env = {"JACK_DEFAULT_SERVER": self.name, "JACK_NO_AUDIO_RESERVATION": "1"}
        self._options = ["-S", "-t", "2000"] if patient else []
        self._options += ["-d", "dummy", f"-C{channels}", f"-P{channels}"]
        self.start()

    def start(self):
        """Again, too, once it has been stopped."""
        env = {**os.environ, **self.env}
        words = ["jackd", "-n", self.name, "-R", *self._options]
        words += [f"-r{self.rate}", f"-p{self.block}"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(words, env=env, **quiet)
        until(lambda: subprocess.run(["jack_lsp"], env=env, **quiet).returncode == 0, "jackd")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if stop(self.process) < 0:
            # A killed jackd keeps one of the machine's eight places until its name is used again.
            self.start()
            stop(self.process)

    def tool(self, *words):
        """What one of JACK's own commands prints."""
        env = {**os.environ, **self.env}
        return subprocess.run(words, env=env, capture_output=True, text=True, timeout=60).stdout

    def peers(self, port):
        return [line.strip() for line in self.tool("jack_lsp", "-c", port).splitlines()[1:]]

    def client(self, name):
        import jack

        # jackd names a client's socket without the server's name, so names must not recur.
        name = f"{name}-{uuid.uuid4().hex[:6]}"
        return jack.Client(name, servername=self.name, no_start_server=True)


class Probe:
    """JACK clients on both sides of the daemon: one plays into it, one records what comes out."""

    def __init__(self, server, sound, *, audio_ports=("concat:in_1", "concat:in_2")):
        self.sound = np.asarray(sound, np.float32)
        self._played, self._midi, self._tape = 0, [], []
        self.player, self.recorder = server.client("player"), server.client("recorder")
        self._out = self.player.outports.register("out")
        self.midi_out = self.player.midi_outports.register("midi")
        self.midi_in, self.midi_heard = self.recorder.midi_inports.register("midi"), []
        self._ins = [self.recorder.inports.register(name) for name in ("sent", "left", "right")]
        self.player.set_process_callback(self._play)
        self.recorder.set_process_callback(self._record)
        self.player.activate()
        self.recorder.activate()
        for port in (self._ins[0], *audio_ports):
            self.player.connect(self._out, port)

    def patch(self):
        self.player.connect(self.midi_out, "concat:midi_in")
        self.player.connect("concat:midi_out", self.midi_in)
        self.player.connect("concat:out_1", self._ins[1])
        self.player.connect("concat:out_2", self._ins[2])
        return self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.player.close()
        self.recorder.close()

    def midi(self, *message):
        self.midi_at_once(message)

    def midi_at_once(self, *messages):
        """In one period."""
        self._midi.extend([bytes(message) for message in messages])

    def record(self, seconds):
        """(sent, left, right) for the next `seconds`."""
        self._tape = tape = []
        blocks = int(seconds * self.player.samplerate / self.player.blocksize) + 1
        until(lambda: len(tape) >= blocks, "the recording")
        return np.concatenate(tape[:blocks], axis=1)

    def _play(self, frames):
        at = np.arange(self._played, self._played + frames)
        self._out.get_array()[:] = self.sound.take(at, mode="wrap")
        self._played = (self._played + frames) % len(self.sound)
        self.midi_out.clear_buffer()
        for _ in range(min(len(self._midi), 100)):
            self.midi_out.write_midi_event(0, self._midi.pop(0))

    def _record(self, _frames):
        self.midi_heard += [tuple(bytes(data)) for _, data in self.midi_in.incoming_midi_events()]
        if len(self._tape) < 20_000:
            self._tape.append(np.stack([port.get_array() for port in self._ins]))
