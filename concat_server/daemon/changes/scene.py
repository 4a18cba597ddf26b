"""The one description of what should be sounding."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from concat_server.config.knobs import LAYER, OF_THE_CORPUS, Knobs, is_fader, is_fixed, knob
from concat_server.config.mutes import KINDS
from concat_server.config.presets.params_editing import spelled
from concat_server.config.presets.preset import Preset, by_name
from concat_server.corpus.sources import Layer
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Settings, Value
from concat_server.errors import ConcatError

_NEVER_ADDED = ("freeze", "bypass", "panic")  # A preset that came in with one on would not play.


@dataclass(frozen=True)
class Scene:
    base: Settings  # For parameters that a preset does not name. Levels that are moved stay here.
    knobs: Knobs
    preset: Preset = field(default_factory=lambda: Preset(""))
    takes: Mapping[str, Layer] = field(default_factory=dict)  # The latest of each layer.
    playing_takes: tuple[Layer, ...] = ()
    cleared: frozenset[str] = frozenset()  # Layers whose saved takes are not to play.

    @property
    def heard_takes(self) -> tuple[Layer, ...]:
        """Those saved with the preset, and those sampled since."""
        saved = (Layer(x.name) if x.name in self.cleared else x for x in self.preset.takes)
        return by_name(saved, self.playing_takes)

    @property
    def layers(self) -> list[Layer]:
        """A take stands in for the layer of its name, or else is added."""
        return [*by_name(self.preset.layers, self.heard_takes)]

    @property
    def faders(self) -> list[str]:
        return [LAYER + layer.name for layer in self.layers]

    @property
    def corpora(self) -> object:
        """Equal for two scenes if a load for one serves the other."""
        return [x.digest for x in self.layers if x.can_sound], [
            self.knobs[n] for n in OF_THE_CORPUS
        ]

    def turned(self, values: Mapping[str, Value]) -> "Scene":
        """The faders of layers that it lacks are left out."""
        known = {n: v for n, v in values.items() if not is_fader(n) or n in self.faders}
        levels = {name: value for name, value in known.items() if knob(name).desk}
        return replace(self, base=self.base.changed(levels), knobs=self.knobs.changed(known))

    def entered_by(self, preset: Preset) -> "Scene":
        """A preset that keeps the corpus keeps what goes with that, too."""
        knobs, playing = Knobs(self.base), self.playing_takes
        if preset.layers:
            empty = [layer.name for layer in preset.sounding if not layer.sources]
            playing = tuple(self.takes[name] for name in empty if name in self.takes)
        else:
            knobs = replace(knobs, mutes=self.knobs.mutes).changed(
                {**self.knobs.faders, **{n: self.knobs[n] for n in OF_THE_CORPUS}}
            )
        saved = {take.name for take in preset.takes if take.samples}  # It comes back as it was.
        playing = tuple(take for take in playing if take.name not in saved)
        scene = replace(self, cleared=frozenset() if preset.layers else self.cleared - saved)
        knobs = knobs.changed(preset.values).with_rules(preset.rules)
        return scene._with(preset.after(self.preset), knobs, playing)

    def edited_to(self, preset: Preset) -> "Scene":
        """Only the values that the edit changed move. The rest stay where they were left."""
        before, after = self.preset.values, preset.values
        knobs = Knobs(self.base).changed(after)
        edits = knobs.since(Knobs(self.base).changed(before))
        edits |= {name: knobs[name] for name in after.keys() - before.keys()}
        # A level that the file no longer names stays put, as it does when another preset comes in.
        edits = {n: v for n, v in edits.items() if n in after or not knob(n).desk}
        rules = {kind: preset.rules.get(kind, ()) for kind in KINDS}
        rules = {kind: new for kind, new in rules.items() if new != self.preset.rules.get(kind, ())}
        return self._with(preset, self.knobs.changed(edits).with_rules(rules), self.playing_takes)

    def playing(self, take: Layer) -> "Scene":
        playing = {layer.name: layer for layer in (*self.playing_takes, take)}
        return self._with(self.preset, self.knobs, tuple(playing.values()))

    def without_take(self, name: str) -> "Scene":
        self.take(name)
        rest = replace(
            self, takes={n: take for n, take in self.takes.items() if n != name},
            cleared=self.cleared | {name} & {take.name for take in self.preset.takes},
        )  # fmt: skip
        playing = tuple(take for take in self.playing_takes if take.name != name)
        return rest._with(self.preset, self.knobs, playing)

    def take(self, name: str) -> Layer:
        takes = {x.name: x for x in self.heard_takes if x.samples} | {**self.takes}
        if name not in takes:
            raise ConcatError(f"nothing has been sampled into the layer '{name}'")
        return takes[name]

    @functools.cached_property
    def has_unsaved_changes(self) -> bool:
        """Whether anything would be lost by choosing its preset afresh."""
        fresh = Knobs(self.base).changed(self.preset.values).with_rules(self.preset.rules)
        moved = self.knobs.since(fresh)
        if self.preset.borrowed:  # These go with the corpus, and would stay.
            moved = {
                n: v
                for n, v in moved.items()
                if n in self.preset.values or (is_fixed(n) and n not in OF_THE_CORPUS)
            }
        if any(spelled(value) != spelled(fresh[name]) for name, value in moved.items()):
            return True
        # A take that is saved is a copy, which only its size tells from another.
        heard, saved = (
            {take.name: [one.stamp[0] for one in take.samples] for take in takes if take.samples}
            for takes in (self.heard_takes, self.preset.takes)
        )
        return heard != saved or (self.knobs.mutes != fresh.mutes and not self.preset.borrowed)

    @property
    def muted_preset(self) -> Preset:
        """The preset, with the mutes and solos as they are now."""
        rules = self.knobs.mutes._asdict()
        return replace(
            self.preset, rules={k: r for k, r in rules.items() if r or k in self.preset.rules}
        )

    def unsaved(self, launch: Settings) -> dict[str, Value]:
        """What the preset lacks to sound like this, here or on a rig with other defaults."""
        preset, knobs, faders = self.preset, self.knobs, self.faders
        names = [n for n in (*PARAMETERS, *faders) if n in preset.values or n not in _NEVER_ADDED]
        values: dict[str, Value] = {}
        for _ in range(2):  # Writing one value may free another that overrode it.
            saved = preset.with_values(values).values
            here, elsewhere = Knobs(launch).changed(saved), Knobs().changed(saved)
            for name in names:
                differs_elsewhere = knobs[name] != elsewhere[name] and not knob(name).desk
                if knobs[name] != here[name] or differs_elsewhere:
                    values[name] = knob(name).coerce(spelled(knobs[name]))
        return values

    def _with(self, preset: Preset, knobs: Knobs, playing: tuple[Layer, ...]) -> "Scene":
        scene = replace(self, preset=preset, playing_takes=playing)
        if len(faders := scene.faders) > MAX_LAYERS:
            raise ConcatError(f"there is no room for another layer: {MAX_LAYERS} is the limit")
        kept = {name: value for name, value in knobs.faders.items() if name in faders}
        return replace(scene, knobs=replace(knobs, faders=kept))
