"""Every value that a performer can move: the fixed parameters, each layer's own, and mutes."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from concat_server.config.groups import MAIN, ONLY_MAIN, WAYS, GroupChoice, Groups, checked_name
from concat_server.config.mutes import Mutes, Rules, checked_pattern
from concat_server.engine.deck_plan import OF_A_FEED
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.note_encoding import MIDI_CHANNELS
from concat_server.engine.parameters import (
    OF_A_LAYER,
    OVERRIDES,
    PARAMETERS,
    LayerSettings,
    Parameter,
    Settings,
    Value,
    parameter,
)
from concat_server.errors import ConcatError, suggestion
from concat_server.frozen import altered

LAYER, _MUTES = "layer/", ("mute/", "solo/")
MASTER = "master"  # It belongs to the room, so only a hand moves it.
OF_THE_CORPUS = ("window", "features", "stereo")  # What its analysis depends on.
# What only a layer has.
STRIP = {
    knob.name: knob
    for knob in (
        Parameter("mute", 0, "Silences it, dry sound and all", kind="switch", desk=True),
        *(
            GroupChoice(way, MAIN, help, kind="choice", choices=(MAIN,), rebuilds=True)
            for way, help in zip(WAYS, ("What it hears", "Where it plays"), strict=True)
        ),
        Parameter(
            "midi_channel", None, "Its notes and default CCs. `auto` is any that no layer names",
            1, MIDI_CHANNELS, kind="integer", rebuilds=True,
        ),
    )
}  # fmt: skip
Analyses = Callable[[str], Analysis]  # By the name of a layer.


def layer_name(text: str) -> str:
    return checked_name(text, "layer")


def fader(layer: str) -> Parameter:
    return Parameter(LAYER + layer, 1.0, f"The weight of the layer '{layer}'")


@functools.lru_cache(2048)
def knob(name: str) -> Parameter:
    """A fixed parameter, `layer/NAME`, `layer/NAME/PARAMETER`, `mute/PATTERN` or `solo/PATTERN`."""
    if is_mute(name):
        kind, _, pattern = name.partition("/")
        return Parameter(name, 0, f"{kind.title()}s {checked_pattern(pattern)}", kind="switch")
    return _of_a_layer(name) if is_layered(name) else parameter(name)


def _of_a_layer(name: str) -> Parameter:
    text, has_more, own = name.removeprefix(LAYER).partition("/")
    layer = layer_name(text)
    if not has_more:
        return fader(layer)
    if own in STRIP:
        return replace(STRIP[own], name=f"{LAYER}{layer}/{own}")
    if own in OF_A_LAYER:
        return replace(OF_A_LAYER[own], name=f"{LAYER}{layer}/{own}", default=None, cc=None)
    if own in PARAMETERS:
        raise ConcatError(f"{own} acts on the whole instrument, so no layer has its own")
    raise ConcatError(f"unknown parameter '{own}'{suggestion(own, [*STRIP, *OF_A_LAYER])}")


def knobs_of(layer: str, groups: Groups) -> dict[str, Parameter]:
    """All of one layer's, on a rig with these groups."""
    knobs = [fader(layer), *(knob(f"{LAYER}{layer}/{own}") for own in (*STRIP, *OF_A_LAYER))]
    return {one.name: on_rig(one, groups) for one in knobs}


def on_rig(one: Parameter, groups: Groups) -> Parameter:
    if isinstance(one, GroupChoice):
        return replace(one, choices=groups.names(plain(one.name)), is_of_a_rig=True)
    return one


def is_layered(name: str) -> bool:
    """Whether it is a layer's fader, or another knob of a layer's."""
    return name.startswith(LAYER)


@functools.lru_cache(2048)
def layer_of(name: str) -> str:
    return name.removeprefix(LAYER).partition("/")[0] if is_layered(name) else ""


def plain(name: str) -> str:
    """`fit` for `layer/NAME/fit`, and nothing for a fader."""
    return name.removeprefix(LAYER).partition("/")[2] if is_layered(name) else name


def is_own(name: str) -> bool:
    """Whether it stands in, for one layer, for a parameter of the preset's."""
    return is_layered(name) and plain(name) in OF_A_LAYER


def follows(name: str, value: Value) -> bool:
    """Whether a layer's knob, at that value, stands where the preset's does."""
    return value is None and is_own(name) and plain(name) != "reset"


def is_among(name: str, layers: Collection[str]) -> bool:
    """Whether a preset with these layers has that knob."""
    return not is_layered(name) or layer_of(name) in layers


def is_mute(name: str) -> bool:
    return name.startswith(_MUTES)


def is_fixed(name: str) -> bool:
    """Whether it is one of `Settings`, which mean the same on any corpus."""
    return not name.startswith((LAYER, *_MUTES))


@functools.lru_cache(2048)
def may_rebuild(name: str) -> bool:
    """A layer's own `input_gain` and the like may part it from others on its input."""
    return knob(name).rebuilds or (is_layered(name) and plain(name) in OF_A_FEED)


