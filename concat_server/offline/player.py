"""Plays scenes as the stage does, but timed by the samples and not by the clock."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from concat_server.config.groups import ONLY_MAIN, Groups
from concat_server.config.knobs import Knobs, may_rebuild
from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.lessons import teach
from concat_server.config.scene import Scene
from concat_server.control.modulator import Swings
from concat_server.engine.corpus.corpus import Source
from concat_server.engine.deck import Deck
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.input_ring import LEFT, RIGHT
from concat_server.engine.engine import CROSSFADE_S, Engine
from concat_server.engine.parameters import Settings, Value
from concat_server.engine.timing import Timing

Loader = Callable[[Scene], Mapping[str, Source]]  # Gives the layers that have sound.
_TICK_S = 0.01  # As on stage.


class Player:
    """LFOs start with the sound's first sample as it comes out, so they keep to its bars.

    With `is_mixed` all outputs are one. The layers named in `stems` each have a further output.
    `on_deck` are told of each deck after the first, and of its layers' names.
    """

    def __init__(
        self, scene: Scene, load: Loader, seed: int, groups: Groups = ONLY_MAIN, *,
        is_mixed: bool = False, stems: Sequence[str] = (),
    ) -> None:  # fmt: skip
        self.scene, self._load, self._seed, self._groups = scene, load, seed, groups
        self._outputs, self._stems = 1 if is_mixed else len(groups.outputs), stems
        self.on_deck: list[Callable[[Deck, Sequence[str]], None]] = []
        self._time_s = self._beat = 0.0
        self._opened: dict[object, Source] = {}
        self._start_swings()
        sources = self._sources(scene)
        self.engine = Engine(
            sources, self._swung().for_deck(self.layers, groups), seed=seed,
            inputs=len(groups.inputs), outputs=self._outputs, stems=len(stems),
        )  # fmt: skip
        self._take_deck(self.engine.deck)
        self._tick_frames = round(_TICK_S * self.engine.rate)

    @property
    def awaits_a_shot(self) -> bool:
        """One may be waiting for its beat, or in a rest of its sample."""
        layers = self.engine.deck.layers
        return any(x.one_shots.ringing.group.count + x.keys.ringing.group.count for x in layers)

    def align(self, *, may_change: bool) -> None:
        """Gives all layers one latency, `lag`. If it `may_change`, that holds any settings."""
        engine, slowest = self.engine, Settings(window=8192, features="bass")
        window = Analysis.of(slowest, engine.rate).window
        self.lag = Timing(engine.rate, window, slowest).latency if may_change else engine.deck.lag
        engine.fix_latency(self.lag + engine.latency - engine.deck.lag)

    def turn(self, values: Mapping[str, Value]) -> None:
        """Knobs that rebuild take a while, and then crossfade in."""
        scene = self.scene.turned(values)
        if any(map(may_rebuild, values)) and scene.plan(self._groups) != self._plan:
            return self.change_to(scene, CROSSFADE_S)
        self.scene = scene
        self._publish()

    def change_to(self, scene: Scene, crossfade_s: float) -> None:
        sources, before, self.scene = self._sources(scene), self.scene, scene
        if scene.preset.modulation != before.preset.modulation:
            self._start_swings()
        settings = self._swung().for_deck(self.layers, self._groups)
        last = self.deck if scene.preset is before.preset else None
        self._take_deck(self.engine.build(sources, settings, seed=self._seed, before=last))
        for tell in self.on_deck:
            tell(self.deck, self.layers)
        self.engine.cue(self.deck, crossfade_s=crossfade_s)

    def process(self, block: np.ndarray, out: np.ndarray) -> None:
        """As `Engine.process`. The result does not depend on how the blocks are cut."""
        if not self._swings.routes:
            return self.engine.process(block, out)
        while len(block):
            count = self._tick_frames - self.engine.now % self._tick_frames
            if count == self._tick_frames:
                self._tick()
            self.engine.process(block[:count], out[:count])
            block, out = block[count:], out[count:]

    def _sources(self, scene: Scene) -> list[Source]:
        sources, digests = {**self._load(scene)}, {x.name: x.digest for x in scene.layers}
        keys = {name: (name, digests[name], x.analysis) for name, x in sources.items()}
        # A corpus that is open already stays the same object, by which a deck knows it.
        sources = {name: self._opened.get(keys[name], x) for name, x in sources.items()}
        self._opened = {keys[name]: source for name, source in sources.items()}
        self.layers = [*dict.fromkeys((*sources, *scene.layer_names))]
        self._plan = scene.plan(self._groups)
        return [*sources.values()]

    def _start_swings(self) -> None:
        self._swings, self._swung_from_s = Swings(self.scene.preset.modulation), self._time_s
        self._offsets = self._swings.offsets(0, self._beat, 0, lambda *_: 0.0)

    def _swung(self) -> Knobs:
        return self.scene.knobs.swung(self._offsets)

    def _take_deck(self, deck: Deck) -> None:
        self.deck = deck
        self._mutes: Mutes | None = None  # As the deck has them.
        self.files, self.taught = FileNames(deck.files), teach(deck, self.scene.answers)
        for name, strip in zip(self.layers, deck.strips, strict=True):
            strip.stem = self._outputs + self._stems.index(name) if name in self._stems else 0
        self._publish()

    def _publish(self) -> None:
        knobs = self._swung()
        self.deck.settings = knobs.for_deck(self.layers, self._groups)
        if knobs.mutes != self._mutes:
            self._mutes = knobs.mutes
            self.deck.mute(knobs.mutes.silenced(self.files))

    def _tick(self) -> None:
        engine = self.engine
        time_s = max((engine.now - engine.latency) / engine.rate, self._time_s)
        self._beat += (time_s - self._time_s) * self.scene.knobs.settings.tempo / 60
        self._time_s, swung_s = time_s, time_s - self._swung_from_s
        self._offsets = self._swings.offsets(swung_s, self._beat, _TICK_S, self._input_rms)
        self._publish()

    def _input_rms(self, seconds: float, layer: str) -> float:
        feeds, powers = self.deck.feeds, []
        if layer in self.layers:
            feeds = [self.deck.strips[self.layers.index(layer)].feed]
        for feed in feeds:
            frames = np.arange(feed.now - round(seconds * self.engine.rate), feed.now)
            sound = feed.samples[LEFT : RIGHT + 1].take(frames % feed.samples.shape[1], axis=1)
            powers.append(float(np.vdot(sound, sound)) / sound.size)
        return math.sqrt(max(powers))
