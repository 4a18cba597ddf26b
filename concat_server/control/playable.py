"""What a control front end may do to the instrument, and what it is told."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from concat_server.config.mutes import FileNames, Mutes
from concat_server.config.presets.answers import Answers, Taught
from concat_server.config.presets.preset import Preset
from concat_server.corpus.build import Built
from concat_server.engine.parameters import Parameter, Value

Complain = Callable[[str], None]
Outcome = Awaitable[str | None] | str | None  # A command's line of answer, now or later.


@dataclass(frozen=True)
class Step:
    """So many presets on from the last that was asked for, even if that one failed to load."""

    places: int


@dataclass(frozen=True)
class Changed:
    values: Mapping[str, Value]
    origin: object = None  # As given to `set`, so that a controller is not told its own moves.


@dataclass(frozen=True)
class PresetChanged:
    """Another preset, or a new edit of it, is sounding. Its layers may differ."""

    name: str


@dataclass(frozen=True)
class PresetsListed:
    names: Sequence[str]


@dataclass(frozen=True)
class Failed:
    cause: str


Event = Changed | PresetChanged | PresetsListed | Failed


@dataclass(frozen=True)
class Command:
    """An action beyond parameters. `run`, or what it gives to await, may raise ConcatError."""

    arguments: str
    help: str
    run: Callable[[Sequence[object]], Outcome]


class Playable(Protocol):
    """Call it from the event loop only. `complain` is told if a load that a call began fails."""

    listeners: list[Callable[[Event], None]]
    reports: dict[str, int]  # What front ends add to `status`.

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The fixed table, and the knobs of each layer of the sounding preset."""

    @property
    def commands(self) -> Mapping[str, Command]: ...

    @property
    def preset(self) -> Preset: ...

    @property
    def deck(self) -> Mapping[str, Built]:
        """The sounding corpora, by layer."""

    @property
    def layers(self) -> Sequence[str]:
        """Those of `deck`, and then the ones that have no sound yet."""

    @property
    def files(self) -> Sequence[str]:
        """The sounding deck's files, layer after layer."""

    @property
    def file_names(self) -> FileNames:
        """The same, for matching patterns."""

    @property
    def mutes(self) -> Mutes: ...

    @property
    def answers(self) -> Answers: ...

    @property
    def taught(self) -> Taught: ...

    @property
    def rate(self) -> int: ...

    @property
    def heading_for(self) -> str:
        """The last preset that was asked for."""

    @property
    def is_loading(self) -> bool: ...

    def preset_names(self) -> list[str]: ...

    def knob(self, name: str) -> Parameter | None:
        """One of `parameters`, a mute, or during a load a knob of a layer that may be coming."""

    def value(self, name: str) -> Value: ...

    def asked_value(self, name: str) -> Value:
        """The last that was asked for, even if its deck is still to come."""

    async def values_of(self, which: str | int) -> dict[str, Value]:
        """The values that a preset would come in with."""

    def set(
        self,
        changes: Mapping[str, Value],
        complain: Complain | None = None,
        origin: object = None,
        *,
        is_clocked: bool = False,
    ) -> None:
        """`is_clocked` says that the tempo among them is a clock's, and so is no edit."""

    def hold(self, names: Sequence[str]) -> None:
        """A hand is resting on these knobs, and so their gesture goes on."""

    def fade_matching(self, matches: Callable[[str], bool], weight: Value) -> None:
        """Sets the faders whose names match, among the layers that earlier changes bring."""

    def modulate(self, offsets: Mapping[str, float]) -> None:
        """Swings live parameters by a share of their travel, leaving the knobs where they are."""

    def choose_preset(self, which: str | int | Step, complain: Complain | None = None) -> None: ...

    def status(self) -> dict[str, str | int | float]: ...
