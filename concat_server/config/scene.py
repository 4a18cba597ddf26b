"""The one description of what should be sounding."""

import functools
import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from concat_server.config.groups import Groups
from concat_server.config.knobs import (
    LAYER,
    MASTER,
    OF_THE_CORPUS,
    STRIP,
    Knobs,
    is_among,
    is_fixed,
    is_layered,
    knob,
    knobs_of,
    layer_of,
    plain,
)
from concat_server.config.mutes import KINDS
from concat_server.config.presets.answers import Answers, with_example
from concat_server.config.presets.params_editing import spelled
from concat_server.config.presets.preset import Preset, by_name
from concat_server.corpus.sources import Layer
from concat_server.engine.deck_plan import OF_A_FEED, LayerPlan, plan_of
from concat_server.engine.parameters import MAX_LAYERS, PARAMETERS, Parameter, Settings, Value
from concat_server.errors import ConcatError
from concat_server.frozen import altered

# A preset that came in with one of the switches on would not play.
_NEVER_ADDED = ("freeze", "bypass", "panic", MASTER)


def id_of(take: Layer) -> str:
    """Tells it from other takes of its layer. It can stand wherever a layer's name can."""
    return f"take-{hashlib.sha256(ascii((take.name, _files(take))).encode()).hexdigest()[:12]}"


def is_id(text: str) -> bool:
    return bool(re.fullmatch(r"take-[0-9a-f]{12}", text))


def _goes_with_the_corpus(name: str) -> bool:
    """Whether it stays when a preset that holds only parameters comes in."""
    return plain(name) in ("", *STRIP, *OF_THE_CORPUS)


def _files(take: Layer) -> tuple[Path, ...]:
    return tuple(sample.path for sample in take.samples)


