"""The real controls on a stand-in for the instrument, with a clock that the test moves."""

import asyncio
import socket
from types import SimpleNamespace

from pythonosc.osc_message import OscMessage

from concat_server.audio.shared_state import SharedState
from concat_server.config.actions import ACTIONS
from concat_server.config.groups import ONLY_MAIN
from concat_server.config.knobs import Knobs, is_mute, knob, knobs_of
from concat_server.config.mutes import FileNames
from concat_server.config.presets.answers import Taught
from concat_server.config.presets.preset import Preset
from concat_server.config.rig.rig import read_rig
from concat_server.control.osc.peers import Peer
from concat_server.control.playable import Changed, Command, PresetChanged, Step
from concat_server.daemon.front_ends import TICK_S, FrontEnds
from concat_server.engine.parameters import PARAMETERS
from concat_server.errors import ConcatError
from tests.support.osc_packets import packet

PRESETS = {
    "calm": {"grain_length": 1000.0, "fit": 0.2, "polyphony": 2},
    "storm": {"grain_length": 40.0, "fit": 1.0, "polyphony": 12},
    **{f"z{number:03}": {} for number in range(200)},
}


class Silent:
    """An instrument with no sound, which notes what is done to it."""

    def __init__(self):
        self.knobs, self.preset = Knobs(), Preset("calm")
        self.parameters = {**PARAMETERS, **knobs_of("bees", ONLY_MAIN)}
        self.layers = ["bees"]
        self.listeners, self.files, self.offsets = [], [], {}
        self.deck, self.rate, self.reports = {}, 48_000, {}
        self.file_names = FileNames(["/kit/kick.wav", "/kit/hat open.wav", "/kit/hat shut.wav"])
        self.answers, self.taught = (), Taught({}, [])
        self.sets, self.chosen, self.ran = [], [], []
        self.commands = {name: Command(*ACTIONS[name], self._runner(name)) for name in ACTIONS}

    def _runner(self, name):
        async def run(args):
            self.ran.append((name, *args))

        return run

    def preset_names(self):
        return list(PRESETS)

    def value(self, name):
        return self.knobs[name]

    asked_value, is_loading = value, False
    heading_for = property(lambda self: self.preset.name)

    mutes = property(lambda self: self.knobs.mutes)

    def knob(self, name):
        return knob(name) if is_mute(name) else self.parameters.get(name)

    async def values_of(self, which):
        knobs = Knobs().changed(PRESETS[self._name(which)])
        return {name: knobs[name] for name in self.parameters}

    def set(self, changes, complain=None, origin=None, *, is_clocked=False):
        self.sets.append(dict(changes))
        before, self.knobs = self.knobs, self.knobs.changed(changes)
        self.tell(Changed(self.knobs.since(before), origin))

    def hold(self, names):
        self.ran.append(("hold", *names))

    def modulate(self, offsets):
        self.offsets = offsets

    def choose_preset(self, which, complain=None):
        if isinstance(which, Step):
            which = ([*PRESETS].index(self.preset.name) + which.places) % len(PRESETS)
        self.preset = Preset(self._name(which))
        self.chosen.append(self.preset.name)
        self.tell(PresetChanged(self.preset.name))

    def status(self):
        takes = [args[1] for args in self.ran if args[0] == "record"]
        return {"rate": 48_000, "load": 0.1, "misfit": 0.5, "recording": takes[-1] if takes else 0}

    def tell(self, event):
        for listener in self.listeners:
            listener(event)

    def _name(self, which):
        names = dict(enumerate(PRESETS)) | {name: name for name in PRESETS}
        if which not in names:
            raise ConcatError(f"no preset {which}")
        return names[which]


class Client:
    def __init__(self, rack, port):
        self._rack, self.heard = rack, []
        self.peer = Peer("ws", "127.0.0.1", port, self._hear)

    def _hear(self, data):
        message = OscMessage(data)
        self.heard.append((message.address, *message.params))

    def send(self, address, *args):
        self.send_packet(packet(address if address[0] == "/" else f"/concat/{address}", *args))

    def send_packet(self, data):
        self._rack.act(self._rack.front_ends.router.receive, data, self.peer)

    def got(self, address):
        """The arguments of each message at `address`, since the last call."""
        address = address if address[0] == "/" else f"/concat/{address}"
        found = [message[1:] for message in self.heard if message[0] == address]
        self.heard[:] = [message for message in self.heard if message[0] != address]
        return [args[0] if len(args) == 1 else args for args in found]


class Rack:
    def __init__(self, folder, rig_text="", *, monitor=False):
        (folder / "rig.yaml").write_text(f"version: 1\n{rig_text}")
        self.now, self.sent = 1000.0, []
        self.instrument, self.shared = Silent(), SharedState()
        self._loop = asyncio.new_event_loop()
        self._loop.time = lambda: self.now
        self._failures = []
        self._loop.set_exception_handler(lambda _, context: self._failures.append(context))
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        rig, sockets = read_rig(folder / "rig.yaml"), SimpleNamespace(udp=[self._udp])
        self.front_ends = self.act(
            FrontEnds, self.instrument, self.shared, rig, sockets, monitor=monitor
        )
        self.front_ends.midi.outputs["desk"] = lambda message: self.sent.append(tuple(message))
        self.client = Client(self, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.front_ends.midi.learner.close()
        self._loop.close()
        self._udp.close()
        assert not self._failures

    def __getitem__(self, name):
        return self.instrument.value(name)

    def act(self, action, *args, seconds=0.001, **options):
        async def turn():
            result = action(*args, **options)
            self.now += seconds
            for _ in range(3):
                await asyncio.sleep(0)
            return result

        return self._loop.run_until_complete(turn())

    def midi(self, *messages, port="desk"):
        for message in messages:
            self.act(self.front_ends.midi.receive, port, bytes(message), self.now)

    def cc(self, number, *values, channel=0, port="desk"):
        self.midi(*((0xB0 | channel, number, value) for value in values), port=port)

    def wait(self, seconds=0.04):
        for _ in range(round(seconds / TICK_S)):
            self.act(self.front_ends.tick, self.now, seconds=TICK_S)

    def history(self, name):
        """Each value that the parameter has taken, without repeats."""
        values = [changes[name] for changes in self.instrument.sets if name in changes]
        return [value for n, value in enumerate(values) if n == 0 or value != values[n - 1]]
