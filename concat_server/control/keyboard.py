"""Gives notes from every source their voices in the note synth."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

from concat_server.engine.dsp.note_encoding import NOTE_VOICES, key_word


@dataclass
class _Voice:
    player: Hashable = None
    key: Hashable = None
    pitch: float = 0.0
    velocity: float = 0.0
    held: bool = False
    strike: int = 0
    touched: int = 0


@dataclass(frozen=True)
class _Setup:
    bend: float = 0.0  # -1 to 1.
    bend_range: float | None = None  # Semitones. None follows the knob.
    tuning: float = 0.0  # Semitones.
    master: Hashable = None  # Another player, whose bend counts too.
    is_mono: bool = False


class Keyboard:
    """A `player` is whatever bends and stops as one, such as a channel of a port."""

    def __init__(self, keys: Any, bend_range: Callable[[], float]) -> None:
        self._keys, self._bend_range = keys, bend_range
        self._voices = [_Voice() for _ in range(NOTE_VOICES)]
        self._setups: dict[Hashable, _Setup] = {}
        self._covered: dict[Hashable, dict[Hashable, float]] = {}  # Keys under a mono note.
        self._count = 0

    @property
    def held(self) -> list[float]:
        return sorted(voice.pitch for voice in self._voices if voice.held)

    @property
    def players(self) -> set[Hashable]:
        return {*self._setups}

    def bend_range(self, player: Hashable) -> float:
        own = self._setup(player).bend_range
        return self._bend_range() if own is None else own

    def set_up(self, player: Hashable, **changes: Any) -> None:
        self._setups[player] = replace(self._setup(player), **changes)
        self.retune()

    def forget(self, player: Hashable) -> None:
        self._setups.pop(player, None)

    def press(self, player: Hashable, key: Hashable, pitch: float, velocity: float) -> None:
        """Takes the voice that has this key, or the longest released, or the longest held."""
        if self._setup(player).is_mono and (top := self._top(player)):
            covered = self._covered.setdefault(player, {})
            covered[top.key] = top.pitch
            covered.pop(key, None)
            self._play_legato(top, key, pitch)
            return
        voice = self._voice(player, key) or min(self._voices, key=lambda v: (v.held, v.touched))
        self._count += 1
        voice.player, voice.key, voice.pitch, voice.velocity = player, key, pitch, velocity
        voice.held, voice.strike, voice.touched = True, self._count, self._count
        self._show(voice)

    def slide(self, player: Hashable, key: Hashable, pitch: float, velocity: float = 0.0) -> None:
        """Changes a note, held or fading, without striking it again."""
        if voice := self._voice(player, key):
            voice.pitch, voice.velocity = pitch, velocity or voice.velocity
            self._show(voice)

    def is_held(self, player: Hashable, key: Hashable) -> bool:
        return bool((voice := self._voice(player, key)) and voice.held)

    def release(self, player: Hashable, key: Hashable) -> None:
        (covered := self._covered.get(player, {})).pop(key, None)
        if (voice := self._voice(player, key)) and voice.held:
            if covered:
                self._play_legato(voice, *covered.popitem())
                return
            self._count += 1
            voice.held, voice.touched = False, self._count
            self._show(voice)

    def release_all(self, player: Hashable = None, *, cut: bool = False) -> None:
        """`cut` silences them, and those still fading, with no release."""
        self._covered = {p: keys for p, keys in self._covered.items() if player not in (None, p)}
        for voice in self._voices:
            if player in (None, voice.player):
                self.release(voice.player, voice.key)
                if cut:
                    voice.velocity = 0.0
                    self._show(voice)

    def bend(self, player: Hashable, share: float) -> None:
        """`share` is -1 to 1. A `player` of None bends everyone."""
        self.set_up(player, bend=share)

    def retune(self) -> None:
        for voice in self._voices:
            if voice.strike:
                self._show(voice)

    def _voice(self, player: Hashable, key: Hashable) -> _Voice | None:
        return next((v for v in self._voices if v.key == key and v.player == player), None)

    def _setup(self, player: Hashable) -> _Setup:
        return self._setups.get(player) or _Setup()

    def _top(self, player: Hashable) -> _Voice | None:
        return next((v for v in self._voices if v.held and v.player == player), None)

    def _play_legato(self, voice: _Voice, key: Hashable, pitch: float) -> None:
        if (fading := self._voice(voice.player, key)) and fading is not voice:
            fading.key = None  # Or the key's release would find that one.
        voice.key, voice.pitch = key, pitch
        self._show(voice)

    def _show(self, voice: _Voice) -> None:
        setup = self._setup(voice.player)
        benders = {voice.player, setup.master, None}
        bend = sum(self._setup(one).bend * self.bend_range(one) for one in benders)
        pitch = voice.pitch + setup.tuning + bend
        word = key_word(pitch, voice.velocity, held=voice.held, strike=voice.strike)
        self._keys[self._voices.index(voice)] = word