@dataclass(frozen=True)
class Scene:
    base: Knobs  # For parameters that a preset does not name. Levels that are moved stay here.
    knobs: Knobs
    preset: Preset = field(default_factory=lambda: Preset(""))
    takes: Mapping[str, Layer] = field(default_factory=dict)  # The latest of each layer.
    playing_takes: tuple[Layer, ...] = ()
    cleared: frozenset[str] = frozenset()  # Layers whose saved takes are not to play.
    copies: frozenset[tuple[Path, Path]] = frozenset()  # A take's file, and one made of it.
    answers: Answers = ()
    lent_answers: Answers = ()  # Those that it came in with, if its preset has none and no corpus.
    # Its file as that reads now, if undo has brought back an older corpus or modulation.
    newer_file: Preset | None = None

    @classmethod
    def of(cls, preset: Preset, base: Settings, values: Mapping[str, Value]) -> "Scene":
        """The first, with `values` in place of the preset's."""
        return cls(Knobs(base), Knobs(base)).entered_by(preset).turned(values)

    @property
    def filed(self) -> Preset:
        """What its file was last known to say."""
        return self.newer_file or self.preset

    @property
    def sound(self) -> object:
        """Equal for two scenes if nobody could tell them apart."""
        takes = [(take.name, _files(take)) for take in self.takes.values()]
        layered = {n: v for n, v in self.knobs.layered.items() if v != knob(n).default}
        layers = [(layer.name, layer.digest) for layer in self.layers]
        knobs = self.knobs.settings, layered, self.knobs.mutes
        return self.preset.name, self.preset.modulation, layers, takes, knobs, self.answers

    @property
    def borrows_answers(self) -> bool:
        return self.preset.answers is None and self.answers == self.lent_answers

    @property
    def sampled(self) -> list[Layer]:
        """Its takes that may be in no preset's folder."""
        return [*self.takes.values(), *self.playing_takes]

    @property
    def all_takes(self) -> list[Layer]:
        """Those that play, and then those that wait for a preset with their layer."""
        heard = [take for take in self.heard_takes if take.samples]
        return heard + [x for x in self.takes.values() if not self._is_among(x, heard)]

    @property
    def heard_takes(self) -> tuple[Layer, ...]:
        """Those saved with the preset, and those sampled since."""
        saved = (Layer(x.name) if x.name in self.cleared else x for x in self.preset.takes)
        return by_name(saved, self.playing_takes)

    @property
    def layers(self) -> list[Layer]:
        """A take stands in for the layer of its name, or else is added."""
        takes = (take for take in self.heard_takes if take.samples or take.sources)
        return [*by_name(self.preset.layers, takes)]

    @functools.cached_property
    def layer_names(self) -> list[str]:
        return [layer.name for layer in self.layers]

    @property
    def faders(self) -> list[str]:
        return [LAYER + name for name in self.layer_names]

    @property
    def corpora(self) -> object:
        """Equal for two scenes if a load for one serves the other."""
        settings = {x: self.knobs.of_layer(x) for x in self.layer_names}
        return [
            (x.digest, [getattr(settings[x.name], name) for name in OF_THE_CORPUS])
            for x in self.layers
            if x.can_sound
        ]

    @property
    def knobs_to_build_for(self) -> Knobs:
        """A layer has a value of its own for whatever modulation will give it one."""
        moved = (route.to for route in self.preset.modulation if is_layered(route.to))
        return self.knobs.swung({name: 0.0 for name in moved if plain(name) in OF_A_FEED})

    @property
    def morph_end(self) -> dict[str, Value]:
        faders = [LAYER + layer.name for layer in self.preset.sounding]
        names = (*PARAMETERS, *faders, *self.knobs.layered)
        return {name: self.knobs[name] for name in names if name != MASTER}

    def parameters(self, groups: Groups) -> dict[str, Parameter]:
        """The fixed ones, and those of each layer."""
        layered = (knobs_of(layer, groups).items() for layer in self.layer_names)
        return {**PARAMETERS, **{name: one for some in layered for name, one in some}}

    def plan(self, groups: Groups) -> list[LayerPlan]:
        """Equal for two scenes with the same layers if one's deck can play the other."""
        return plan_of(self.knobs_to_build_for.for_deck(self.layer_names, groups))

    def turned(self, values: Mapping[str, Value]) -> "Scene":
        """The knobs of layers that it lacks are left out."""
        known = {n: v for n, v in values.items() if is_fixed(n) or is_among(n, self.layer_names)}
        levels = {name: value for name, value in known.items() if knob(name).desk}
        base, knobs = self.base.changed(levels), self.knobs.changed(known)
        return altered(self, base=base, knobs=knobs, layer_names=self.layer_names)

    def entered_by(self, preset: Preset) -> "Scene":
        """A preset that keeps the corpus keeps what goes with that, too."""
        knobs, playing = self.base, self.playing_takes
        if preset.layers:
            empty = [layer.name for layer in preset.sounding if not layer.sources]
            playing = tuple(self.takes[name] for name in empty if name in self.takes)
        else:
            kept = filter(_goes_with_the_corpus, (*self.knobs.layered, *OF_THE_CORPUS))
            knobs = replace(knobs, mutes=self.knobs.mutes).changed({n: self.knobs[n] for n in kept})
        saved = {take.name for take in preset.takes if take.samples}  # It comes back as it was.
        playing = tuple(take for take in playing if take.name not in saved)
        cleared = frozenset() if preset.layers else self.cleared - saved
        lent = self.answers if preset.answers is None and not preset.layers else ()
        scene = replace(self, cleared=cleared, newer_file=None)
        scene = replace(scene, answers=preset.answers or lent, lent_answers=lent)
        knobs = knobs.changed(preset.values).with_rules(preset.rules)
        return scene._with(preset.after(self.preset), knobs, playing)

    def edited_to(self, preset: Preset) -> "Scene":
        """Only the values that the edit changed move. The rest stay where they were left."""
        before, after = self.filed.values, preset.values
        knobs = self.base.changed(after)
        edits = knobs.since(self.base.changed(before))
        edits |= {name: knobs[name] for name in after.keys() - before.keys()}
        # A level that the file no longer names stays put, as it does when another preset comes in.
        edits = {n: v for n, v in edits.items() if n in after or not knob(n).desk}
        rules = {kind: preset.rules.get(kind, ()) for kind in KINDS}
        rules = {kind: new for kind, new in rules.items() if new != self.filed.rules.get(kind, ())}
        knobs = self.knobs.changed(edits).with_rules(rules)
        scene = replace(self, newer_file=None, answers=self._answers_after(preset))
        return scene._with(preset, knobs, self.playing_takes)

    def _answers_after(self, edited: Preset) -> Answers:
        """Examples that were taught and not yet saved outlast an edit of the file's answers."""
        if edited.answers == self.filed.answers:
            return self.answers
        answers, filed = edited.answers or (), self.filed.answers or ()
        known = {example for answer in filed for example in answer.examples}
        for answer in self.answers:
            for example in answer.examples:
                if example.is_temporary and example not in known:
                    answers = with_example(answers, answer.play, example)
        return answers

    def refiled(self, filed: Preset, copies: Collection[tuple[Path, Path]] = ()) -> "Scene":
        """The same sound, for a preset whose file now reads as `filed`."""
        own, scene = self.preset, replace(self, copies=self.copies | {*copies})
        if filed.borrowed and filed.borrowed != own.borrowed:  # It was read over another corpus.
            filed = replace(filed, layers=own.layers, takes=own.takes, borrowed=own.borrowed)
        heard = [take for take in self.heard_takes if take.samples]
        playing = [x for x in heard if x in self.playing_takes or x not in filed.takes]
        gone = {x.name for x in filed.takes if x.samples} - {take.name for take in heard}
        preset = replace(filed, layers=own.layers, modulation=own.modulation)
        return replace(
            scene, preset=preset, playing_takes=tuple(playing), cleared=frozenset(gone),
            newer_file=None if preset == filed else filed,
        )  # fmt: skip

    def with_played(self, now: "Scene", names: Collection[str]) -> "Scene":
        """With these knobs as they are `now`, and all that is known by now of copies."""
        values = {name: now.knobs[name] for name in names}
        base = self.base.changed({name: now.base[name] for name in names})
        return replace(self, base=base, knobs=self.knobs.changed(values), copies=now.copies)

    def playing(self, take: Layer) -> "Scene":
        playing = {layer.name: layer for layer in (*self.playing_takes, take)}
        knobs, named = self.knobs, {**self.base.layered, **self.preset.values}
        if take.name not in self.layer_names:
            knobs = knobs.changed({n: v for n, v in named.items() if layer_of(n) == take.name})
        return self._with(self.preset, knobs, tuple(playing.values()))

    def without_take(self, which: str) -> "Scene":
        take = self.take(which)
        takes = {name: x for name, x in self.takes.items() if not self._is_among(x, [take])}
        if take not in self.heard_takes:
            return replace(self, takes=takes)
        cleared = self.cleared | {take.name} & {saved.name for saved in self.preset.takes}
        playing = tuple(other for other in self.playing_takes if other.name != take.name)
        return replace(self, takes=takes, cleared=cleared)._with(self.preset, self.knobs, playing)

    def take(self, which: str) -> Layer:
        """By its id, or by its layer. Of a layer's two, that means the one that plays."""
        for take in self.all_takes:
            if which in (take.name, id_of(take)):
                return take
        raise ConcatError(f"nothing has been sampled into the layer '{which}'")

    def is_saved(self, take: Layer) -> bool:
        return self._is_among(take, self.preset.takes)

    def copies_of(self, take: Layer) -> list[Path]:
        return [copy for file, copy in self.copies if file in _files(take)]

    @functools.cached_property
    def has_unsaved_changes(self) -> bool:
        """Whether it differs from what choosing its preset afresh would give."""
        if self.newer_file or not (self.answers == self.preset.answers or self.borrows_answers):
            return True
        fresh = self.base.changed(self.preset.values).with_rules(self.preset.rules)
        moved = self.knobs.since(fresh)
        moved = {n: v for n, v in moved.items() if is_among(n, self.layer_names)}
        if self.preset.borrowed:  # These go with the corpus, and would stay.
            named = self.preset.values
            moved = {n: v for n, v in moved.items() if n in named or not _goes_with_the_corpus(n)}
        if any(spelled(value) != spelled(fresh[name]) for name, value in moved.items()):
            return True
        heard, saved = (
            [take for take in takes if take.samples]
            for takes in (self.heard_takes, self.preset.takes)
        )
        if len(heard) != len(saved) or not all(map(self.is_saved, heard)):
            return True
        return self.knobs.mutes != fresh.mutes and not self.preset.borrowed

    @property
    def muted_preset(self) -> Preset:
        """The preset, with the mutes and solos as they are now."""
        rules = self.knobs.mutes._asdict()
        return replace(
            self.preset, rules={k: r for k, r in rules.items() if r or k in self.preset.rules}
        )

    def unsaved(self, launch: Settings) -> dict[str, Value]:
        """What the preset lacks to sound like this, here or on a rig with other defaults."""
        preset, knobs = self.preset, self.knobs
        names = [
            name
            for name in dict.fromkeys((*PARAMETERS, *self.faders, *knobs.layered, *preset.values))
            if is_among(name, self.layer_names)
            if name in preset.values or plain(name) not in _NEVER_ADDED
        ]
        values: dict[str, Value] = {}
        for _ in range(2):  # Writing one value may free another that overrode it.
            saved = preset.with_values(values).values
            here, elsewhere = Knobs(launch).changed(saved), Knobs().changed(saved)
            for name in names:
                differs_elsewhere = knobs[name] != elsewhere[name] and not knob(name).desk
                if knobs[name] != here[name] or differs_elsewhere:
                    values[name] = knob(name).coerce(spelled(knobs[name]))
        return values

    def _is_among(self, take: Layer, others: Collection[Layer]) -> bool:
        """Itself, or a copy that was made of it."""
        files = _files(take)
        return any(
            files == _files(other) or (*files, *_files(other)) in self.copies
            for other in others
            if other.name == take.name
        )

    def _with(self, preset: Preset, knobs: Knobs, playing: tuple[Layer, ...]) -> "Scene":
        scene = replace(self, preset=preset, playing_takes=playing)
        if len(scene.layer_names) > MAX_LAYERS:
            raise ConcatError(f"there is no room for another layer: {MAX_LAYERS} is the limit")
        return replace(scene, knobs=knobs.only_of(scene.layer_names))
