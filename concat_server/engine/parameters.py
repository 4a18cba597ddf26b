"""Every parameter, declared once. YAML, flags, OSC, MIDI and the reference all derive from this."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from concat_server.errors import ConcatError, suggestion
from concat_server.frozen import altered

Value = float | int | str | None
MAX_VOICES = 16
MAX_LAYERS = 8
MAX_PARTICLES = 10_000
MAX_REPEAT_GAP = 32
MAX_SHIFT_SEMITONES = 24
MAX_ROLLING_S = 120
AXES = ("brightness", "noisiness", "pitch", "loudness", "time")

_SWITCH_WORDS = {"on": 1, "true": 1, "yes": 1, "off": 0, "false": 0, "no": 0}


@dataclass(frozen=True)
class Parameter:
    """One parameter's range and meaning. A choice travels as its index wherever a number is due.

    A trigger's value counts the times that it was pressed.
    """

    name: str
    default: Value
    help: str
    low: float = 0
    high: float = 1
    unit: str = ""
    kind: Literal["number", "integer", "switch", "trigger", "choice"] = "number"
    curve: Literal["linear", "log", "cube"] = "linear"  # A cube is nearly a log, but starts at 0.
    choices: tuple[str, ...] | tuple[int, ...] = ()
    cc: int | None = None
    rebuilds: bool = False  # A change builds a new deck, which then crossfades in.
    desk: bool = False  # A level: it stays put when a preset that does not name it comes in.
    detents: tuple[float, ...] = ()  # Where a knob stops. A value that is given may lie between.

    def parse(self, raw: object) -> Value:
        """A value as written in a file or a flag, where out of range is a mistake."""
        return self._read(raw, clamp=False)

    def coerce(self, raw: object) -> Value:
        """A value from a controller, where out of range is clamped."""
        return self._read(raw, clamp=True)

    def from_norm(self, position: float) -> Value:
        """The value at `position` (0 to 1) along the knob's travel."""
        position = min(max(self._number(position), 0.0), 1.0)
        if self.choices:
            return self.choices[round(position * (len(self.choices) - 1))]
        if self.curve == "log":
            return self.coerce(self.low * (self.high / self.low) ** position)
        value = self.low + (self.high - self.low) * position**self.exponent
        return self.coerce(min(self.detents or [value], key=lambda stop: abs(stop - value)))

    def to_norm(self, value: Value) -> float:
        """Where `value` lies along the knob's travel; 0 for `auto`."""
        if value is None:
            return 0.0
        if self.choices:
            return self.choices.index(value) / max(len(self.choices) - 1, 1)
        if self.curve == "log":
            return math.log(float(value) / self.low) / math.log(self.high / self.low)
        return math.pow((float(value) - self.low) / (self.high - self.low), 1 / self.exponent)

    @property
    def exponent(self) -> int:
        return 3 if self.curve == "cube" else 1

    @property
    def travel(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return ", ".join(map(str, self.choices))
        if self.kind in ("switch", "trigger"):
            return "0 or 1" if self.kind == "switch" else "a button"
        return f"{self.low:g} to {self.high:g} {self.unit}".strip()

    def _read(self, raw: object, *, clamp: bool) -> Value:
        if isinstance(raw, str):
            raw = raw.strip().lower()
        if self.default is None and raw in (None, "auto"):
            return None
        if self.choices:
            return self._choose(raw, clamp=clamp)
        if self.kind == "switch" and isinstance(raw, str):
            raw = _SWITCH_WORDS.get(raw, raw)
        number = self._number(raw)
        if not clamp and not self.low <= number <= self.high:
            raise ConcatError(f"{self.name} must be {self.travel}, not {number:g}")
        number = min(max(number, self.low), self.high)
        if self.kind == "number":
            return float(number)
        if not clamp and number != int(number):
            raise ConcatError(f"{self.name} must be a whole number, not {number:g}")
        return math.floor(number + 0.5)

    def _choose(self, raw: object, *, clamp: bool) -> Value:
        for choice in self.choices:
            if raw in (choice, str(choice)):
                return choice
        if not clamp or isinstance(raw, str):
            raise ConcatError(f"{self.name} must be one of {self.travel}, not '{raw}'")
        number = self._number(raw)
        if isinstance(self.choices[0], int) and number >= len(self.choices):
            return min(self.choices, key=lambda choice: abs(int(choice) - min(number, self.high)))
        return self.choices[round(min(max(number, 0), len(self.choices) - 1))]

    def _number(self, raw: object) -> float:
        text = re.sub(rf"\s*{self.unit.lower()}$", "", raw) if isinstance(raw, str) else raw
        try:
            number = float(text)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if math.isnan(number):
            raise ConcatError(f"{self.name} needs a number ({self.travel}), not '{raw}'")
        return number


def _declare(default: Value, help: str, low: float = 0, high: float = 1, **more: Any) -> Any:
    return field(default=default, metadata={"help": help, "low": low, "high": high, **more})


def _choice(default: Value, help: str, *choices: str | int, **more: Any) -> Any:
    return _declare(default, help, kind="choice", choices=choices, rebuilds=True, **more)


class LayerSettings(NamedTuple):
    """What one layer has of its own. Inputs and outputs are numbered from `main`, which is 0."""

    weight: float = 1.0
    is_muted: bool = False
    input: int = 0
    output: int = 0
    midi_channel: int = 0  # From 1. With none, it hears those that no other layer names.
    values: tuple[tuple[str, Value], ...] = ()  # In place of the preset's.


@dataclass(frozen=True)
class Settings:
    """A value for every parameter. None stands for `auto`."""

    # fmt: off
    grain_length: float = _declare(
        190.0, "How long grains run", 25, 4000, unit="ms", curve="log", cc=20)
    fit: float = _declare(
        0.9, "0 wanders through the corpus, 1 follows the input most closely", cc=21)
    polyphony: int = _declare(
        5, "Grains sounding at once", 1, MAX_VOICES, kind="integer", cc=22)
    pitch_shift: float = _declare(
        0.0, "Shifts the target, so other grains are chosen",
        -MAX_SHIFT_SEMITONES, MAX_SHIFT_SEMITONES, unit="semitones", cc=23)
    mix: float = _declare(
        1.0, "Dry to wet, the dry path delayed to match", cc=24, desk=True)
    input_gain: float = _declare(
        0.0, "Trims the input, dry path included", -36, 36, unit="dB", desk=True)
    output_gain: float = _declare(
        0.0, "Output level, ahead of the limiter", -80, 24, unit="dB", desk=True)
    freeze: int = _declare(
        0, "Holds the current target", kind="switch", desk=True)
    gate: float = _declare(
        -66.0, "Input below this level gives silence", -100, 0, unit="dB", desk=True)
    attack: float = _declare(
        1.0, "How tightly the output follows the input's envelope")
    transpose: float = _declare(
        0.0, "How far a grain may be repitched to match", 0, MAX_SHIFT_SEMITONES, unit="semitones")
    variety: float = _declare(
        0.0, "Steers new grains away from what has sounded in the last seconds")
    release: float = _declare(
        0.0, "Grains that are no longer wanted ring on, and fade by 60 dB in this time", 0, 20_000,
        unit="ms", curve="cube")
    reach: float = _declare(
        0.0, "Stretches the input's range of brightness, noisiness and loudness over the corpus's")
    match_eq: float = _declare(
        0.0, "Filters the grains toward the input's spectral envelope")
    grain_pitch: float = _declare(
        0.0, "Plays whatever was chosen higher or lower",
        -MAX_SHIFT_SEMITONES, MAX_SHIFT_SEMITONES, unit="semitones")
    pan_follow: float = _declare(
        0.0, "Puts the output where the input is, between left and right")
    spread: float = _declare(
        0.0, "Scatters grains between left and right")
    map_x: float = _declare(
        0.5, "A point on the corpus map, from left to right")
    map_y: float = _declare(
        0.5, "The same point, from bottom to top")
    map_radius: float = _declare(
        0.2, "How near to the point counts as near")
    map_pull: float = _declare(
        0.0, "How strongly grains are drawn from near the point. At 1, only from there")
    drone: float = _declare(
        0.0, "Plays the grains at the point at this level, whatever the input")
    map_x_axis: str = _choice(
        "brightness", "What the map shows from left to right", *AXES)
    map_y_axis: str = _choice(
        "noisiness", "What the map shows from bottom to top", *AXES)
    one_shot: int = _declare(
        0, "Each attack in the input fires the corpus's most like it, which rings out",
        kind="switch")
    quantise: float = _declare(
        0.0, "Grains start only on a grid of this many beats. 0 is off", 0, 4, unit="beats",
        detents=(0, 1 / 8, 1 / 6, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 1, 1.5, 2, 3, 4))
    reset: int = _declare(
        0, "Scatters the particles, so that the search starts afresh", 0, 2**30,
        kind="trigger", desk=True)
    bypass: int = _declare(
        0, "Passes the input through at its own level, delayed to match", kind="switch", desk=True)
    panic: int = _declare(
        0, "Silences the output while it is 1, and releases all notes", kind="switch", desk=True)
    search: str = _choice(
        "guided", "`paper` is the published algorithm with none of our additions",
        "guided", "paper")
    latency: str = _choice(
        "normal", "`low` plays without waiting for the analysis window, and fits less well",
        "normal", "low")
    particles: int | None = _declare(
        None, "The paper's P. `auto` is 5 for the guided search and 1000 for the paper's",
        4, MAX_PARTICLES, kind="integer", curve="log", rebuilds=True)
    iterations: int = _declare(
        10, "The paper's L: the most updates in one fit of the gains", 1, 50, kind="integer")
    repeat_gap: int = _declare(
        3, "The paper's r: hops before a window may sound again", 0, MAX_REPEAT_GAP,
        kind="integer")
    window: int = _choice(
        2048, "Analysis window at 44.1 or 48 kHz, scaled to last as long at other rates",
        512, 1024, 2048, 4096, 8192, low=512, high=8192, unit="samples")
    features: str = _choice(
        "stft", "What is compared: FFT bins up to 8 kHz, 64 mel bands, or bins that are four times "
        "finer in the bass", "stft", "mel", "bass")
    stereo: str = _choice(
        "linked", "`linked` plays stereo grains chosen on the mid signal; `independent` searches "
        "once for each side", "mono", "linked", "independent")
    stay: float | None = _declare(
        None, "The paper's p_d. Overrides `grain_length` until that is next moved")
    temperature: float | None = _declare(
        None, "The paper's τ. Overrides `fit` until that is next moved", 0, 1000)
    grain_beats: float = _declare(
        0.0, "Sets `grain_length` in beats, until that is next moved. 0 is off", 0, 8,
        unit="beats")
    tempo: float = _declare(
        120.0, "For `quantise`, `grain_beats` and clocked LFOs. MIDI clock or Link sets it",
        20, 300, unit="bpm", desk=True)
    note_blend: float = _declare(
        0.5, "The target: 0 is the audio input, 1 is notes, 0.5 is both in full", desk=True)
    note_brightness: float = _declare(
        0.5, "The notes' tone, from a sine to a sawtooth")
    note_attack: float = _declare(
        5.0, "How long a note takes to rise", 1, 10_000, unit="ms", curve="log")
    note_decay: float = _declare(
        500.0, "How long it takes to settle to `note_sustain`", 5, 20_000, unit="ms", curve="log")
    note_sustain: float = _declare(
        0.8, "The level of a held note")
    note_release: float = _declare(
        300.0, "How long a released note takes to fall by 60 dB", 5, 20_000,
        unit="ms", curve="log")
    bend_range: float = _declare(
        2.0, "How far full pitch bend moves a note", 0, 48, unit="semitones", desk=True)
    crossfade: float = _declare(
        250.0, "How long a change of preset takes", 0, 10_000, unit="ms", curve="cube", desk=True)
    master: float = _declare(
        0.0, "The last fader, after bypass and the limiter. No preset, morph, modulation or undo "
        "moves it", -80, 0, unit="dB", desk=True)
    # fmt: on
    layers: tuple[LayerSettings, ...] = ()  # Any further ones have nothing of their own.

    def changed(self, changes: Mapping[str, Value]) -> "Settings":
        """With `changes` applied. Moving a knob drops the override that would leave it dead."""
        if not changes:
            return self
        values: dict[str, Any] = {
            override: PARAMETERS[override].default
            for knob in changes.keys() & OVERRIDES.keys()
            for override in OVERRIDES[knob]
        }
        values.update(changes)
        if beats := values.get("grain_beats", self.grain_beats):
            beat_ms = 60_000 / values.get("tempo", self.tempo)
            values["grain_length"] = PARAMETERS["grain_length"].coerce(beats * beat_ms)
        return altered(self, **values)

    def layer(self, number: int) -> LayerSettings:
        return self.layers[number] if number < len(self.layers) else LayerSettings()

    def with_own(self, values: Mapping[str, Value]) -> "Settings":
        """As a layer with these values of its own has them. It heeds either `reset`."""
        if "reset" in values:
            values = {**values, "reset": self.reset + int(values["reset"] or 0)}
        return self.changed(values)

    def of_layer(self, number: int) -> "Settings":
        return self.with_own(dict(self.layer(number).values))


OVERRIDES = {
    "grain_length": ("stay", "grain_beats"),
    "grain_beats": ("stay",),
    "fit": ("temperature",),
}
PARAMETERS: dict[str, Parameter] = {
    f.name: Parameter(f.name, f.default, **f.metadata)  # type: ignore[arg-type]
    for f in fields(Settings)
    if f.metadata
}
_OF_THE_WHOLE = ("bypass", "panic", "tempo", "bend_range", "crossfade", "master")
OF_A_LAYER = {name: p for name, p in PARAMETERS.items() if name not in _OF_THE_WHOLE}


def parameter(name: str) -> Parameter:
    """The parameter called `name`."""
    if name not in PARAMETERS:
        raise ConcatError(f"unknown parameter '{name}'{suggestion(name, PARAMETERS)}")
    return PARAMETERS[name]
