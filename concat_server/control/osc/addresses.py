"""Every address under /concat. The router, feedback, OSCQuery and the reference all read this."""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from concat_server.config.knobs import LAYER
from concat_server.config.presets.modulation import is_live
from concat_server.config.rig.map_targets import BUTTONS, GESTURES
from concat_server.control.console import Console, is_trigger
from concat_server.control.mapped_control import is_gate
from concat_server.control.meters import Meters
from concat_server.control.midi.learn import describe
from concat_server.control.midi.router import MidiRouter
from concat_server.control.osc.feedback import Feedback
from concat_server.control.osc.methods import (
    ROOT,
    Args,
    Method,
    counted,
    is_press,
    number,
    without_button,
)
from concat_server.control.osc.peers import Caller
from concat_server.engine.dsp.note_encoding import MIDI_CHANNELS
from concat_server.engine.parameters import OF_A_LAYER, Parameter, Value
from concat_server.errors import ConcatError, suggestion

Entries = Iterator[tuple[str, Method]]
STATUS = {
    "state": "`running`; `waiting` for a device; or `stalled`, `recovering` or `failing`",
    "cause": "Why it is not running",
    "recoveries": "Times that the sound has stopped and been brought back",
    "effort": "The share of the particles in use; under 1 in an overload",
    "coasted": "Hops that were too late to search, and continued the sounding grains",
    "drift_ppm": "How much faster the input device's clock runs than the output's",
    "clipped": "Samples of input that came in at full scale, on either side",
    "input_silent": "1 once the input has been digital silence for 5 s",
    "lone_input_channel": "The channel to give as `input_channels`, once only one side has had "
    "sound for 3 s; otherwise 0",
    "headroom_needed_ms": "The `headroom_ms` that would have spared the latest dropouts",
    "burst": "The most frames that the device asks for at once",
    "real_time": "1 if both the engine and the device's callback have real-time priority",
    "real_time_engine": "1 if the engine has it",
    "real_time_callback": "1 if the callback has it; outside Linux, the system sees to that",
    "memory_locked": "1 if the audio process is locked in memory",
    "loading": "1 while a preset or a rebuild is on its way in",
    "progress": "How far that load has got, from 0 to 1",
    "dropouts": "Blocks that the engine did not have ready",
    "xruns": "Blocks that the backend missed",
    "load": "The share of real time that the engine takes",
    "misfit": "How far the grains are from the target; 0 is a perfect match",
    "latency_ms": "From input to output",
    "device_latency_ms": "What the device says that it adds",
    "rate": "The sample rate, in Hz",
    "block": "The device's block, in frames",
    "backend": "`jack`, `portaudio` or `file`",
    "files": "Files in the sounding corpus",
    "skipped": "Files that could not be used",
    "memory_mb": "Memory that loaded corpora take",
    "preloaded": "Neighbouring presets that are ready to swap to",
    "silence": "Why nothing is to be heard, if that is so",
    "silent_by": "The same in a word: `panic`, `master`, `output_gain`, `mutes`, `layers`, "
    "`rolling`, `freeze`, `gate`, `note_blend`, `input_gain`, `input`, `one_shot`, `quantise` or "
    "`corpus`",
    "undo": "What `undo` would take back; empty if there is nothing",
    "redo": "The same for `redo`",
    "file_changes": "Counts changes to presets, takes and the rig file, so that lists can follow",
    "unsaved": "1 if knobs, mutes, takes or answers differ from the sounding preset's file",
    "midi_inputs": "MIDI inputs that are open, counting JACK's and the virtual one",
    "link_peers": "Others in the Ableton Link session, or -1 with Link off",
    "sampling": "1 while the input is being sampled",
    "teaching": "The pattern that is being taught, if any",
    "hits": "Hits found in the input so far, with `one_shot` or while teaching",
    "answer": "The answer that the last hit went to; empty if it was like none",
    "audition": "The file that is being auditioned, if any",
    "recording": "1 while the output is being recorded",
}
_NORM = Parameter("norm", 0.0, "")
_SENDER = "osc"
_A_NUMBER, _A_FILE = "[SECONDS", ("FILE", "[FILE")
_MOST_RULES_SHOWN = 50  # More might not fit in a packet.
_LOWEST_PORT = 1024  # Below this are the system's services, and a button's 0 and 1.


