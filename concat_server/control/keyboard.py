"""Gives notes from every source their voices in the note synth."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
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


class Keyboard:
    """A `player` is whatever bends and stops as one, such as a channel of a port."""

    def __init__(self, keys: Any, bend_range: Callable[[], float]) -> None:
        self._keys, self._bend_range = keys, bend_range
        self._voices = [_Voice() for _ in range(NOTE_VOICES)]
        self._bends: dict[Hashable, float] = {}
        self._count = 0

    @property
    def held(self) -> list[float]:
        return sorted(voice.pitch for voice in self._voices if voice.held)

    def press(self, player: Hashable, key: Hashable, pitch: float, velocity: float) -> None:
        """Takes the voice that has this key, or the longest released, or the longest held."""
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
        if (voice := self._voice(player, key)) and voice.held:
            self._count += 1
            voice.held, voice.touched = False, self._count
            self._show(voice)

    def release_all(self, player: Hashable = None) -> None:
        for voice in self._voices:
            if player in (None, voice.player):
                self.release(voice.player, voice.key)

    def bend(self, player: Hashable, share: float) -> None:
        """`share` is -1 to 1. A `player` of None bends everyone."""
        self._bends[player] = share
        self.retune()

    def retune(self) -> None:
        for voice in self._voices:
            if voice.strike:
                self._show(voice)

    def _voice(self, player: Hashable, key: Hashable) -> _Voice | None:
        return next((v for v in self._voices if v.key == key and v.player == player), None)

    def _show(self, voice: _Voice) -> None:
        bend = self._bends.get(voice.player, 0.0) + self._bends.get(None, 0.0)
        pitch = voice.pitch + bend * self._bend_range()
        word = key_word(pitch, voice.velocity, held=voice.held, strike=voice.strike)
        self._keys[self._voices.index(voice)] = word
