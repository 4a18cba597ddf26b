"""The real instrument, OSC router and files, where the test says when each slow job ends.

Reading a file, analysing a corpus and each request to the audio process are jobs. The last two are
stand-ins, so that they take no time and can be made to fail.
"""

import asyncio
import math
import os
import re
import socket
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import soundfile
from pythonosc.osc_message import OscMessage

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.messages import Play, Teach
from concat_server.audio.shared_state import SharedState
from concat_server.config.presets.answers import Taught
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import read_again
from concat_server.config.rig.library_section import LibraryRig
from concat_server.config.rig.rig import Rig
from concat_server.control.osc.peers import Peer
from concat_server.corpus.build import Built
from concat_server.daemon.backstage.library import Library
from concat_server.daemon.front_ends import TICK_S, FrontEnds
from concat_server.daemon.instrument import Instrument
from concat_server.daemon.loading import loaded_corpora
from concat_server.engine.controls import Controls
from concat_server.engine.deck_plan import plan_of
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.errors import ConcatError
from tests.support.osc_packets import packet
from tests.support.signals import tone

PRESETS = {
    "first": "corpus: a.wav\n",
    "slow": "corpus: b.wav\nparams: {polyphony: 3, mix: 0.5}\n",
    "pair": "corpus: [{path: a.wav, layer: lo}, {path: c.wav, layer: hi}]\n"
    "params: {window: 1024}\n",
    "looper": "corpus: [c.wav, layer: live]\nparams: {layer/live: 0.5, stay: 0.5}\n",
    "knobs": "params: {fit: 0.6}\n",
    "wide": "params: {window: 4096, search: paper}\n",
    "broken": "corpus: gone.wav\n",
}


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__()
        self.now, self.jobs, self.failing, self.analysed = 0.0, [], set(), []

    def time(self):
        return self.now

    def is_idle(self):
        is_due = any(timer.when() <= self.now + 1e-6 for timer in self._scheduled)
        return not (self._ready or is_due)

    def run_in_executor(self, _executor, function, *args):
        self.jobs.append((ending := self.create_future(), lambda: function(*args)))
        return ending


async def _analyse(layers, analysis, _progress, **_budget):
    def built(layer):
        path = layer.samples[0].path
        is_take = path.stem.startswith("live")
        name = "take" if is_take else path.stem
        if (name, analysis.window) in loop.failing:
            raise ConcatError(f"{name} cannot be analysed at {analysis.window}")
        name += str(soundfile.info(path).frames) if is_take else ""
        loop.analysed.append((name, analysis.window))
        manifest = Path("/nowhere", f"{name}-{analysis.window}-{analysis.stereo}")
        return Built(manifest, [], [name], 1.0, {}, [])

    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(None, lambda: [*map(built, layers)])


class _Audio:
    def __init__(self):
        self.shared, self.deck = SharedState(), None

    async def ask(self, request):
        await asyncio.get_running_loop().run_in_executor(None, bool)
        self.deck = request if isinstance(request, Play) else self.deck
        return Taught({}, []) if isinstance(request, Play | Teach) else True


