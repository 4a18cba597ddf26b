"""What a control front end may do to the instrument, and what it is told."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from concat_server.config.presets.preset import Preset
from concat_server.corpus.build import Built
from concat_server.engine.parameters import Parameter, Value

Complain = Callable[[str], None]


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
    """An action beyond parameters. `run` raises ConcatError, or returns a line of answer."""

    arguments: str
    help: str
    run: Callable[[Sequence[object]], Awaitable[str | None]]


class Playable(Protocol):
    """Call it from the event loop only. `complain` is told if a load that a call began fails."""

    listeners: list[Callable[[Event], None]]

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The fixed table, and `layer/NAME` for each layer of the sounding preset."""

    @property
    def commands(self) -> Mapping[str, Command]: ...

    @property
    def preset(self) -> Preset: ...

    @property
    def deck(self) -> Mapping[str, Built]:
        """The sounding corpora, by layer."""

    @property
    def files(self) -> Sequence[str]:
        """The sounding deck's files, layer after layer."""

    def preset_names(self) -> list[str]: ...

    def value(self, name: str) -> Value: ...

    async def values_of(self, which: str | int) -> dict[str, Value]:
        """The values that a preset would come in with."""

    def set(
        self, changes: Mapping[str, Value], complain: Complain | None = None, origin: object = None
    ) -> None: ...

    def modulate(self, offsets: Mapping[str, float]) -> None:
        """Swings live parameters by a share of their travel, leaving the knobs where they are."""

    def choose_preset(self, which: str | int, complain: Complain | None = None) -> None: ...

    def status(self) -> dict[str, str | int | float]: ...