class Addresses:
    def __init__(
        self, console: Console, feedback: Feedback, meters: Meters, midi: MidiRouter
    ) -> None:
        self._console, self._feedback, self._meters, self._midi = console, feedback, meters, midi
        self._instrument = console.instrument
        self._known: dict[Parameter, list[tuple[str, Method]]] = {}  # There may be thousands.

    def build(self) -> dict[str, Method]:
        """The table for the sounding preset, whose layers are part of it."""
        knobs = [*self._instrument.parameters.values(), *GESTURES.values()]
        self._known = {x: self._known.get(x) or _with_leaves([*self.of_knob(x)]) for x in knobs}
        entries = [entry for some in self._known.values() for entry in some]
        entries += _with_leaves([*self.fixed(), *self._of_commands(), *self._of_status()])
        return {f"{ROOT}/{path}": method for path, method in entries}

    def fixed(self) -> Entries:
        """Those that do not come from a table."""
        console, learner, meters = self._console, self._midi.learner, self._meters
        yield "preset", Method(
            "Swaps preset, by name or by number from 0. Asked, names the one that is sounding",
            "NAME|N", "s", lambda: [self._instrument.preset.name], self._preset, news="differs",
            choices=lambda: console.preset_names,
        )  # fmt: skip
        yield "preset/index", Method(
            "The same by number; -1 if the sounding preset is not on the list",
            "N", "i", self._preset_index, self._preset, news="differs",
        )  # fmt: skip
        yield "presets", Method(
            "The presets' names, in order", "NAME...", "s",
            lambda: console.preset_names or [""], news="differs",
        )  # fmt: skip
        yield "layers", Method(
            "The sounding preset's layers", "NAME...", "s",
            lambda: self._instrument.layers or [""], news="differs",
        )  # fmt: skip
        yield "focus", Method(
            "For this subscriber alone, the parameters' addresses become that layer's, both ways. "
            "With an empty name they are the preset's again", "LAYER", "s", write=self._focus,
        )  # fmt: skip
        yield "focus/index", Method(
            "The same by number, from 1. The whole preset is 0", "N", "i", write=self._focus
        )  # fmt: skip
        yield "focus/auto", Method(
            "Has the layer in focus follow the preset in everything", write=self._follow_preset
        )  # fmt: skip
        for name, meaning in BUTTONS.items():
            yield name, Method(meaning, write=partial(self._push, name))
        for kind, listed, does in (
            ("mute", "muted", "silences the files that match a name or a pattern"),
            ("solo", "soloed", "plays only the files that match, and others that are soloed"),
        ):
            yield kind, Method(
                f"1 {does}; 0 undoes that", "FILE 1|0", "si", write=partial(self._mute, kind)
            )  # fmt: skip
            yield listed, Method(
                f"How many {kind} rules there are, then each one's pattern and 1 or 0",
                "COUNT FILE 1|0...", "i", partial(self._rules, kind), news="differs",
            )  # fmt: skip
        yield "answers", Method(
            "How many answers there are, then each one's pattern, the hits that it has as examples "
            "and its note or -1", "COUNT FILE HITS NOTE...", "i", self._answers, news="differs",
        )  # fmt: skip
        yield "hold", Method(
            "Says that a hand still rests on NAME, so its next move is no new step for `undo`",
            "NAME", "s", write=self._hold,
        )  # fmt: skip
        yield "morph/presets", Method(
            "Chooses the two presets that `morph` moves between", "FROM TO", "ss",
            lambda: console.morph_presets or ["", ""], self._morph_presets, news="differs",
        )  # fmt: skip
        yield "note", Method(
            "Plays a note. PITCH is a MIDI note number and may be fractional. VELOCITY is 0 to "
            "127, or a float up to 1; 0 releases it. With a CHANNEL it goes where that MIDI "
            "channel's notes do", "PITCH VELOCITY [CHANNEL]", "fi", write=self._note,
        )  # fmt: skip
        yield "note/held", Method(
            "How many notes are down, then their pitches", "COUNT PITCH...", "i",
            lambda: [len(held := console.keyboard.held), *map(float, held)], news="differs",
        )  # fmt: skip
        yield "learn", Method(
            "Binds NAME to the next MIDI control that moves; CODING is for a relative encoder. "
            "Asked, names what is being learned", "NAME [CODING]", "s",
            lambda: [learner.target], self._learn, news="differs",
        )  # fmt: skip
        yield "learn/cancel", Method("Stops learning", write=_button(learner.cancel))
        yield "learn/forget", Method(
            "Drops what was learned for NAME", "NAME", "s", write=self._forget
        )  # fmt: skip
        yield "learned", Method(
            "How many maps are learned, then each one's parameter and control",
            "COUNT NAME CONTROL...", "i", self._learned, news="differs",
        )  # fmt: skip
        yield "midi/refresh", Method(
            "Sends every mapped position to the MIDI outputs again",
            write=_button(self._midi.refresh),
        )  # fmt: skip
        yield "subscribe", Method(
            "Sends the present state, then changes and meters, to PORT on the sender's host",
            "[PORT]", "i", write=partial(self._subscription, self._feedback.subscribe),
        )  # fmt: skip
        yield "unsubscribe", Method(
            "Ends that", "[PORT]", "i",
            write=partial(self._subscription, self._feedback.unsubscribe),
        )  # fmt: skip
        for path, ring, what in (
            ("input", "target", "input and notes"),
            ("output", "output", "output"),
        ):
            yield f"meter/{path}", Method(
                f"The level of the {what}; of several, the loudest", "RMS_DB PEAK_DB", "ff",
                partial(meters.levels_db, ring), news="meter",
            )  # fmt: skip
        for field in ("load", "misfit"):
            read = partial(self._read_status, field)
            yield f"meter/{field}", Method(STATUS[field], "VALUE", "f", read, news="meter")
        yield "meter/layers", Method(
            "How many layers there are, then each one's name, the level that it hears, and the "
            "level and peak that it plays", "COUNT NAME IN_DB RMS_DB PEAK_DB...", "i",
            meters.layers, news="meter",
        )  # fmt: skip
        yield "meter/grains", Method(
            "How many grains sound, then each one's file name, place in it and level",
            "COUNT FILE SECONDS DB...", "i", meters.grains, news="meter",
        )  # fmt: skip
        yield "done", Method("From the server: a command has finished", "COMMAND TEXT", "ss")
        yield "error", Method(
            "From the server, to whoever caused it and to subscribers", "TEXT", "s"
        )  # fmt: skip

    def of_knob(self, knob: Parameter) -> Entries:
        console, name = self._console, knob.name
        if is_trigger(knob):
            yield name, Method(knob.help, write=_button(partial(console.press, knob)))
            return

        def write(convert: Callable[[Any], Any], args: Args, caller: Caller) -> None:
            value = convert(counted(args, caller, 1)[0])
            console.set(name, value, caller, partial(self._feedback.complain_later, caller.peer))

        def read(value_of: Callable[[str], Value]) -> Args:
            value = value_of(name)
            return ["auto" if value is None else float(value) if tag == "f" else value]

        def glide(args: Args, caller: Caller) -> None:
            value, duration_ms = counted(args, caller, 2)
            console.glide(knob, knob.coerce(value), number(duration_ms, caller))

        is_text = knob.choices and isinstance(knob.choices[0], str)
        tag = "f" if knob.kind == "number" else "s" if is_text else "i"
        plain = Method(
            knob.help, "VALUE", tag, partial(read, console.own_value), partial(write, knob.coerce),
            knob, "moved", name, True, read_in_effect=partial(read, console.value),
        )  # fmt: skip
        yield name, plain
        yield f"{name}/norm", replace(
            plain, help=f"{name} along its travel", types="f", knob=_NORM, read_in_effect=None,
            read=lambda: [float(knob.to_norm(console.value(name)))],
            write=partial(write, knob.from_norm),
        )  # fmt: skip
        if is_live(knob):
            yield f"{name}/glide", Method(
                f"Moves {name} to a value over so many ms", "VALUE MS", f"{tag}f",
                write=glide, knob=knob, by_pattern=True,
            )  # fmt: skip

    def _of_commands(self) -> Entries:
        for name, command in self._instrument.commands.items():
            takes = command.arguments
            types = "i" if is_gate(takes) else "s" if takes[:1].isalpha() else ""
            types = "f" if takes.startswith(_A_NUMBER) else types
            types = "si" if takes.startswith("FILE") else "s" if "FILE" in takes else types
            yield name, Method(command.help, takes, types, write=partial(self._run, name, takes))

    def _of_status(self) -> Entries:
        for field, value in self._instrument.status().items():
            tag = "s" if isinstance(value, str) else "f" if isinstance(value, float) else "i"
            read = partial(self._read_status, field)
            yield (
                f"status/{field}",
                Method(STATUS.get(field, field), "VALUE", tag, read, news="differs"),
            )

    def _read_status(self, field: str) -> Args:
        value = self._feedback.status().get(field, "")
        return [0.0 if isinstance(value, float) and not math.isfinite(value) else value]

    def _run(self, name: str, takes: str, args: Args, caller: Caller) -> None:
        given: Args | None = args
        if takes.startswith(_A_NUMBER):
            given = None if args and args[0] == 0 else args  # A button is let go.
        elif takes.startswith(_A_FILE):
            pass  # What follows the name is no button's state.
        elif takes[:1].isalpha() and len(args) == 1 and isinstance(args[0], int) and args[0] > 1:
            given = [str(args[0])]  # Max turns a name such as 808 into a number.
        elif not is_gate(takes):
            given = without_button(args)
        if given is not None:
            complain = partial(self._feedback.complain, caller.peer)
            self._console.run(
                name, given, complain, partial(self._feedback.done, caller.peer, name)
            )

    def _which_preset(self, arg: object) -> str | int:
        names = self._console.list_presets()
        if isinstance(arg, str):
            return int(arg) if arg.isdecimal() and len(arg) < 9 and arg not in names else arg
        if not isinstance(arg, int | float) or not math.isfinite(arg):
            raise ConcatError(f"a preset is chosen by name or number, not by '{arg}'")
        index = round(arg)
        return str(index) if index >= len(names) and str(index) in names else index

    def _preset(self, args: Args, caller: Caller) -> None:
        # A button that carries the name puts its state after it.
        if (given := without_button(args) if len(args) == 2 else args) is not None:
            which = self._which_preset(counted(given, caller, 1)[0])
            self._console.choose_preset(which, partial(self._feedback.complain_later, caller.peer))

    def _preset_index(self) -> Args:
        names, sounding = self._console.preset_names, self._instrument.preset.name
        return [names.index(sounding) if sounding in names else -1]

    def _push(self, name: str, args: Args, caller: Caller) -> None:
        if is_press(args, caller):
            self._console.push(name, partial(self._feedback.complain_later, caller.peer))

    def _mute(self, kind: str, args: Args, caller: Caller) -> None:
        pattern, *state = counted(args, caller, 1, 2)
        # Max turns a name such as 808 into a number.
        knob = self._console.knob(f"{kind}/{pattern}")
        self._console.set(knob.name, knob.coerce(next(iter(state), 1)), caller)

    def _hold(self, args: Args, caller: Caller) -> None:
        name, layer = str(counted(args, caller, 1)[0]), self._feedback.focus_of(caller.peer)
        self._console.hold(f"{LAYER}{layer}/{name}" if layer and name in OF_A_LAYER else name)

    def _focus(self, args: Args, caller: Caller) -> None:
        layers, feedback = ["", *self._instrument.layers], self._feedback
        address = caller.address.removesuffix("/value")
        now = feedback.focus_news(feedback.focus_of(caller.peer))[address]
        if not args:
            return feedback.answer(caller.peer, caller.address, now)
        which = counted(args, caller, 1)[0]
        if address.endswith("/index"):
            if not 0 <= (place := round(number(which, caller))) < len(layers):
                feedback.answer(caller.peer, address, now)  # So that its menu goes back.
                raise ConcatError(f"there is no layer {place}: this preset has {len(layers) - 1}")
            which = layers[place]
        if (name := str(which)) not in layers:  # Max turns a name such as 808 into a number.
            raise ConcatError(f"no layer '{name}' in this corpus{suggestion(name, layers[1:])}")
        feedback.focus(caller.peer, name)

    def _follow_preset(self, args: Args, caller: Caller) -> None:
        if is_press(args, caller) and (layer := self._feedback.focus_of(caller.peer)):
            for name in (f"{LAYER}{layer}/{own}" for own in OF_A_LAYER if own != "reset"):
                if self._console.own_value(name) is not None:
                    self._console.set(name, None)

    def _rules(self, kind: str) -> Args:
        rules = getattr(self._instrument.mutes, kind)
        shown = rules[-_MOST_RULES_SHOWN:]
        return [len(rules), *(field for text, is_on in shown for field in (text, int(is_on)))]

    def _answers(self) -> Args:
        answers, hits = self._instrument.answers, self._instrument.taught.hits
        rows = [
            (
                x.play,
                sum(hits.get((x.play, one.id), 0) for one in x.examples),
                -1 if x.note is None else x.note,
            )
            for x in answers
        ]
        return [len(rows), *(field for row in rows for field in row)]

    def _morph_presets(self, args: Args, caller: Caller) -> None:
        if list(counted(args, caller, 2)) != ["", ""]:
            start, end = map(self._which_preset, args)
            self._console.choose_morph(start, end, partial(self._feedback.complain, caller.peer))

    def _note(self, args: Args, caller: Caller) -> None:
        pitch, velocity, *channel = (number(arg, caller) for arg in counted(args, caller, 2, 3))
        if channel and not 1 <= channel[0] <= MIDI_CHANNELS:
            raise ConcatError(f"a MIDI channel is 1 to {MIDI_CHANNELS}, not {channel[0]:g}")
        sender = (_SENDER, round(channel[0]) - 1) if channel else _SENDER
        if velocity > 1 or type(args[1]) is int:
            velocity /= 127
        pitch = min(max(pitch, 0), 127)
        if velocity > 0:
            self._console.keyboard.press(sender, pitch, pitch, velocity)
        else:
            self._console.keyboard.release(sender, pitch)

    def _learn(self, args: Args, caller: Caller) -> None:
        if (given := without_button(args)) is None:
            return
        name, *coding = map(str, counted(given, caller, 1, 2))
        if not name:
            self._midi.learner.cancel()
        else:
            now = asyncio.get_running_loop().time()
            self._midi.learner.start(name, next(iter(coding), None), now)

    def _forget(self, args: Args, caller: Caller) -> None:
        if (given := without_button(args)) is not None:
            self._midi.learner.forget(str(counted(given, caller, 1)[0]))

    def _learned(self) -> Args:
        maps = self._midi.learner.maps
        return [len(maps), *(text for m in maps for text in (m.targets[0].name, describe(m)))]

    def _subscription(self, act: Callable[..., None], args: Args, caller: Caller) -> None:
        if not is_press(args, caller):
            return
        port = round(args[0]) if args and args[0] != 1 else None
        if port is not None and not _LOWEST_PORT <= port <= 65535:
            raise ConcatError(f"{caller.address} needs a port from {_LOWEST_PORT} to 65535")
        act(caller.peer, port)


def _with_leaves(entries: list[tuple[str, Method]]) -> list[tuple[str, Method]]:
    """Chataigne drops the value of a node that has children, and names a leaf by its help."""
    parents = {path.rpartition("/")[0] for path, _ in entries}
    return entries + [
        (f"{path}/value", replace(method, help=path, is_leaf_copy=True))
        for path, method in entries
        if path in parents
    ]


def _button(act: Callable[[], None]) -> Callable[[Args, Caller], None]:
    return lambda args, caller: act() if is_press(args, caller) else None
