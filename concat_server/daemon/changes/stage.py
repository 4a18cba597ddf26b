"""What is sounding now: the audio process's deck, and the knobs as it has them."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.messages import Mute, Play, Teach
from concat_server.config.groups import Groups
from concat_server.config.knobs import Analyses, is_among
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.answers import Answers, Taught
from concat_server.config.scene import Scene
from concat_server.control.playable import Changed, Event, Failed, PresetChanged
from concat_server.corpus.build import Built
from concat_server.corpus.paths import printable
from concat_server.corpus.sources import passed_over
from concat_server.daemon.loading.loaded_corpora import COMING, CUED, SOUNDING, LoadedCorpora
from concat_server.daemon.supervision.audio_link import AudioLink
from concat_server.engine.deck_plan import LayerPlan
from concat_server.engine.parameters import PARAMETERS, Parameter, Settings
from concat_server.errors import ConcatError

log = logging.getLogger(__name__)

_MOST_NAMED = 50  # Skipped files; a drive that has gone could give thousands.
_USUAL_FADE_MS = Settings().crossfade  # For any change but one of preset.


class Stage:
    """To play a scene: `fetch` it, `cue` it, and with no wait in between, `show` it."""

    def __init__(
        self,
        audio: AudioLink,
        loaded: LoadedCorpora,
        device: DeviceInfo,
        groups: Groups,
        scene: Scene,
        tell: Callable[[Event], None],
    ) -> None:
        self.scene, self.device, self.groups = scene, device, groups
        self.parameters: Mapping[str, Parameter] = PARAMETERS
        self.heard_knobs = scene.knobs  # With the modulation.
        self.deck: dict[str, Built] = {}  # By layer.
        self.strips: list[str] = []  # Those layers, and then the ones that have no sound.
        self.names = FileNames([])  # The deck's files, layer after layer.
        self.muted = b""  # A flag for each, as the deck has it or is about to.
        self.taught = Taught({}, [])
        self.skipped: Sequence[str] = ()
        self.progress = 0.0
        self._audio, self._loaded, self._tell = audio, loaded, tell
        self._corpora: Mapping[str, Built] = {}  # The deck's, and those with nothing usable.
        self._offsets: Mapping[str, float] = {}
        self._remarks: set[str] = set()
        self._strays: Sequence[str] = ()
        self._generation, self._plan = 0, dict[str, LayerPlan]()
        self._mutes = Mutes()
        self._muting: asyncio.Task[None] | None = None
        self._answers: Answers = ()  # As the deck has them.
        self._teaching: asyncio.Task[None] | None = None
        self._cueing = asyncio.Lock()

    def analyses_for(self, scene: Scene) -> Analyses:
        return scene.knobs.analyses(self.device.rate)

    def can_turn_to(self, scene: Scene) -> bool:
        """For one with the same layers."""
        return self._plan_for(scene) == self._plan

    async def fetch(self, scene: Scene) -> None:
        """All that may be slow. It can be called off."""
        self.progress = 0.0
        await self._loaded.fetch(
            COMING, scene.layers, self.analyses_for(scene), self._note_progress
        )
        self.progress = 1.0

    async def cue(self, scene: Scene) -> None:
        async with self._cueing:
            await self._cue(scene, is_lost=False)

    async def cue_again(self) -> None:
        """For an audio process that is new."""
        async with self._cueing:
            await self._cue(self.scene, is_lost=True)
            self._publish()

    async def move_to(self, device: DeviceInfo) -> None:
        async with self._cueing:
            before, self.device = self.device, device
            try:
                if device.rate != before.rate:
                    await self._cue(self.scene, is_lost=True)
            except BaseException:
                self.device = before
                raise
            self._publish()

    def turn_to(self, scene: Scene, origin: object = None) -> None:
        """For a scene that the sounding deck can play."""
        before, self.scene = self.scene, scene
        self._publish()
        is_muted = before.knobs.mutes != scene.knobs.mutes or before.preset is not scene.preset
        if is_muted and self.muted and all(self.muted):
            log.warning("every file is muted")
            self._tell(Failed("every file is muted"))
        staying, moved = (
            {*scene.layer_names} & {*before.layer_names},
            scene.knobs.since(before.knobs),
        )
        if moved := {name: value for name, value in moved.items() if is_among(name, staying)}:
            self._tell(Changed(moved, origin))

    def revise(self, revised: Callable[[Scene], Scene]) -> None:
        """For news that leaves the sound as it is, such as of a save."""
        before, self.scene = self.scene.preset, revised(self.scene)
        if self.scene.preset.path != before.path:
            self._tell(PresetChanged(self.scene.preset.name))

    def show(self, scene: Scene, *, is_chosen: bool = False, is_edited: bool = False) -> None:
        before = self.scene
        self._note_skipped(scene, loudly=is_edited)
        self.parameters = scene.parameters(self.groups)
        self._note_strays(scene, again=is_chosen)
        self.turn_to(scene)
        if is_chosen or _material(scene) != _material(before):
            if before.preset.name:
                verb = "reloaded" if is_edited and not is_chosen else "playing"
                log.info("%s %s", verb, scene.preset.name)
            self._tell(PresetChanged(scene.preset.name))

    def modulate(self, offsets: Mapping[str, float]) -> None:
        self._offsets = offsets
        self._publish()

    async def _cue(self, scene: Scene, *, is_lost: bool) -> None:
        try:
            corpora = await self._loaded.fetch(CUED, scene.layers, self.analyses_for(scene))
            deck = {name: corpus for name, corpus in corpora.items() if corpus.files}
            strips, plan = [*dict.fromkeys((*deck, *scene.layer_names))], self._plan_for(scene)
            is_other = scene.preset.name != self.scene.preset.name
            fade_ms = scene.knobs.settings.crossfade if is_other else _USUAL_FADE_MS
            is_long = fade_ms > _USUAL_FADE_MS  # Knobs alone would leap.
            is_rebuilt = is_long or plan != self._plan or strips != self.strips
            if is_lost or is_rebuilt or [*deck.items()] != [*self.deck.items()]:
                manifests = tuple(corpus.rolling or corpus.manifest for corpus in deck.values())
                names = FileNames([file for corpus in deck.values() for file in corpus.files])
                mutes = scene.knobs.mutes
                settings = scene.knobs_to_build_for.for_deck(strips, self.groups)
                muted = mutes.silenced(names).tobytes()
                play = Play(
                    manifests, settings, self._generation + 1, muted, scene.answers, fade_ms / 1000,
                    carries_on=not is_other,
                )  # fmt: skip
                self._note_taught(scene.answers, await self._audio.ask(play))
                self.deck, self._generation = deck, self._generation + 1
                self.strips, self._plan = strips, plan
                self.names, self._mutes, self.muted = names, mutes, muted
            self._corpora = corpora
            self._loaded.hand_over(CUED, SOUNDING)
        finally:
            self._loaded.release(CUED)

    def _plan_for(self, scene: Scene) -> dict[str, LayerPlan]:
        return dict(zip(scene.layer_names, scene.plan(self.groups), strict=False))

    def _note_strays(self, scene: Scene, *, again: bool) -> None:
        known, self._strays = self._strays, scene.knobs.strays(scene.layer_names, self.groups)
        for stray in (stray for stray in self._strays if again or stray not in known):
            log.warning("%s", stray)
            self._tell(Failed(stray))

    def _publish(self) -> None:
        knobs = self.heard_knobs = self.scene.knobs.swung(self._offsets)
        self._audio.shared.publish(self._generation, knobs.for_deck(self.strips, self.groups))
        if knobs.mutes != self._mutes:
            self._mutes, self.muted = knobs.mutes, knobs.mutes.silenced(self.names).tobytes()
            if not self._muting or self._muting.done():
                self._muting = asyncio.create_task(self._send_mutes())
        if self.scene.answers != self._answers and (not self._teaching or self._teaching.done()):
            self._teaching = asyncio.create_task(self._send_answers())

    async def _send_answers(self) -> None:
        with suppress(ConcatError):  # The next audio process gets them with its deck.
            async with self._cueing:
                while (answers := self.scene.answers) != self._answers:
                    self._note_taught(
                        answers, await self._audio.ask(Teach(answers, self._generation))
                    )

    def _note_taught(self, answers: Answers, taught: Taught | None) -> None:
        known, self._answers, self.taught = self.taught.faults, answers, taught or Taught({}, [])
        for fault in [fault for fault in self.taught.faults if fault not in known][:_MOST_NAMED]:
            log.warning("%s", fault)
            self._tell(Failed(printable(fault)))

    async def _send_mutes(self) -> None:
        """One at a time, so that a flood comes down to its last."""
        sent = None
        with suppress(ConcatError):  # The next audio process gets them with its deck.
            while sent != (wanted := Mute(self.muted, self._generation)):
                await self._audio.ask(sent := wanted)

    def _note_skipped(self, scene: Scene, *, loudly: bool) -> None:
        """Controllers hear only of a file that was just dropped in, since someone waits for it."""
        known = {*self.skipped}
        self.skipped = [
            *scene.preset.warnings,
            *(cause for built in self._corpora.values() for cause in built.skipped),
        ]
        remarks = [remark for built in self._corpora.values() for remark in built.remarks]
        remarks += filter(None, [passed_over(scene.layers)])
        remarks += scene.knobs.mutes.strays(self.names)
        for remark in [remark for remark in remarks if remark not in self._remarks][:_MOST_NAMED]:
            log.warning("%s", remark)
        self._remarks = {*remarks}
        new = [cause for cause in self.skipped if cause not in known]
        for cause in new[:_MOST_NAMED]:
            log.warning("skipped: %s", cause)
        if (more := len(new) - _MOST_NAMED) > 0:
            log.warning("skipped %d more; `concat-server prepare` lists all", more)
        if new and loudly:
            self._tell(Failed(f"skipped: {printable(new[0])}"))

    def _note_progress(self, share: float) -> None:
        self.progress = share


def _material(scene: Scene) -> object:
    preset = scene.preset
    return preset.values, preset.modulation, [(x.name, x.digest) for x in scene.layers]
