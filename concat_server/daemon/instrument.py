"""What the controllers play: it names each change, and reports the state of play."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.messages import Tally
from concat_server.config.groups import MAIN
from concat_server.config.knobs import (
    LAYER,
    OF_THE_CORPUS,
    Analyses,
    Knobs,
    is_layered,
    is_mute,
    knob,
    on_rig,
    plain,
)
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.answers import Answers, Taught
from concat_server.config.presets.folder import PresetFolder
from concat_server.config.presets.housekeeping import Housekeeping
from concat_server.config.presets.preset import Preset
from concat_server.config.rig.rig import Rig
from concat_server.config.rig.rig_file import RigFile
from concat_server.config.scene import Scene
from concat_server.control.playable import Changed, Complain, Event, Failed, PresetsListed, Step
from concat_server.corpus.build import Built
from concat_server.corpus.memory_budget import MB, budget_bytes
from concat_server.corpus.paths import printable
from concat_server.corpus.sources import Layer
from concat_server.daemon.action_handlers import commands_of
from concat_server.daemon.auditioner import Auditioner
from concat_server.daemon.changes.history import REDO, UNDO
from concat_server.daemon.changes.kinds import (
    Change,
    Choose,
    Edit,
    FadeMatching,
    FileChange,
    Reanalyse,
    Revisit,
    Turn,
)
from concat_server.daemon.changes.reconciler import Reconciler
from concat_server.daemon.changes.saves import save_of
from concat_server.daemon.changes.stage import Stage
from concat_server.daemon.loading.file_watcher import FileWatcher
from concat_server.daemon.loading.loaded_corpora import COMING, LoadedCorpora
from concat_server.daemon.loading.preloader import Preloader
from concat_server.daemon.recording.recorder import Recorder
from concat_server.daemon.recording.sampler import Sampler
from concat_server.daemon.recording.teacher import Teacher
from concat_server.daemon.silence import RecentLevels, Silence, why_silent
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.daemon.supervision.health import Health
from concat_server.engine.parameters import Parameter, Settings, Value
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)


class Instrument:
    """`base` holds the values of parameters that a preset does not name."""

    def __init__(
        self,
        audio: AudioLink,
        device: DeviceInfo,
        presets: PresetFolder,
        base: Settings,
        rig: Rig,
        rig_path: Path | None = None,
    ) -> None:
        library, shared = rig.library, audio.shared
        self.presets, self._names = presets, presets.names()
        self.housekeeping = Housekeeping(presets, RigFile(rig_path, presets.set_list))
        self.listeners: list[Callable[[Event], None]] = []
        has_input = rig.audio.input or rig.audio.backend != "file"
        self.health = Health(
            shared, listens=bool(has_input and not rig.audio.loop), fixed_ms=rig.audio.latency_ms
        )
        self.recent_levels = RecentLevels(shared, is_looped=bool(rig.audio.loop))
        self.reports = {"link_peers": -1, "midi_inputs": 0, "file_changes": 0}
        self.touches = 0  # Changes asked for so far, from any source.
        self.groups = groups = rig.audio.groups
        self.sampler = Sampler(shared, device.rate, library, self, is_looped=bool(rig.audio.loop))
        self.recorder = Recorder(shared, device.rate, rig, self, self.fail)
        self._auditioner, self._audio = Auditioner(shared, self.fail), audio
        self._auditions_on_main = rig.audio.audition == MAIN
        self.teacher = Teacher(shared, self, self.fail)
        self.commands = commands_of(self)
        self._shared, self._launch, self._watch = shared, base, library.watch
        self._loaded = LoadedCorpora(audio, budget_bytes(library.memory_mb))
        first = Scene(Knobs(base), Knobs(base))
        self._stage = Stage(audio, self._loaded, device, groups, first, self._tell)
        self._preloader = Preloader(self._loaded, presets, library.preload, self._analyses_for)
        self._changes = Reconciler(self._stage, presets, self._preloader.ready, self.fail)
        self._changes.on_work, self._changes.on_rest = self._make_way, self._rest
        self._watcher: FileWatcher | None = None
        self._last_watched: Preset | None = None
        self._analysed_share: float | None = None  # Of an upload.

    @property
    def preset(self) -> Preset:
        return self._stage.scene.preset

    @property
    def scene(self) -> Scene:
        return self._stage.scene

    @property
    def knobs(self) -> Knobs:
        return self._stage.scene.knobs

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self._stage.parameters

    @property
    def device(self) -> DeviceInfo:
        return self._stage.device

    @property
    def deck(self) -> Mapping[str, Built]:
        return self._stage.deck

    @property
    def layers(self) -> Sequence[str]:
        return self._stage.strips

    @property
    def used_inputs(self) -> list[int]:
        return [*map(self.input_of, self.layers)]

    @property
    def files(self) -> Sequence[str]:
        return self._stage.names.files

    @property
    def file_names(self) -> FileNames:
        return self._stage.names

    @property
    def mutes(self) -> Mutes:
        return self.knobs.mutes

    @property
    def answers(self) -> Answers:
        return self.scene.answers

    @property
    def taught(self) -> Taught:
        return self._stage.taught

    @property
    def rate(self) -> int:
        return self.device.rate

    @property
    def frames_rendered(self) -> int:
        return int(self._shared["rendered"])

    @property
    def heading_for(self) -> str:
        return self._changes.reader.heading_for

    @property
    def is_loading(self) -> bool:
        return any(change.needs_deck for change in self._changes.backlog)

    @property
    def watched(self) -> Preset:
        """The corpus on its way in, so that a slip in its file can be mended while it loads."""
        coming = [c.preset for c in self._changes.backlog if isinstance(c, Choose) and c.has_corpus]
        return (coming[-1] if coming else None) or self.scene.filed

    def preset_names(self) -> list[str]:
        """As last seen, if the folder has gone."""
        try:
            return self.presets.names()
        except ConcatError:
            return self._names

    def knob(self, name: str) -> Parameter | None:
        is_possible = is_mute(name) or (is_layered(name) and self.is_loading)
        return on_rig(knob(name), self.groups) if is_possible else self.parameters.get(name)

    def value(self, name: str) -> Value:
        return self.knobs[name]

    def input_of(self, layer: str) -> int:
        return self.groups.number("input", self.asked_value(f"{LAYER}{layer}/input"))

    def layer_with(self, pattern: str) -> tuple[int, str]:
        ends = np.cumsum([len(built.files) for built in self.deck.values()])
        number = int(np.searchsorted(ends, min(self.file_names.matching(pattern)), "right"))
        return number, self.layers[number]

    def asked_value(self, name: str) -> Value:
        turns = (c.values for c in self._changes.backlog if isinstance(c, Turn | Reanalyse))
        return [self.value(name), *(values[name] for values in turns if name in values)][-1]

    async def values_of(self, which: str | int) -> dict[str, Value]:
        preset = await asyncio.to_thread(self.presets.load, self.presets.path(which))
        return self._stage.scene.entered_by(preset).morph_end

    def scene_after(self, way: str) -> Scene:
        """An undo or a redo."""
        return self._changes.history.goal(way, self.scene)

    def path_of(self, which: str | int | Step) -> Path:
        return self._changes.reader.path_of(which)

    async def analyse(self, layer: Layer, scene: Scene) -> Built:
        """Puts new files in the cache, ready for `scene`, and holds up no other change."""

        def note(share: float) -> None:
            self._analysed_share = share

        try:
            note(0.0)
            return await self._loaded.analyse(
                layer, self._stage.analyses_for(scene)(layer.name), note
            )
        finally:
            self._analysed_share = None

    def status(self) -> dict[str, str | int | float]:
        shared, device = self._shared, self.device
        latency = int(shared["latency"] + shared["lag"] + shared["bridge_lag"])
        share = self._stage.progress if self.is_loading else self._analysed_share
        return {
            **self.health.status(),
            "loading": int(share is not None),
            "progress": 1.0 if share is None else share,
            "dropouts": int(shared["dropouts"]),
            "xruns": int(shared["xruns"]),
            "load": float(shared["load"]),
            "misfit": float(shared["misfit"]),
            "latency_ms": 1000 * latency / device.rate,
            "device_latency_ms": 1000 * device.latency / device.rate,
            "rate": device.rate,
            "block": int(shared["block"]),
            "backend": device.backend,
            "files": len(self.files),
            "skipped": len(self._stage.skipped),
            "memory_mb": self._loaded.size / MB,
            "preloaded": self._preloader.count(),
            **self._silence()._asdict(),
            **self.reports,
            "unsaved": int(self._stage.scene.has_unsaved_changes),
            **{way: self._changes.history.next_step(way) for way in (UNDO, REDO)},
            "sampling": int(self.sampler.sampling),
            "teaching": self.teacher.pattern,
            "hits": int(shared["hits"]),
            "answer": self._last_answer(),
            "audition": self._auditioner.playing,
            "recording": int(self.recorder.recording),
        }

    async def start(self, preset: Preset, overrides: Mapping[str, Value]) -> None:
        """Returns once the first preset is ready to sound."""
        scene = self._changes.settled.entered_by(preset)
        await self._changes.begin(scene.turned({**overrides, **preset.flags}))

    def look_ahead(self) -> None:
        """Starts to watch and preload, which would have held up the first sound."""
        self.sampler.remember()
        if self._watch != "off":
            self._watcher = FileWatcher(self, poll=self._watch == "poll")
        self._rest()

    async def revive(self) -> None:
        """Gives a new audio process what was sounding, with the knobs where they are."""
        self._preloader.stop()
        self._loaded.forget_paging()
        await self._stage.cue_again()

    async def move_to(self, device: DeviceInfo) -> None:
        """Gets ready to play on a device that has come, analysing anew if its rate differs."""
        if is_retuned := device.rate != self.device.rate:
            self._preloader.stop()
        try:
            await self._stage.move_to(device)
        except ConcatError as error:
            raise ConcatError(f"cannot play at {device.rate} Hz: {error}") from error
        if is_retuned:
            self._auditioner.stop()
            self.sampler.retune(device.rate)
            await self.recorder.retune(device.rate)

    def resume_preloading(self) -> None:
        if not self._changes.backlog:
            self._rest()

    async def close(self) -> None:
        if self._watcher:
            await self._watcher.close()
        await self._changes.close()
        await self._preloader.close()
        await self.sampler.close()
        await self.teacher.close()
        await self._auditioner.close()
        await self.recorder.stop()

    def forget_takes(self) -> None:
        """Once the audio process has let go of their analyses."""
        self._loaded.forget_takes_but(())

    def submit(self, change: Change) -> None:
        self._changes.submit(change)

    def command(self, change: Change) -> asyncio.Future[Any]:
        """Submits it, for a caller who wants to hear how it went."""
        change.answer = asyncio.get_running_loop().create_future()
        if isinstance(change, FileChange):
            change.answer.add_done_callback(lambda _: self.note_file_change())
        self.submit(change)
        return change.answer

    def note_file_change(self) -> None:
        self.reports["file_changes"] += 1

    def set(
        self,
        changes: Mapping[str, Value],
        complain: Complain | None = None,
        origin: object = None,
        *,
        is_clocked: bool = False,
    ) -> None:
        """Applies valid values together. Those that rebuild take effect with their new deck."""
        self.touches += 1
        analysis = {name: value for name, value in changes.items() if plain(name) in OF_THE_CORPUS}
        if analysis and (
            self._changes.backlog or any(self.value(n) != analysis[n] for n in analysis)
        ):
            self.submit(Reanalyse(analysis, complain=complain))
        if rest := {name: value for name, value in changes.items() if name not in analysis}:
            self._changes.submit(Turn(rest, is_clocked, complain=complain), origin)

    def hold(self, names: Sequence[str]) -> None:
        self._changes.history.hold(names, asyncio.get_running_loop().time())

    def fade_matching(self, matches: Callable[[str], bool], weight: Value) -> None:
        self.touches += 1
        self.submit(FadeMatching(matches, weight))

    def modulate(self, offsets: Mapping[str, float]) -> None:
        self._stage.modulate(offsets)

    def choose_preset(self, which: str | int | Step, complain: Complain | None = None) -> None:
        """The sounding preset plays on until this one is ready."""
        self.touches += 1
        self.submit(Choose(which, complain=complain))

    def audition(self, pattern: str, start_s: float) -> None:
        """The first file that matches. Beside the grains, it is as far down as they are."""
        if not pattern:
            return self._auditioner.stop()
        self.file_names.check(pattern)
        file, settings = self.files[min(self.file_names.matching(pattern))], self.knobs.settings
        if self.deck[self.layer_with(pattern)[1]].rolling:
            raise ConcatError(f"'{file}' is the input's last seconds, and has no file to play")
        if settings.panic:
            raise ConcatError("cannot audition while Panic is on")
        gain = 10 ** (min(settings.output_gain, 0) * self._auditions_on_main / 20)
        self._auditioner.start(pattern, Path(file), start_s, self.rate, gain)

    async def played_s(self) -> dict[str, float]:
        return dict(await self._audio.ask(Tally()))

    def reload(self) -> Awaitable[None]:
        """Takes in whatever has changed on disk, leaving the other knobs as they are."""
        self.folder_changed()
        return self.command(Edit())

    def revisit(self, way: str) -> Awaitable[str]:
        """An undo or a redo. The answer says what it has changed."""
        self.touches += 1
        return self.command(Revisit(way))

    def save(
        self, name: str | None = None, *, overwrite: bool = False, must_enlist: bool = False
    ) -> Awaitable[str]:
        """Into the sounding preset's file, or a new one that then counts as the sounding preset."""
        keeper = self.housekeeping
        save = save_of(self.presets, keeper, self._launch, name, overwrite, must_enlist=must_enlist)
        answer = self.command(save)
        answer.add_done_callback(lambda _: self.folder_changed())
        return answer

    def edited(self, preset: Preset) -> bool:
        """Says whether it was taken. A barrier that is waiting would make this reading stale."""
        if is_taken := not self._changes.has_barrier:
            self.submit(Edit(preset))
        return is_taken

    def list_presets(self) -> None:
        if (names := self.preset_names()) != self._names:
            self._names = names
            self._tell(PresetsListed(names))

    def folder_changed(self) -> None:
        self.list_presets()
        if not self._changes.backlog:
            self._preloader.start(self.preset.name)

    def fail(self, cause: str) -> None:
        log.error("%s", cause := printable(cause))
        self._tell(Failed(cause))

    def warn(self, cause: str) -> None:
        log.warning("%s", cause := printable(cause))
        self._tell(Failed(cause))

    def _last_answer(self) -> str:
        number = int(self._shared["hit_answer"]) if self._shared["hits"] else -1
        return self.answers[number].play if 0 <= number < len(self.answers) else ""

    def _silence(self) -> Silence:
        empty, levels = int(self._shared["empty_layers"]), self.recent_levels.levels()
        return why_silent(self._stage.heard_knobs, self.deck, self._stage.muted, empty, levels)

    def _make_way(self) -> None:
        self._preloader.stop()
        if self._watcher and self.watched is not self._last_watched:
            self._last_watched = self.watched
            self._watcher.look(afresh=True)

    def _rest(self) -> None:
        self._loaded.release(COMING)
        (history := self._changes.history).make_room()
        self.sampler.delete_all_but(takes := [*self._changes.settled.sampled, *history.takes])
        self._loaded.forget_takes_but(takes)
        self._make_way()
        self._preloader.start(self.preset.name)
        if self._watcher:
            self._watcher.look()

    def _analyses_for(self, preset: Preset) -> Analyses:
        return self._stage.analyses_for(self._stage.scene.entered_by(preset))

    def _tell(self, event: Event) -> None:
        if isinstance(event, Changed) and event.values.get("panic"):
            self._auditioner.stop()
        for listener in self.listeners:
            listener(event)
