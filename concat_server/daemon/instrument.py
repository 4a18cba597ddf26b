"""The state of play: which preset sounds, where the knobs are, and what is on its way in."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.messages import Play
from concat_server.config.knobs import LAYER, Knobs, fader, knob
from concat_server.config.presets import saving
from concat_server.config.presets.preset import Preset, PresetFolder, read_again, read_preset
from concat_server.config.rig.rig import Rig
from concat_server.control.playable import (
    Changed,
    Complain,
    Event,
    Failed,
    PresetChanged,
    PresetsListed,
)
from concat_server.corpus.build import Built
from concat_server.corpus.memory_budget import MB, budget_bytes
from concat_server.corpus.paths import printable
from concat_server.corpus.sources import Layer
from concat_server.daemon import scene
from concat_server.daemon.action_handlers import commands_of
from concat_server.daemon.loading.file_watcher import FileWatcher
from concat_server.daemon.loading.loaded_corpora import COMING, CUED, SOUNDING, LoadedCorpora
from concat_server.daemon.loading.preloader import Preloader
from concat_server.daemon.recording.live_takes import LiveTakes
from concat_server.daemon.recording.recorder import Recorder
from concat_server.daemon.recording.sampler import Sampler
from concat_server.daemon.recording.wav_writer import recordings_folder
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.daemon.supervision.health import Health
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import PARAMETERS, Parameter, Settings, Value
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

_MOST_NAMED = 50  # Skipped files; a drive that has gone could give thousands.


@dataclass
class _Swap:
    """A deck that has been asked for. With no preset, it is the sounding one, built anew."""

    preset: Path | Preset | None
    complain: Complain | None = None
    moved: dict[str, Value] = field(default_factory=dict)  # Knobs turned since; they win.
    is_edit: bool = False  # Of the sounding preset.
    take: Layer | None = None  # To bring in, or if it has no samples, to take away.
    revives: bool = False  # The audio process is new, so even the same deck must be built.

    @property
    def is_choice(self) -> bool:
        return self.preset is not None and not self.is_edit


class Instrument:
    """`base` holds the values of parameters that a preset does not name."""

    def __init__(
        self, audio: AudioLink, device: DeviceInfo, presets: PresetFolder, base: Settings, rig: Rig
    ) -> None:
        library, shared = rig.library, audio.shared
        self.presets, self.knobs = presets, Knobs(base)
        self.parameters: Mapping[str, Parameter] = PARAMETERS
        self.listeners: list[Callable[[Event], None]] = []
        self.files: Sequence[str] = []
        has_input = rig.audio.input or rig.audio.backend != "file"
        self.health = Health(shared, listens=bool(has_input and not rig.audio.loop))
        self.touches = 0  # Changes asked for so far, from any source.
        heard = "target" if rig.audio.loop else "input"  # A loop comes in after the device.
        self.sampler = Sampler(shared, heard, device.rate, library, self._play_take, self.fail)
        self.recorder = Recorder(shared, device.rate, recordings_folder(library), self.fail)
        self.commands = commands_of(self)
        self._audio, self._device, self._base, self._launch = audio, device, base, base
        self._loaded = LoadedCorpora(audio, budget_bytes(library.memory_mb))
        self._preloader = Preloader(self._loaded, presets, library.preload, self._analysis_for)
        self._watch = library.watch
        self._watcher: FileWatcher | None = None
        self._preset, self._names = Preset(""), presets.names()
        self._deck: dict[str, Built] = {}  # By layer.
        self._takes = LiveTakes()
        self._skipped: Sequence[str] = ()
        self._offsets: Mapping[str, float] = {}
        self._generation, self._progress = 0, 0.0
        self._wanted: _Swap | None = None
        self._preparing: asyncio.Task[Preset] | None = None
        self._swapping: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()  # To change what is sounding.

    @property
    def preset(self) -> Preset:
        return self._preset

    @property
    def device(self) -> DeviceInfo:
        return self._device

    @property
    def deck(self) -> Mapping[str, Built]:
        return self._deck

    @property
    def frames_rendered(self) -> int:
        return int(self._audio.shared["rendered"])

    @property
    def settings(self) -> Settings:
        return self.knobs.for_deck(list(self._deck))

    def preset_names(self) -> list[str]:
        """As last seen, if the folder has gone."""
        try:
            return self.presets.names()
        except ConcatError:
            return self._names

    def value(self, name: str) -> Value:
        return self.knobs[name]

    async def values_of(self, which: str | int) -> dict[str, Value]:
        preset = await asyncio.to_thread(read_preset, self.presets.path(which))
        knobs = scene.entrance(preset, self._base, self.knobs)
        faders = [LAYER + layer.name for layer in preset.after(self._preset).layers]
        return {name: knobs[name] for name in (*PARAMETERS, *faders)}

    def modulate(self, offsets: Mapping[str, float]) -> None:
        self._offsets = offsets
        self._publish()

    async def start(self, preset: Preset, overrides: Mapping[str, Value]) -> None:
        """Returns once the first preset is ready to sound."""
        swap = self._wanted = _Swap(preset, moved={**overrides, **preset.flags})
        await self._play(swap, await self._prepare(swap))
        self._wanted = None
        self._base = self._base.changed({n: v for n, v in overrides.items() if knob(n).desk})

    def look_ahead(self) -> None:
        """Starts to watch and preload, which would have held up the first sound."""
        if self._watch != "off":
            self._watcher = FileWatcher(self, poll=self._watch == "poll")
        self._settle()

    async def revive(self) -> None:
        """Gives a new audio process what was sounding, with the knobs where they are."""
        self._preloader.stop()
        self._loaded.forget_paging()
        await self._play(_Swap(None, revives=True), self._preset)

    async def move_to(self, device: DeviceInfo) -> None:
        """Gets ready to play on a device that has come, analysing anew if its rate differs."""
        async with self._turn:
            before, self._device = self._device, device
        if device.rate != before.rate:
            self._preloader.stop()
            try:
                await self._play(_Swap(None, revives=True), self._preset)
            except ConcatError as error:
                self._device = before
                raise ConcatError(f"cannot play at {device.rate} Hz: {error}") from error
            self.sampler.retune(device.rate)
            await self.recorder.retune(device.rate)

    def resume_preloading(self) -> None:
        if not self._wanted:
            self._settle()

    def set(
        self, changes: Mapping[str, Value], complain: Complain | None = None, origin: object = None
    ) -> None:
        """Applies valid values together. Those that rebuild take effect with their new deck."""
        self.touches += 1
        live = {name: value for name, value in changes.items() if not knob(name).rebuilds}
        self._base = self._base.changed({n: v for n, v in live.items() if knob(n).desk})
        self._become(self.knobs.changed(live), origin)
        wanted = self._wanted or _Swap(None)
        rebuilds = any(
            value != wanted.moved.get(name, ... if wanted.preset else self.knobs[name])
            for name, value in changes.items()
            if name not in live
        )
        wanted.moved.update(live)
        if rebuilds:
            self._request(replace(wanted, complain=complain, moved={**wanted.moved, **changes}))

    def choose_preset(self, which: str | int, complain: Complain | None = None) -> None:
        """The sounding preset plays on until this one is ready. Of several, the last wins."""
        self.touches += 1
        path = self.presets.path(which)
        self._request(_Swap(self._preloader.ready(path) or path, complain))

    async def reload(self) -> None:
        """Takes in whatever has changed on disk, leaving the other knobs as they are."""
        self.folder_changed()
        sounding = self._preset
        preset = await asyncio.to_thread(read_again, sounding)
        if sounding is self._preset:
            self.edited(preset)

    async def save(self, name: str | None = None, *, overwrite: bool = False) -> Path:
        """Into the sounding preset's file, or a new one that then counts as the sounding preset."""
        async with self._turn:
            preset = self._preset
            values = scene.to_save(preset, self.knobs, self._launch)
            if name is None:
                path = await asyncio.to_thread(saving.save, preset, values)
                self._preset = preset.with_values(values)
            else:
                path = await asyncio.to_thread(
                    saving.save_as, preset, values, self.presets, name, overwrite
                )
                saved = await asyncio.to_thread(read_preset, path)
                self._preset = replace(saved, layers=preset.layers)
                self.folder_changed()
                self._tell(PresetChanged(saved.name))
        log.info("saved %s", path)
        return path

    def edited(self, preset: Preset) -> None:
        """Brings in a new reading of the sounding preset, unless another has been chosen."""
        wanted = self._wanted or _Swap(None)
        if not wanted.is_choice:
            self._request(_Swap(preset, wanted.complain, dict(wanted.moved), is_edit=True))

    def folder_changed(self) -> None:
        if (names := self.preset_names()) != self._names:
            self._names = names
            self._tell(PresetsListed(names))
        if not self._wanted:
            self._preloader.start(self._preset.name)

    def fail(self, cause: str) -> None:
        log.error("%s", cause := printable(cause))
        self._tell(Failed(cause))

    def status(self) -> dict[str, str | int | float]:
        shared, device = self._audio.shared, self._device
        latency = int(shared["latency"] + shared["lag"] + shared["bridge_lag"])
        return {
            **self.health.status(),
            "loading": int(self._wanted is not None),
            "progress": self._progress,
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
            "skipped": len(self._skipped),
            "memory_mb": self._loaded.size / MB,
            "preloaded": self._preloader.count(),
            "sampling": int(self.sampler.sampling),
            "recording": int(self.recorder.recording),
        }

    async def close(self) -> None:
        if self._watcher:
            await self._watcher.close()
        await self.sampler.close()
        if self._swapping:
            self._swapping.cancel()
            await asyncio.wait([self._swapping])
        await self._preloader.close()
        await self.recorder.stop()
        self._takes.close()

    def _request(self, swap: _Swap) -> None:
        self._wanted = swap
        self._preloader.stop()
        if self._preparing:
            self._preparing.cancel()
        if not self._swapping or self._swapping.done():
            self._swapping = asyncio.create_task(self._swap_until_settled())

    async def _swap_until_settled(self) -> None:
        chosen = False
        while swap := self._wanted:
            chosen |= swap.is_choice
            preparing = self._preparing = asyncio.create_task(self._prepare(swap))
            try:
                await asyncio.wait([preparing])
                if not preparing.cancelled():
                    await self._play(swap, preparing.result())
            except Exception as error:  # Whatever went wrong, the sounding deck plays on.
                cause = str(error) if isinstance(error, ConcatError) else f"cannot load: {error!r}"
                self.fail(cause)
                if swap.complain:
                    swap.complain(printable(cause))
            finally:
                preparing.cancel()
                if self._wanted is swap:
                    self._wanted = None
        self._settle(afresh=chosen)

    def _settle(self, *, afresh: bool = False) -> None:
        self._loaded.release(COMING)
        self._preloader.start(self._preset.name)
        if self._watcher:
            self._watcher.look(afresh=afresh)

    async def _prepare(self, swap: _Swap) -> Preset:
        """All that may be slow, and can be called off."""
        self._progress = 0.0
        preset = swap.preset or self._preset
        if isinstance(preset, Path):
            preset = await asyncio.to_thread(read_preset, preset)
        preset = preset.after(self._preset)
        layers = scene.with_takes(preset, self._takes_for(swap, preset))
        analysis = Analysis.of(self._knobs_for(swap, preset).settings, self._device.rate)
        await self._loaded.fetch(COMING, layers, analysis, self._note_progress)
        self._progress = 1.0
        return preset

    async def _play_take(self, take: Layer) -> None:
        """Goes ahead of any preset that is still loading."""
        await self._play(_Swap(None, take=take), self._preset)
        self.resume_preloading()

    async def _play(self, swap: _Swap, preset: Preset) -> None:
        async with self._turn:
            before, preset = self._preset, preset if swap.preset else self._preset
            takes, knobs = self._takes_for(swap, preset), self._knobs_for(swap, preset)
            layers, built = scene.with_takes(preset, takes), knobs.settings.build()
            try:
                analysis = Analysis.of(knobs.settings, self._device.rate)
                corpora = await self._loaded.fetch(CUED, layers, analysis)
                deck = {name: corpus for name, corpus in corpora.items() if corpus.files}
                is_new = [*deck.items()] != [*self._deck.items()]
                if is_new or swap.revives or built != self.knobs.settings.build():
                    await self._cue(deck, knobs)
                self._loaded.hand_over(CUED, SOUNDING)
            finally:
                self._loaded.release(CUED)
            # Knobs may have moved during the wait.
            knobs = scene.only_faders_of(layers, self._knobs_for(swap, preset).changed(built))
            faders = {LAYER + layer.name: fader(layer.name) for layer in layers}
            relaid = self.parameters.keys() != PARAMETERS.keys() | faders.keys()
            self._preset, self.parameters = preset, {**PARAMETERS, **faders}
            self._takes.note(takes, swap.take, corpora)
            self._note_skipped(preset, corpora, loudly=swap.is_edit)
            self._become(knobs)
            is_news = is_new or (preset.values, preset.modulation) != (
                before.values,
                before.modulation,
            )
            if swap.is_choice or relaid or (is_news and (swap.is_edit or swap.take)):
                if before.name:
                    log.info("%s %s", "reloaded" if swap.is_edit else "playing", preset.name)
                self._tell(PresetChanged(preset.name))

    async def _cue(self, deck: dict[str, Built], knobs: Knobs) -> None:
        manifests, generation = tuple(c.manifest for c in deck.values()), self._generation + 1
        await self._audio.ask(Play(manifests, knobs.for_deck([*deck]), generation))
        self._deck, self._generation = deck, generation
        self.files = [file for corpus in deck.values() for file in corpus.files]

    def _become(self, knobs: Knobs, origin: object = None) -> None:
        before, self.knobs = self.knobs, knobs
        self._publish()
        if moved := {n: v for n, v in knobs.since(before).items() if n in self.parameters}:
            self._tell(Changed(moved, origin))

    def _publish(self) -> None:
        swung = {
            name: parameter.from_norm(parameter.to_norm(self.value(name)) + offset)
            for name, offset in self._offsets.items()
            if (parameter := self.parameters.get(name))
        }
        settings = self.knobs.changed(swung).for_deck(list(self._deck))
        self._audio.shared.publish(self._generation, settings)

    def _tell(self, event: Event) -> None:
        for listener in self.listeners:
            listener(event)

    def _knobs_for(self, swap: _Swap, preset: Preset) -> Knobs:
        if swap.is_choice:
            return scene.entrance(preset, self._base, self.knobs).changed(swap.moved)
        edits = scene.edits(self._preset, preset, self._base) if swap.is_edit else {}
        return self.knobs.changed(edits).changed(swap.moved)

    def _analysis_for(self, preset: Preset) -> Analysis:
        knobs = scene.entrance(preset, self._base, self.knobs)
        return Analysis.of(knobs.settings, self._device.rate)

    def _takes_for(self, swap: _Swap, preset: Preset) -> dict[str, Layer]:
        if swap.is_choice and not preset.borrowed:
            return self._takes.asked_for_by(preset)
        return self._takes.sounding_with(swap.take)

    def _note_skipped(self, preset: Preset, corpora: Mapping[str, Built], *, loudly: bool) -> None:
        """Controllers hear only of a file that was just dropped in, since someone waits for it."""
        known = {*self._skipped}
        self._skipped = [
            *preset.warnings,
            *(c for built in corpora.values() for c in built.skipped),
        ]
        new = [cause for cause in self._skipped if cause not in known]
        for cause in new[:_MOST_NAMED]:
            log.warning("skipped: %s", cause)
        if len(new) > _MOST_NAMED:
            log.warning(
                "skipped %d more; `concat-server prepare` lists all", len(new) - _MOST_NAMED
            )
        if new and loudly:
            self._tell(Failed(f"skipped: {printable(new[0])}"))

    def _note_progress(self, share: float) -> None:
        self._progress = share
