"""What MIDI messages do: maps, notes, program change and clock; and feedback."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import mido

from concat_server.config.knobs import LAYER, plain
from concat_server.config.rig.map_targets import knob_called
from concat_server.config.rig.midi_section import MidiMap, MidiRig, default_maps, layer_maps
from concat_server.control.console import CLOCK, Console
from concat_server.control.midi.beat_clock import BeatClock
from concat_server.control.midi.cc_decoding import (
    RPN_SELECTORS,
    TOP_7,
    TOP_14,
    ChannelDecoder,
    ControlMove,
    messages_for,
    position_of,
)
from concat_server.control.midi.learn import MidiLearner
from concat_server.control.midi.parameter_binding import ParameterBinding, takes
from concat_server.control.midi.port_names import steady_name
from concat_server.control.midi.registered_parameters import RegisteredParameters
from concat_server.control.playable import Changed, Complain, Event, PresetChanged
from concat_server.control.traffic_monitor import TrafficMonitor
from concat_server.errors import ConcatError

_LENGTHS = {0x80: 3, 0x90: 3, 0xA0: 3, 0xB0: 3, 0xC0: 2, 0xD0: 2, 0xE0: 3}
_CLOCK, _ACTIVE_SENSING, _SYSTEM_RESET = 0xF8, 0xFE, 0xFF
_TRANSPORT = (0xF2, 0xFA, 0xFB, 0xFC)
_BANK_MSB, _BANK_LSB = 0, 32
_SOUND_OFF, _RESET_CONTROLLERS, _LOCAL_CONTROL, _MONO, _POLY = 120, 121, 122, 126, 127
_PEDALS = (64, 65, 66, 67, 69)
_WHEELS_AT_REST = {1: 0, 11: TOP_7}  # Modulation and expression.
_SENSING_S = 0.5  # Active sensing promises a message every 300 ms.
_LONGEST_TICK_S = 0.05  # Beyond this it was we who stalled, and not the port.


class MidiRouter:
    """`outputs` sends to each port that gets feedback. Times are the event loop's."""

    def __init__(
        self,
        console: Console,
        rig: MidiRig,
        clock: BeatClock,
        monitor: TrafficMonitor,
        complain: Complain,
    ) -> None:
        self.outputs: dict[str, Callable[[bytes], None]] = {}
        self._console, self._rig, self._clock = console, rig, clock
        self._monitor, self._complain = monitor, complain
        self._decoders: dict[tuple[str, int], ChannelDecoder] = defaultdict(ChannelDecoder)
        self._banks: dict[tuple[str, int], dict[int, int]] = defaultdict(dict)
        self._registered = RegisteredParameters(console)
        self._silent_s: dict[str, float] = {}  # Of the ports that send active sensing.
        self._ticked_s = 0.0
        self._bindings: dict[MidiMap, ParameterBinding] = {}
        self._routes: dict[tuple[str, int], list[list[ParameterBinding]]] = {}
        loop = asyncio.get_running_loop()

        def complain_from_any_thread(cause: str) -> None:
            loop.call_soon_threadsafe(complain, cause)

        self.learner = MidiLearner(rig.learned_path, self._bind, complain_from_any_thread)
        self._channels: dict[str, int] = {}  # Of the layers that name one.
        self._bind()
        self._follow_layers(PresetChanged(""))
        console.instrument.listeners.append(self._follow_layers)

    def receive(self, port: str, message: bytes, now: float) -> None:
        if not message or max(message[1:], default=0) > 127:
            return
        status = message[0]
        if status == _ACTIVE_SENSING or port in self._silent_s:
            self._silent_s[port] = 0.0
        if status == _CLOCK:  # Too many to show, and they would drown the rest.
            self._pulse(port, message, now)
        elif len(message) == _LENGTHS.get(status & 0xF0) or status in (*_TRANSPORT, _SYSTEM_RESET):
            with self._monitor.watching(lambda: f"MIDI {port}: {_describe(message)}"):
                self._guarded(self._handle, port, message, now)
            self._console.end_message()

    def tick(self, now: float) -> None:
        for (port, channel), decoder in self._decoders.items():
            for move in decoder.expire(now):
                self._guarded(self._move, move, port, channel, now)
        step_s, self._ticked_s = min(now - self._ticked_s, _LONGEST_TICK_S), now
        for port, silent_s in [*self._silent_s.items()]:
            self._silent_s[port] = silent_s + step_s
            if silent_s >= _SENSING_S:  # Its cable is out, though the interface is still there.
                self.unplugged(port, now)
        for binding in self._bindings.values():
            if binding.map.smooth_ms:
                self._guarded(binding.tick, now, self._complain)
        self.learner.tick(now)

    def send_feedback(self, now: float) -> None:
        if not self._rig.feedback or not self.outputs:
            return
        for binding in self._bindings.values():
            if binding.map.feedback and (news := binding.feedback(now)):
                move, spared = news
                for port, send in self.outputs.items():
                    is_spared = spared is not None and steady_name(port) == steady_name(spared)
                    if not is_spared and binding in self._bound(move, port, binding.channel):
                        for message in messages_for(move, binding.channel):
                            send(message)

    @property
    def rig(self) -> MidiRig:
        return self._rig

    def follow(self, rig: MidiRig) -> None:
        """For a rig whose maps or ports have been changed."""
        self._rig = rig
        self._bind()

    def refresh(self) -> None:
        """Has every position sent again, for a controller that has just come."""
        for binding in self._bindings.values():
            binding.forget_shown()

    def unplugged(self, port: str, now: float) -> None:
        """Lets go of whatever it was holding down, since no release will come."""
        self._silent_s.pop(port, None)
        self._clock.forget(port)
        for channel in range(16):
            self._guarded(self._let_go, port, channel, now)
            self._guarded(self._spring_back, port, channel, now)
            self._decoders.pop((port, channel), None)

    def _guarded(self, action: Callable[..., None], *args: object) -> None:
        try:
            action(*args)
        except ConcatError as error:
            self._complain(f"MIDI: {error}")

    def _follow_layers(self, event: Event) -> None:
        is_moved = isinstance(event, Changed) and "midi_channel" in map(plain, event.values)
        if is_moved or isinstance(event, PresetChanged):
            instrument = self._console.instrument
            named = {x: instrument.value(f"{LAYER}{x}/midi_channel") for x in instrument.layers}
            if (channels := {x: int(n) for x, n in named.items() if n}) != self._channels:
                self._channels = channels
                self._bind()

    def _bind(self) -> None:
        """A learned map hides the rig file's for the same control, and both hide a default."""
        scope = self._rig.default_ccs
        own = [x for pair in self._channels.items() if scope for x in layer_maps(scope, *pair)]
        tiers = (self.learner.maps, self._rig.map, own, default_maps(scope) if scope else ())
        before, self._bindings, self._routes = self._bindings, {}, {}
        for rank, maps in enumerate(tiers):
            for mapped in dict.fromkeys(maps):
                binding = self._bindings.get(mapped) or before.get(mapped)
                binding = binding or ParameterBinding(
                    mapped, self._console, pickup=self._rig.pickup
                )
                self._bindings[mapped] = binding
                sources = [(mapped.kind, mapped.number)]
                if mapped.kind == "cc14":  # Its halves are not also plain controllers.
                    sources += [("cc", mapped.number), ("cc", mapped.number + 32)]
                for source in sources:
                    self._routes.setdefault(source, [[] for _ in tiers])[rank].append(binding)

    def _bound(self, move: ControlMove, port: str, channel: int) -> Sequence[ParameterBinding]:
        for tier in self._routes.get((move.kind, move.number), ()):
            if found := [binding for binding in tier if takes(binding.map.scope, port, channel)]:
                return found
        return ()

    def _pulse(self, port: str, message: bytes, now: float) -> None:
        if takes(self._rig.clock, port):
            tempo = float(self._console.value("tempo") or 0)
            if heard := self._clock.receive(port, message, now, tempo):
                self._console.set("tempo", self._console.knob("tempo").coerce(heard), CLOCK)

    def _handle(self, port: str, message: bytes, now: float) -> None:
        kind, channel, data = message[0] & 0xF0, message[0] & 0x0F, message[1:]
        moves: list[ControlMove] = []
        if message[0] == _SYSTEM_RESET:
            self.unplugged(port, now)
            for sender in ((port, number) for number in range(16)):
                self._banks.pop(sender, None)
                self._registered.forget(sender)
        elif kind == 0xF0:
            self._pulse(port, message, now)
            self._monitor.note("transport")
        elif kind in (0x80, 0x90):
            moves = [ControlMove("note", data[0], data[1] if kind == 0x90 else 0)]
        elif kind == 0xA0:
            moves = [ControlMove("poly_aftertouch", data[0], data[1])]
        elif kind == 0xD0:
            moves = [ControlMove("aftertouch", 0, data[0])]
        elif kind == 0xE0:
            moves = [ControlMove("bend", 0, data[1] << 7 | data[0], TOP_14)]
        elif kind == 0xC0:
            self._program(port, channel, data[0])
        elif data[0] < _SOUND_OFF:
            moves = self._decoders[port, channel].control(data[0], data[1], now)
            if data[0] in RPN_SELECTORS and self._bound(
                ControlMove("cc", data[0], 0), port, channel
            ):
                self._decoders[port, channel].deselect()  # It is a plain knob here.
        else:
            self._set_mode(port, channel, data[0], data[1], now)
        for move in moves:
            self._guarded(self._move, move, port, channel, now)

    def _move(self, move: ControlMove, port: str, channel: int, now: float) -> None:
        sender, keyboard = (port, channel), self._console.keyboard
        if move.kind == "note" and not move.value:  # Even if it was mapped while it was down.
            keyboard.release(sender, move.number)
        if move.kind.startswith("rpn"):
            if takes(self._rig.notes, port, channel):
                self._registered.edit(sender, move)
                self._monitor.note(f"RPN {move.number}")
        elif self.learner.hears(move, port, channel, now):
            self._monitor.note(f"learning {self.learner.target}")
        elif bindings := self._bound(move, port, channel):
            for binding in bindings:
                is_whole = binding.map.kind == move.kind
                if is_whole and not binding.receive(move, port, channel, now, self._complain):
                    self._monitor.note("an echo of feedback")
        elif move.kind == "cc" and move.number in (_BANK_MSB, _BANK_LSB):
            self._banks[sender][move.number] = move.value
            self._monitor.note("bank select")
        elif move.kind == "note" and takes(self._rig.notes, port, channel):
            if move.value:
                keyboard.press(sender, move.number, move.number, move.value / 127)
            self._monitor.note("note on" if move.value else "note off")
        elif move.kind == "bend" and takes(self._rig.notes, port, channel):
            keyboard.bend(sender, 2 * position_of(move.value, move.top, centred=True) - 1)
            self._monitor.note("bend")
        elif move.kind.endswith("aftertouch") and takes(self._rig.notes, port, channel):
            keyboard.lean(
                sender, None if move.kind == "aftertouch" else move.number, move.value / 127
            )
            self._monitor.note("pressure")

    def _program(self, port: str, channel: int, program: int) -> None:
        if takes(self._rig.program_change, port, channel):
            halves = self._banks[port, channel]
            msb, lsb = halves.get(_BANK_MSB, 0), halves.get(_BANK_LSB, 0)
            # Most gear counts its banks on one of the two controllers alone.
            bank = msb << 7 | lsb if lsb else msb
            # Keyboards send the banks of their own sounds, such as General MIDI 2's 121.
            first = 128 * bank if 128 * bank < len(self._console.list_presets()) else 0
            self._console.choose_preset(first + program)

    def _set_mode(self, port: str, channel: int, mode: int, value: int, now: float) -> None:
        """Each channel is an instrument of its own, so omni on and off only end its notes."""
        keyboard = self._console.keyboard
        if mode == _RESET_CONTROLLERS:
            self._spring_back(port, channel, now)
            self._decoders[port, channel].deselect()
            for number, rest in _WHEELS_AT_REST.items():
                self._return(port, channel, now, rest, partial(_is_controller, number))
            self._monitor.note("controllers reset")
        elif mode != _LOCAL_CONTROL:
            self._let_go(port, channel, now)
        if mode == _SOUND_OFF:
            keyboard.release_all((port, channel), cut=True)
        elif mode in (_MONO, _POLY):
            # Mono names how many channels it means, from this one up; 0 is all of them.
            count = 1 if mode == _POLY else value or 16
            for other in range(channel, min(channel + count, 16)):
                keyboard.release_all((port, other))
                keyboard.set_up((port, other), is_mono=mode == _MONO)

    def _let_go(self, port: str, channel: int, now: float) -> None:
        self._console.keyboard.release_all((port, channel))
        self._return(port, channel, now, 0, _is_key)
        self._monitor.note("all notes off")

    def _spring_back(self, port: str, channel: int, now: float) -> None:
        self._console.keyboard.set_up((port, channel), bend=0.0, pressure=0.0)
        self._return(port, channel, now, 0, _is_pressed)
        self._return(port, channel, now, 64, lambda mapped: mapped.kind == "bend")

    def _return(
        self, port: str, channel: int, now: float, rest: int, which: Callable[[MidiMap], bool]
    ) -> None:
        """Puts back, to a 7-bit value, those controls that this channel was the last to move."""
        for mapped, binding in self._bindings.items():
            is_ours = which(mapped) and binding.heard == (port, channel) and not mapped.relative
            if is_ours and binding.last_value not in (None, rest, rest << 7):
                binding.forget_sent()
                move = ControlMove(mapped.kind, mapped.number, rest)
                binding.receive(move, port, channel, now, self._complain)


def _is_controller(number: int, mapped: MidiMap) -> bool:
    return mapped.kind in ("cc", "cc14") and mapped.number == number


def _is_key(mapped: MidiMap) -> bool:
    return mapped.kind == "note" or any(target.name == "note/gate" for target in mapped.targets)


def _is_pressed(mapped: MidiMap) -> bool:
    """A pedal or a pressure. Knob boxes use most pedals' numbers too, so the target decides."""
    is_switch = all(
        not (knob := knob_called(target.name)) or knob.kind == "switch" for target in mapped.targets
    )
    is_pedal = (
        mapped.kind == "cc" and mapped.number in _PEDALS and (is_switch or mapped.number == 64)
    )
    return is_pedal or mapped.kind in ("aftertouch", "poly_aftertouch")


def _describe(message: bytes) -> str:
    try:
        fields = mido.Message.from_bytes(message).dict()
    except ValueError:
        return message.hex(" ")
    if "channel" in fields:
        fields = {"channel": fields.pop("channel") + 1, **fields}
    values = (f"{name}={value}" for name, value in fields.items() if name not in ("type", "time"))
    return " ".join([fields["type"], *values])