def overrides_of(name: str) -> list[str]:
    """Those that a move of this knob drops."""
    return [name.removesuffix(plain(name)) + other for other in OVERRIDES.get(plain(name), ())]


def merged_turns(
    earlier: Mapping[str, Value], later: Mapping[str, Value]
) -> dict[str, Value] | None:
    """One change that does what these two do in order, or None if no one change could."""
    leaves_beats = later.get("grain_beats") == 0 and "grain_length" not in later
    if leaves_beats and (earlier.get("grain_beats") or "tempo" in earlier):
        return None  # The length stays where the beats last put it.
    freed = {override for name in later for override in overrides_of(name)}
    freed |= {*filter(is_mute, later)}  # Their order counts.
    return {**{name: value for name, value in earlier.items() if name not in freed}, **later}


@dataclass(frozen=True)
class Knobs:
    """Where a layer follows the preset, its own knob reads None."""

    settings: Settings = field(default_factory=Settings)
    layered: Mapping[str, Value] = field(default_factory=dict)  # The rest are at their defaults.
    mutes: Mutes = field(default_factory=Mutes)

    def __getitem__(self, name: str) -> Value:
        if is_mute(name):
            return int(self.mutes.is_on(*name.split("/", 1)))
        if is_layered(name):
            return self.layered.get(name, knob(name).default)
        value: Value = getattr(self.settings, name)
        return value

    def in_effect(self, name: str) -> Value:
        """The same, but for a layer that follows the preset, the value that it follows."""
        if not follows(name, self[name]):
            return self[name]
        value: Value = getattr(self.of_layer(layer_of(name)), plain(name))
        return value

    def own_values(self, layer: str) -> dict[str, Value]:
        return {plain(n): v for n, v in self.layered.items() if layer_of(n) == layer and is_own(n)}

    def of_layer(self, layer: str) -> Settings:
        return self.settings.with_own(self.own_values(layer))

    def analyses(self, rate: int) -> Analyses:
        return lambda layer: Analysis.of(self.of_layer(layer), rate)

    def changed(self, changes: Mapping[str, Value]) -> "Knobs":
        if not changes:
            return self
        fixed = {name: value for name, value in changes.items() if is_fixed(name)}
        mutes, layered = self.mutes, self.layered
        if moved := {name: value for name, value in changes.items() if is_layered(name)}:
            freed = {other: None for name in moved for other in overrides_of(name)}
            layered = {n: v for n, v in {**layered, **freed, **moved}.items() if v is not None}
        for name in filter(is_mute, changes):
            kind, _, pattern = name.partition("/")
            mutes = mutes.turned(kind, pattern, bool(changes[name]))
        return Knobs(self.settings.changed(fixed), layered, mutes)

    def with_rules(self, rules: Mapping[str, Rules]) -> "Knobs":
        """With these in place of its own mutes or solos."""
        return replace(self, mutes=self.mutes._replace(**rules))

    def only_of(self, layers: Collection[str]) -> "Knobs":
        kept = {name: value for name, value in self.layered.items() if layer_of(name) in layers}
        return replace(self, layered=kept)

    def swung(self, offsets: Mapping[str, float]) -> "Knobs":
        """With knobs moved by shares of their travel. A layer swings about what it follows."""
        knobs = self
        for are_own in (False, True) if offsets else ():
            moved = {name: knob(name) for name in offsets if is_own(name) == are_own}
            places = {n: one.to_norm(knobs.in_effect(n)) + offsets[n] for n, one in moved.items()}
            knobs = knobs.changed({n: moved[n].from_norm(place) for n, place in places.items()})
        return knobs

    def since(self, before: "Knobs") -> dict[str, Value]:
        """The values that differ from `before`."""
        names = (*PARAMETERS, *self.layered, *before.layered)
        return {name: value for name in names if (value := self[name]) != before[name]}

    def for_deck(self, layers: Sequence[str], groups: Groups = ONLY_MAIN) -> Settings:
        """As the engine takes them, for a deck of these layers."""
        return altered(self.settings, layers=tuple(self._for_deck(x, groups) for x in layers))

    def strays(self, layers: Collection[str], groups: Groups) -> list[str]:
        """A line for each group that is named, and that the rig lacks."""
        return [
            f"the layer '{layer}' names the {way} '{name}', which this rig lacks, so it uses {MAIN}"
            for layer in layers
            for way in WAYS
            if (name := self[f"{LAYER}{layer}/{way}"]) not in groups.names(way)
        ]

    def _for_deck(self, layer: str, groups: Groups) -> LayerSettings:
        prefix = f"{LAYER}{layer}/"
        own = {n.removeprefix(prefix): v for n, v in self.layered.items() if n.startswith(prefix)}
        return LayerSettings(
            float(self.layered.get(LAYER + layer, 1) or 0), bool(own.pop("mute", 0)),
            groups.number("input", own.pop("input", MAIN)),
            groups.number("output", own.pop("output", MAIN)),
            int(own.pop("midi_channel", 0) or 0), tuple(own.items()),
        )  # fmt: skip
