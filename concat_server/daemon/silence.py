"""Says why nothing is to be heard. The output decides whether that is so, and the knobs why."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from concat_server.audio.shared_state import SharedState
from concat_server.config.knobs import LAYER, Knobs
from concat_server.corpus.build import Built
from concat_server.engine.parameters import Settings

_INAUDIBLE_DB = -70.0  # Of the output.
_CLOSED_DB = -60.0  # A fader that is this far down needs no listening.
_LOOKS = 25  # Longer than a rest in the music.
_RINGS = ("input", "target", "output")


class Silence(NamedTuple):
    silent_by: str = ""  # What to see to, in a word.
    silence: str = ""


class Levels(NamedTuple):
    """The highest that each RMS has lately been. The target is after `input_gain` and the notes."""

    input_db: float
    target_db: float
    output_db: float


class RecentLevels:
    """A loop comes in after the device, so with one the input is taken to be loud."""

    def __init__(self, shared: SharedState, *, is_looped: bool) -> None:
        self._shared, self._is_looped, self._looked_at = shared, is_looped, 0
        self._powers = deque([(1.0, 1.0, 1.0)], maxlen=_LOOKS)  # At first it is given time.

    def look(self) -> None:
        frames = int(self._shared["rendered"]) - self._looked_at
        self._looked_at += frames
        if frames > 0:
            heard, target, output = (self._shared.powers(kind, frames).max() for kind in _RINGS)
            self._powers.append((1.0 if self._is_looped else heard, target, output))

    def levels(self) -> Levels:
        return Levels(
            *(10 * math.log10(max(one) + 1e-20) for one in zip(*self._powers, strict=True))
        )


def why_silent(
    knobs: Knobs, deck: Mapping[str, Built], muted: bytes, empty: int, levels: Levels
) -> Silence:
    """`muted` has a flag for each file, and `empty` a bit for each layer.

    Where layers have settings of their own, the cause is that of the one that is highest up.
    """
    settings = max(
        (knobs.of_layer(name) for name in deck if _is_up(knobs, name)),
        key=lambda own: own.output_gain, default=knobs.settings,
    )  # fmt: skip
    if settings.panic:
        return Silence("panic", "panic is on")
    gain_db = 0.0 if settings.bypass else settings.output_gain
    fader = Silence("output_gain", "the output gain is down")
    if settings.master < gain_db:
        fader = Silence("master", "the master is down")
    if (faders_db := gain_db + settings.master) <= _CLOSED_DB:
        return fader
    if deck and all(knobs[f"{LAYER}{name}/mute"] for name in deck):
        return Silence("layers", "every layer is muted")
    has_grains = not settings.bypass and settings.mix > 0
    corpus = _of_the_corpus(knobs, deck, muted, empty) if has_grains else Silence()
    if corpus.silent_by in ("mutes", "layers") and settings.mix == 1:
        return corpus
    if levels.output_db > _INAUDIBLE_DB:
        return Silence()
    if levels.output_db - faders_db > _INAUDIBLE_DB:
        return fader
    if corpus.silent_by in ("mutes", "layers"):
        return corpus
    if has_grains and settings.freeze and not corpus.silent_by:
        return Silence("freeze", "Freeze is holding a silence")
    is_free_of_input = has_grains and settings.drone and corpus.silent_by
    if not is_free_of_input and (cause := _of_the_input(settings, levels, has_grains)).silent_by:
        return cause
    if corpus.silent_by:
        return corpus
    if has_grains and settings.one_shot:
        return Silence("one_shot", "One shot is waiting for a hit")
    if has_grains and settings.quantise:
        return Silence("quantise", "Quantise is waiting for the beat")
    return Silence("corpus", "nothing in the samples answers this input")


def _is_up(knobs: Knobs, layer: str) -> bool:
    return bool(knobs[LAYER + layer] and not knobs[f"{LAYER}{layer}/mute"])


def _of_the_input(settings: Settings, levels: Levels, has_grains: bool) -> Silence:
    needed_db = max(settings.gate, _INAUDIBLE_DB) if has_grains else _INAUDIBLE_DB
    usual_db = min(Settings().gate, needed_db)
    if levels.target_db >= needed_db:
        return Silence()
    if levels.target_db >= usual_db:
        return Silence("gate", "the input is below the gate")
    if levels.input_db >= usual_db and not settings.bypass:
        if settings.note_blend > 0.5 and levels.input_db + settings.input_gain >= usual_db:
            return Silence("note_blend", "Note blend has turned the input down")
        if levels.target_db - settings.input_gain >= usual_db:
            return Silence("input_gain", "the input gain is down")
    return Silence("input", "no sound is coming in")


def _of_the_corpus(knobs: Knobs, deck: Mapping[str, Built], muted: bytes, empty: int) -> Silence:
    causes, first = {}, 0
    for number, (name, built) in enumerate(deck.items()):
        if muted.find(0, first, first := first + len(built.files)) < 0:
            causes["mutes"] = "what is up is muted" if 0 in muted else "every file is muted"
        elif not _is_up(knobs, name):
            causes["layers"] = "the layers are down"
        elif empty >> number & 1:
            causes["rolling"] = f"'{name}' has heard nothing lately"
        else:
            return Silence()
    kinds = [kind for kind in ("rolling", "mutes", "layers") if kind in causes]
    return Silence(kinds[0], causes[kinds[0]]) if kinds else Silence()
