"""Plays a MIDI file through the same maps and keyboard as a controller's messages go."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import mido
import numpy as np

from concat_server.config.automation_file import acts_on_the_input
from concat_server.config.groups import Groups
from concat_server.config.knobs import is_mute, knob
from concat_server.config.mutes import FileNames
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.preset import Preset
from concat_server.config.rig.map_targets import Target
from concat_server.config.rig.midi_section import SUSTAIN_CC, MidiMap, MidiRig, Scope
from concat_server.config.rig.rig import Rig
from concat_server.config.scene import Scene
from concat_server.control.console import Console
from concat_server.control.midi.beat_clock import BeatClock
from concat_server.control.midi.router import MidiRouter
from concat_server.control.playable import Changed, Event, Playable, PresetChanged, Step
from concat_server.control.traffic_monitor import TrafficMonitor
from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.parameters import PARAMETERS, Parameter, Value
from concat_server.errors import ConcatError
from concat_server.offline.player import Player

log = logging.getLogger(__name__)

SUFFIXES = (".mid", ".midi", ".smf", ".kar")
_PORT, _TICK_S = "file", 0.01
_SETTLED_S = 30.0  # After a message, until no smoothing can still be moving a knob.
_AHEAD_S = 0.01  # A preset comes in so much early, since it strikes no note that is already down.
_LONGEST_S = 24 * 3600.0


class _Key(NamedTuple):
    voice: int
    word: int


class Move(NamedTuple):
    time_s: float
    what: _Key | Mapping[str, Value] | Preset


class Song(NamedTuple):
    seconds: float
    moves: list[Move]
    first: Scene  # With the preset that it chooses as it begins, if it does.
    layers: list[str]  # Of all its presets.


def read_song(
    path: Path, scene: Scene, rig: Rig, presets: PresetFolder | None, groups: Groups
) -> Song:
    """With no `presets`, program changes are passed over."""
    messages = [*_timed_messages(path)]
    with closing(_SongLoop()) as loop:
        desk = _Desk(scene, presets, groups, loop.time)
        loop.run_until_complete(_rehearse(messages, desk, rig, loop))
    for fault in desk.faults:
        log.warning("warning: %s: %s", path, fault)
    seconds = messages[-1][0] if messages else 0.0
    if not any(isinstance(move.what, _Key) for move in desk.moves):
        log.warning("warning: %s has no notes that this rig listens to", path)
    return Song(seconds, desk.moves, desk.first, [*desk.layers_seen])


class SongPlay:
    """One playing of a song. One-shots sound at once, so their keys go down when it is heard."""

    def __init__(self, song: Song, player: Player) -> None:
        engine, due = player.engine, list[tuple[int, Any, np.ndarray | None]]()
        engine.shot_keys = engine.keys.copy()
        for time_s, what in song.moves:
            frame = round(time_s * engine.rate)
            if isinstance(what, _Key):
                due += [(frame, what, engine.keys), (frame + player.lag, what, engine.shot_keys)]
            elif isinstance(what, Preset):
                due.append((frame + player.lag - round(_AHEAD_S * engine.rate), what, None))
            else:
                early = {name: value for name, value in what.items() if acts_on_the_input(name)}
                due += [(frame, early, None)] * bool(early) + [(frame + player.lag, what, None)]
        self._due = sorted(due, key=lambda one: one[0])[::-1]

    def play(self, player: Player, frame: int, frames: int) -> int:
        """Makes the moves that are due. Returns for how many of the frames none is."""
        while self._due and self._due[-1][0] <= frame:
            _, what, keys = self._due.pop()
            if keys is not None:
                keys[what.voice] = what.word
            elif isinstance(what, Preset):
                scene = player.scene.entered_by(what)
                player.change_to(scene, scene.knobs.settings.crossfade / 1000)
            else:
                player.turn(what)
        return min(frames, self._due[-1][0] - frame) if self._due else frames


def _timed_messages(path: Path) -> Iterator[tuple[float, Any]]:
    try:
        file = mido.MidiFile(path, clip=True)
    except (OSError, EOFError, ValueError, LookupError, mido.KeySignatureError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged or not a MIDI file"
        raise ConcatError(f"cannot read {path}: {cause}") from error
    if file.type == 2:
        raise ConcatError(f"cannot play {path}: it is of type 2; save it as type 0 or 1")
    time_s, division = 0.0, file.ticks_per_beat
    if division < 0:  # Ticks are parts of a film's frames, and the tempo does not stretch them.
        frames_a_second = {29: 30_000 / 1001}.get(-(division >> 8), -(division >> 8))
        tick_s = 1 / (frames_a_second * (division & 0xFF or 1))
    else:
        tick_s = 0.5 / (division or 1)
    for message in mido.merge_tracks(file.tracks):
        if (time_s := time_s + message.time * tick_s) > _LONGEST_S:
            raise ConcatError(f"cannot play {path}: it lasts for over a day")
        if message.type == "set_tempo" and division > 0:
            tick_s = message.tempo / 1e6 / division
        yield time_s, message


class _SongLoop(asyncio.SelectorEventLoop):
    now_s = 0.0

    def time(self) -> float:
        return self.now_s


async def _rehearse(
    messages: Sequence[tuple[float, Any]], desk: "_Desk", rig: Rig, loop: _SongLoop
) -> None:
    console = Console(cast(Playable, desk), keys := [0] * NOTE_VOICES)
    if len(rig.morph) == 2 and desk.presets:
        console.choose_morph(rig.morph[0], rig.morph[1], desk.complain)
        await asyncio.sleep(0)
    monitor, shown = TrafficMonitor(console, enabled=False), [*keys]
    midi = _for_a_file(rig.midi)
    router = MidiRouter(console, midi, BeatClock(desk.complain), monitor, desk.complain)

    def note_moves() -> None:
        console.flush()
        for voice, word in enumerate(keys):
            if word != shown[voice]:
                shown[voice] = word
                desk.moves.append(Move(loop.now_s, _Key(voice, word)))

    for time_s, message in messages:
        ticks_end_s = min(time_s, loop.now_s + _SETTLED_S)
        while loop.now_s + _TICK_S < ticks_end_s:
            loop.now_s += _TICK_S
            router.tick(loop.now_s)
            note_moves()
        loop.now_s = time_s
        if message.type == "set_tempo":
            console.set("tempo", PARAMETERS["tempo"].coerce(mido.tempo2bpm(message.tempo or 1)))
        elif not message.is_meta:
            router.receive(_PORT, bytes(message.bytes()), time_s)
        note_moves()
        await asyncio.sleep(0)
    console.keyboard.release_all()
    note_moves()
    router.learner.close()
    console.close()


def _for_a_file(rig: MidiRig) -> MidiRig:
    """A file has no port and no knob to pick up, and its pedal is a piano's."""

    def any_port(scope: Scope | None) -> Any:
        return scope and replace(scope, port=None)

    maps = [replace(one, scope=any_port(one.scope), pickup=False) for one in rig.map]
    if not any((one.kind, one.number) == ("cc", SUSTAIN_CC) for one in maps):
        maps.append(MidiMap("cc", SUSTAIN_CC, (Target("note/pedal"),)))
    scopes = {x: any_port(getattr(rig, x)) for x in ("default_ccs", "notes", "program_change")}
    return replace(rig, map=tuple(maps), pickup=False, **scopes)


