"""Gives notes from every source their voices in the engine."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

from concat_server.engine.dsp.note_encoding import NOTE_VOICES, key_word


@dataclass
class _Voice:
    sender: Hashable = None
    key: Hashable = None
    pitch: float = 0.0
    velocity: float = 0.0
    held: bool = False  # By a finger,
    pedalled: bool = False  # or by the pedal alone.
    pressure: float = 0.0
    strike: int = 0
    touched: int = 0


@dataclass(frozen=True)
class _Setup:
    bend: float = 0.0  # -1 to 1.
    pressure: float = 0.0
    bend_range: float | None = None  # Semitones. None follows the knob.
    tuning: float = 0.0  # Semitones.
    master: Hashable = None  # Another sender, whose bend and pressure count too.
    is_mono: bool = False


class Keyboard:
    """A `sender` is whatever bends and stops as one, such as a port and a channel from 0."""

    def __init__(self, keys: Any, bend_range: Callable[[], float]) -> None:
        self._keys, self._bend_range = keys, bend_range
        self._voices = [_Voice() for _ in range(NOTE_VOICES)]
        self._setups: dict[Hashable, _Setup] = {}
        self._covered: dict[Hashable, dict[Hashable, float]] = {}  # Keys under a mono note.
        self._count, self._is_pedal_down = 0, False

    @property
    def held(self) -> list[float]:
        return sorted(voice.pitch for voice in self._voices if voice.held)

    @property
    def senders(self) -> set[Hashable]:
        return {*self._setups}

    def bend_range(self, sender: Hashable) -> float:
        own = self._setup(sender).bend_range
        return self._bend_range() if own is None else own

    def set_up(self, sender: Hashable, **changes: Any) -> None:
        self._setups[sender] = replace(self._setup(sender), **changes)
        self.retune()

    def forget(self, sender: Hashable) -> None:
        self._setups.pop(sender, None)

    def press(self, sender: Hashable, key: Hashable, pitch: float, velocity: float) -> None:
        """Takes the voice that has this key, or else the longest released, pedalled or held."""
        if self._setup(sender).is_mono and (top := self._top(sender)):
            covered = self._covered.setdefault(sender, {})
            covered[top.key] = top.pitch
            covered.pop(key, None)
            self._play_legato(top, key, pitch)
            return
        voice = self._voice(sender, key) or min(
            self._voices, key=lambda v: (v.held, v.pedalled, v.touched)
        )
        self._count += 1
        voice.sender, voice.key, voice.pitch, voice.velocity = sender, key, pitch, velocity
        voice.held, voice.strike, voice.touched = True, voice.strike + 1, self._count
        voice.pedalled, voice.pressure = False, 0.0
        self._show(voice)

    def slide(self, sender: Hashable, key: Hashable, pitch: float, velocity: float = 0.0) -> None:
        """Changes a note, held or fading, without striking it again."""
        if voice := self._voice(sender, key):
            voice.pitch, voice.velocity = pitch, velocity or voice.velocity
            self._show(voice)

    def is_held(self, sender: Hashable, key: Hashable) -> bool:
        return bool((voice := self._voice(sender, key)) and voice.held)

    def release(self, sender: Hashable, key: Hashable) -> None:
        (covered := self._covered.get(sender, {})).pop(key, None)
        if (voice := self._voice(sender, key)) and voice.held:
            if covered:
                self._play_legato(voice, *covered.popitem())
                return
            self._count += 1
            voice.held, voice.pedalled, voice.touched = False, self._is_pedal_down, self._count
            self._show(voice)

    def release_all(self, sender: Hashable = None, *, cut: bool = False) -> None:
        """`cut` silences them, and those still fading, with no release."""
        self._covered = {p: keys for p, keys in self._covered.items() if sender not in (None, p)}
        for voice in self._voices:
            if sender in (None, voice.sender):
                self.release(voice.sender, voice.key)
                voice.pedalled, voice.velocity = False, 0.0 if cut else voice.velocity
                self._show(voice)

    def pedal(self, is_down: bool) -> None:
        """It holds the notes of every sender."""
        self._is_pedal_down = is_down
        for voice in self._voices:
            voice.pedalled &= is_down
        self.retune()

    def lean(self, sender: Hashable, key: Hashable, pressure: float) -> None:
        """On one key, or with None on all of the sender's. `pressure` is from 0 to 1."""
        if key is None:
            self.set_up(sender, pressure=pressure)
        elif voice := self._voice(sender, key):
            voice.pressure = pressure
            self._show(voice)

    def bend(self, sender: Hashable, share: float) -> None:
        """`share` is -1 to 1. A `sender` of None bends everyone."""
        self.set_up(sender, bend=share)

    def retune(self) -> None:
        for voice in self._voices:
            self._show(voice)

    def _voice(self, sender: Hashable, key: Hashable) -> _Voice | None:
        return next((v for v in self._voices if v.key == key and v.sender == sender), None)

    def _setup(self, sender: Hashable) -> _Setup:
        return self._setups.get(sender) or _Setup()

    def _top(self, sender: Hashable) -> _Voice | None:
        return next((v for v in self._voices if v.held and v.sender == sender), None)

    def _play_legato(self, voice: _Voice, key: Hashable, pitch: float) -> None:
        if (fading := self._voice(voice.sender, key)) and fading is not voice:
            fading.key = None  # Or the key's release would find that one.
        voice.key, voice.pitch = key, pitch
        self._show(voice)

    def _show(self, voice: _Voice) -> None:
        if not voice.strike:
            return
        setup = self._setup(voice.sender)
        benders = {voice.sender, setup.master, None}
        bend = sum(self._setup(one).bend * self.bend_range(one) for one in benders)
        pressure = max(voice.pressure, *(self._setup(one).pressure for one in benders))
        lead = setup.master or voice.sender
        word = key_word(
            voice.pitch, voice.velocity, held=voice.held or voice.pedalled, strike=voice.strike,
            bend=setup.tuning + bend, pressure=pressure,
            channel=lead[1] + 1 if isinstance(lead, tuple) else 0,
        )  # fmt: skip
        self._keys[self._voices.index(voice)] = word
