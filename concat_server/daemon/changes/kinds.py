"""Each kind of change, and what it makes of a scene. Nothing here waits or has a side effect."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from concat_server.config.knobs import knob, may_rebuild
from concat_server.config.presets.answers import Example, with_example, without
from concat_server.config.presets.preset import Preset
from concat_server.config.scene import Scene
from concat_server.control.playable import Complain, Step
from concat_server.corpus.sources import Layer
from concat_server.engine.parameters import Value


@dataclass(eq=False, kw_only=True)
class Change:
    complain: Complain | None = None
    answer: asyncio.Future[Any] | None = None  # A command's. It is told of a failure instead.
    reading: asyncio.Future[Any] | None = field(default=None, init=False)  # Of what it needs.
    asked_s: float = 0.0
    # Until it is done, nobody knows which presets there are, or which of them plays.
    is_barrier: ClassVar[bool] = False

    def described(self, after: Scene) -> str:
        """As a step of the history."""
        return f"preset {after.preset.name}"

    @property
    def is_ready(self) -> bool:
        """Whether what it needs from the disk has been read."""
        return True

    @property
    def needs_deck(self) -> bool:
        """Whether it may have to wait for a corpus or a deck."""
        return True

    def apply(self, scene: Scene) -> Scene:
        """Raises ConcatError if it makes no sense in that scene."""
        return scene

    def if_refused(self) -> "Change | None":
        """The part of it that stands even if its sound cannot be loaded."""
        return None


class ImmediateChange(Change):
    """Needs no corpus, and so is heard at once, even while it waits for its turn."""

    @property
    def needs_deck(self) -> bool:
        return False

    def heard_in(self, scene: Scene) -> Scene:
        return self.apply(scene)


@dataclass(eq=False)
class Turn(ImmediateChange):
    """Knobs that the analysis does not depend on."""

    values: Mapping[str, Value]
    is_clocked: bool = False  # Its tempo is a clock's.
    is_refused: bool = False  # A deck for it could not be had.

    @property
    def live(self) -> dict[str, Value]:
        return {name: value for name, value in self.values.items() if not knob(name).rebuilds}

    @property
    def needs_deck(self) -> bool:
        return any(map(may_rebuild, self.values)) and not self.is_refused

    def apply(self, scene: Scene) -> Scene:
        return scene.turned(self.values)

    def heard_in(self, scene: Scene) -> Scene:
        return scene.turned(self.live)

    def if_refused(self) -> Change | None:
        return replace(self, values=self.live, is_refused=True)


@dataclass(eq=False)
class FadeMatching(ImmediateChange):
    """The faders whose names match, of whatever layers there are by then."""

    matches: Callable[[str], bool]
    weight: Value

    def apply(self, scene: Scene) -> Scene:
        return scene.turned(dict.fromkeys(filter(self.matches, scene.faders), self.weight))


@dataclass(eq=False)
class AddExample(ImmediateChange):
    pattern: str
    example: Example

    def described(self, after: Scene) -> str:
        return f"example for {self.pattern}"

    def apply(self, scene: Scene) -> Scene:
        return replace(scene, answers=with_example(scene.answers, self.pattern, self.example))


@dataclass(eq=False)
class DropTaught(ImmediateChange):
    """One example, or with None the whole answer."""

    pattern: str
    example: Example | None

    def described(self, after: Scene) -> str:
        return f"dropping of {'an example' if self.example else 'the answer'} for {self.pattern}"

    def apply(self, scene: Scene) -> Scene:
        return replace(scene, answers=without(scene.answers, self.pattern, self.example))


@dataclass(eq=False)
class Reanalyse(Change):
    """Knobs that the analysis depends on."""

    values: Mapping[str, Value]

    def apply(self, scene: Scene) -> Scene:
        return scene.turned(self.values)


@dataclass(eq=False)
class Choose(Change):
    """Another preset, or the sounding one afresh."""

    which: str | int | Step
    path: Path | None = None
    preset: Preset | None = None

    @property
    def is_ready(self) -> bool:
        return self.preset is not None

    @property
    def has_corpus(self) -> bool:
        return bool(self.preset and self.preset.layers)

    def apply(self, scene: Scene) -> Scene:
        assert self.preset
        return scene.entered_by(self.preset)


@dataclass(eq=False)
class Edit(Change):
    """A new reading of a preset, which counts if that one is playing. None asks for a reading."""

    preset: Preset | None = None

    @property
    def is_ready(self) -> bool:
        return self.preset is not None

    def described(self, after: Scene) -> str:
        return f"reload of {after.preset.name}"

    def apply(self, scene: Scene) -> Scene:
        preset, playing = self.preset, scene.filed
        assert preset
        if preset.path != playing.path:
            return scene
        if preset.borrowed and _sources(preset) != _sources(playing):  # Since it was read.
            preset = replace(preset, layers=playing.layers, borrowed=playing.lender)
        return scene.edited_to(preset)


@dataclass(eq=False)
class AddTake(Change):
    """Sampled sound, once `stored` has it in a file. One that cannot play can still be kept."""

    stored: Awaitable[Layer]
    layer: Layer | None = None
    plays: bool = True

    @property
    def is_ready(self) -> bool:
        return self.layer is not None

    @property
    def needs_deck(self) -> bool:
        return self.plays

    def described(self, after: Scene) -> str:
        return f"take in {self.layer.name if self.layer else ''}"

    def apply(self, scene: Scene) -> Scene:
        assert self.layer
        scene = replace(scene, takes={**scene.takes, self.layer.name: self.layer})
        return scene.playing(self.layer) if self.plays else scene

    def if_refused(self) -> Change | None:
        return replace(self, plays=False, answer=None, complain=None) if self.layer else None


@dataclass(eq=False)
class AddLayer(Change):
    """Files that were uploaded. They play as a take does, and go when the preset does."""

    layer: Layer

    def described(self, after: Scene) -> str:
        return f"layer {self.layer.name}"

    def apply(self, scene: Scene) -> Scene:
        return scene.playing(self.layer)


@dataclass(eq=False)
class ClearTake(Change):
    which: str

    def described(self, after: Scene) -> str:
        return "clearing of a take"

    def apply(self, scene: Scene) -> Scene:
        return scene.without_take(self.which)


@dataclass(eq=False)
class Revisit(Change):
    """An undo or a redo. Its `goal` is known only once all that came before it is done."""

    way: str
    goal: Scene | None = None
    is_barrier = True

    @property
    def is_ready(self) -> bool:
        return self.goal is not None

    def apply(self, scene: Scene) -> Scene:
        assert self.goal
        return self.goal


class Written(NamedTuple):
    """What a change to files did, for the scenes to follow."""

    text: str
    saved: Preset | None = None  # The sounding preset, as its file now reads.
    copies: Sequence[tuple[Path, Path]] = ()
    renamed: tuple[Path, Path] | None = None


@dataclass(eq=False)
class FileChange(Change):
    """`write` is given the scene, which must therefore be certain first."""

    write: Callable[[Scene], Written]

    @property
    def needs_deck(self) -> bool:
        return False


class Save(FileChange):
    is_barrier = True

    def described(self, after: Scene) -> str:
        return f"saving as {after.preset.name}"


class Rearrange(FileChange):
    """Adds, renames, deletes or orders presets."""

    is_barrier = True


class KeepTake(FileChange):
    pass


def _sources(preset: Preset) -> object:
    return [(layer.name, layer.sources) for layer in preset.layers]