class Rehearsal:
    """`failing` has the pairs of a sample's name (or "take") and a window that cannot be loaded."""

    def __init__(self, folder, failing=(), set_list=()):
        self.folder, self.errors, self.answers = folder, [], []
        folder.mkdir(exist_ok=True)
        for name in "abc":
            (folder / f"{name}.wav").touch()
        for name, text in PRESETS.items():
            (folder / f"{name}.yaml").write_text(text)
        self.loop, self.audio, self._faults = _Loop(), _Audio(), []
        self.loop.set_exception_handler(lambda _, context: self._faults.append(context))
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._tasks = []
        presets = PresetFolder(folder, set_list)
        rig = Rig(library=LibraryRig(watch="off", recordings=folder / "kept"))
        device = DeviceInfo("file", 48_000, 512, "", "", 0)
        self.instrument = self.act(Instrument, self.audio, device, presets, Settings(), rig)
        self.start(self.instrument.start(presets.read("first"), {}))
        self.settle()
        self.act(self.instrument.look_ahead)
        sockets = SimpleNamespace(udp=[self._udp])
        self._front_ends = self.act(
            FrontEnds, self.instrument, self.audio.shared, rig, sockets, monitor=False
        )
        self.loop.failing = {*failing}

    def close(self):
        self.start(self.instrument.close())
        self.settle()
        self._front_ends.midi.learner.close()
        self.loop.close()
        self._udp.close()
        assert not self._faults

    def act(self, action, *args, **options):
        """Does it in the loop, and lets everything run that needs no job to end."""

        async def turn():
            result = action(*args, **options)
            self.loop.now += TICK_S
            for _ in range(20):
                await asyncio.sleep(0)
                if self.loop.is_idle():
                    break
            return result

        with mock.patch.object(loaded_corpora, "build_corpora", _analyse):
            return self.loop.run_until_complete(turn())

    def start(self, work):
        self._tasks.append(self.act(asyncio.ensure_future, work))

    def send(self, *messages):
        """In one turn of the loop, as a backlog of datagrams would come. Each is a line of text."""

        def receive():
            for path, *words in map(str.split, messages):
                if path == "take":  # Of so many frames, into the layer `live`.
                    router.receive(packet("/concat/sample", 1), peer)
                    self.audio.shared.rings["input"][0, :, 0] = tone(440, 2)[: 1 << 16]
                    self.audio.shared["captured"] += int(words[0])
                    path, words = "sample", ["0"]
                router.receive(packet(f"/concat/{path}", *map(_typed, words)), peer)

        router, peer = self._front_ends.router, Peer("ws", "127.0.0.1", 1, self._hear)
        self.act(receive)

    def cc(self, number, value):
        self.act(self._front_ends.midi.receive, "desk", bytes([0xB0, number, value]), self.loop.now)

    def clock(self, bpm, pulses):
        for _ in range(pulses):
            self.loop.now += 60 / bpm / 24 - TICK_S
            self.act(self._front_ends.midi.receive, "desk", b"\xf8", self.loop.now)

    def rename(self, name, new):
        """As the page does. Says whether it was done."""
        library = Library(self.instrument, self._front_ends, self.folder / "state.json")
        renaming = self.act(asyncio.ensure_future, library.rename(name, new))
        self.settle()
        return not renaming.exception()

    def edit(self, text):
        """Rewrites the watched preset's file, and reports it as the watcher would."""
        (watched := self.instrument.watched).path.write_text(text)
        with suppress(ConcatError):
            self.act(self.instrument.edited, read_again(watched))

    def finish(self, number=0):
        """Ends one of the jobs that are under way. Says whether there was one."""
        jobs = self.loop.jobs = [job for job in self.loop.jobs if not job[0].cancelled()]
        if not jobs:
            return False
        ending, work = jobs.pop(number % len(jobs))

        def end():
            try:
                ending.set_result(work())
            except ConcatError as error:
                ending.set_exception(error)

        self.act(end)
        return True

    def settle(self):
        while self.finish():
            pass
        assert not self.instrument.status()["loading"]
        while self._tasks:
            self._tasks.pop().result()

    def wait(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.act(lambda: self._front_ends.tick(self.loop.now))

    def __getitem__(self, name):
        return self.instrument.value(name)

    @property
    def heard(self):
        """The settings that the audio process's deck has."""
        rows, values = self.audio.shared.controls.view(Controls.dtype), {}
        for name, knob in PARAMETERS.items():
            number = rows[0][name].item()
            values[name] = (
                knob.choices[number] if knob.choices else None if math.isnan(number) else number
            )
        built = self.audio.deck.settings
        layers = [
            layer._replace(weight=row["weight"].item())
            for layer, row in zip(built.layers, rows[1:], strict=False)
        ]
        settings = Settings(**values, layers=tuple(layers))
        assert rows[0]["generation"] == self.audio.deck.generation
        assert plan_of(settings) == plan_of(built)
        return settings

    @property
    def corpora(self):
        return [manifest.name for manifest in self.audio.deck.manifests]

    def outcome(self):
        texts = {path.name: self._own(path.read_text()) for path in self.folder.glob("*.yaml")}
        return {
            "preset": self.instrument.preset.name,
            "knobs": {name: self[name] for name in self.instrument.parameters},
            "heard": self.heard,
            "corpora": self.corpora,
            "files": texts,
            "kept": sorted(soundfile.info(path).frames for path in self.folder.glob("kept/*")),
        }

    def _own(self, text):
        """With a saved take's length in place of its name, which has the time of day."""

        def length(found):
            return str(soundfile.info(self.folder / found[0]).frames)

        text = text.replace(f"{self.folder}{os.sep}", "/").replace(str(self.folder), "/")
        return re.sub(r"takes/[^']*", length, text)

    def _hear(self, data):
        message = OscMessage(data)
        heard = self.errors if message.address == "/concat/error" else self.answers
        heard.append(self._own(str(message.params[-1])))


def _typed(word):
    with suppress(ValueError):
        return float(word)
    return word