def _outlasts_a_preset(move: Move) -> bool:
    return isinstance(move.what, _Key) or (isinstance(move.what, Mapping) and "tempo" in move.what)


class _Desk:
    """As much of a `Playable` as MIDI needs. It makes no sound, and notes what is asked of it."""

    is_loading = False

    def __init__(
        self, scene: Scene, presets: PresetFolder | None, groups: Groups, now_s: Callable[[], float]
    ) -> None:
        self.presets, self._groups, self._now_s = presets, groups, now_s
        self.listeners: list[Callable[[Event], None]] = []
        self.commands: Mapping[str, Any] = {}
        self.moves: list[Move] = []
        self.faults: dict[str, None] = {}
        self.layers_seen: dict[str, None] = {}
        self.first = self._scene = scene
        self._enter(scene)

    def complain(self, cause: str) -> None:
        self.faults[cause] = None

    def status(self) -> dict[str, Value]:
        return {}

    def preset_names(self) -> list[str]:
        return self.presets.names() if self.presets else []

    def knob(self, name: str) -> Parameter | None:
        return knob(name) if is_mute(name) else self.parameters.get(name)

    def value(self, name: str) -> Value:
        return self._scene.knobs[name]

    asked_value = value

    async def values_of(self, which: str | int) -> dict[str, Value]:
        return self._scene.entered_by(self._read(which)).morph_end

    def set(self, changes: Mapping[str, Value], _: object, origin: object, **__: bool) -> None:
        before, self._scene = self._scene, self._scene.turned(changes)
        self.moves.append(Move(self._now_s(), changes))
        self._tell(Changed(self._scene.knobs.since(before.knobs), origin))

    def choose_preset(self, which: str | int | Step, _: object = None) -> None:
        if isinstance(which, Step) and (names := self.preset_names()):
            place = names.index(self.heading_for) if self.heading_for in names else -1
            which = (place + which.places) % len(names)
        preset = self._read(which if not isinstance(which, Step) else 0)
        if not self._now_s() and preset.name == self.heading_for:  # Flags outlast that.
            return
        self._enter(self._scene.entered_by(preset))
        if self._now_s():
            self.moves.append(Move(self._now_s(), preset))
        else:
            self.first = self._scene
            self.moves[:] = [move for move in self.moves if _outlasts_a_preset(move)]
        self._tell(PresetChanged(preset.name))

    def _read(self, which: str | int) -> Preset:
        if not self.presets:
            raise ConcatError("program changes are followed only with --config or --presets")
        return self.presets.load(self.presets.path(which))

    def _enter(self, scene: Scene) -> None:
        self._scene, self.preset, self.heading_for = scene, scene.preset, scene.preset.name
        self.layers = scene.layer_names
        self.layers_seen = dict.fromkeys([*self.layers_seen] * bool(self._now_s()) + self.layers)
        self.parameters = scene.parameters(self._groups)
        files = (str(sample.path) for layer in scene.layers for sample in layer.samples)
        self.file_names = FileNames([*files, *(x.name for x in scene.layers if x.rolling_s)])

    def _tell(self, event: Event) -> None:
        for listener in self.listeners:
            listener(event)
