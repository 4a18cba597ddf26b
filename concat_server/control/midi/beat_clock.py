"""Counts beats: by the MIDI clock that is playing, and by the `tempo` parameter otherwise."""

from collections import defaultdict
from collections.abc import Callable

from concat_server.control.midi.pulse_train import PULSES, PulseTrain, tempo_of

_STEADY = 0.003  # A smaller change of tempo is taken for jitter.
_RIVAL = 0.01  # Another port's tempo must differ by this share to be worth a word.
_STOPPED, _UNTOLD, _PLAYING = range(3)  # Of several ports, the one furthest along is followed.
_REMEDY = "name one in the rig file, as 'midi: {clock: {port: NAME}}'"


class _Sender:
    def __init__(self) -> None:
        self.train, self.transport = PulseTrain(), _UNTOLD
        self.pulses = 0  # The number of the next one.

    def receive(self, message: bytes, now: float) -> None:
        status = message[0]
        if status in (0xFA, 0xFB):
            self.transport, self.pulses = _PLAYING, 0 if status == 0xFA else self.pulses
            self.train.restart()
        elif status == 0xFC:
            self.transport = _STOPPED
        elif status == 0xF2 and len(message) == 3:  # Song position, in sixteenths.
            self.pulses = (message[1] | message[2] << 7) * PULSES // 4
        elif status == 0xF8:
            self.train.add(now)
            self.pulses += self.transport != _STOPPED


class BeatClock:
    """`complain` is told once of each clash between clocks."""

    def __init__(self, complain: Callable[[str], None]) -> None:
        self._senders: dict[str, _Sender] = defaultdict(_Sender)
        self._port, self._complain = "", complain
        self._clash: object = None
        self._beat = 0.0
        self._read_at: float | None = None

    def receive(self, port: str, message: bytes, now: float, tempo: float) -> float | None:
        """Returns the clock's tempo when it has moved away from `tempo`."""
        self._senders[port].receive(message, now)
        alive = {name: one for name, one in self._senders.items() if one.train.is_alive(now)}
        if message[0] != 0xF8:
            return None
        self._port = max(alive, key=lambda name: (alive[name].transport, name == self._port))
        train = alive[self._port].train
        self._mention_clash(alive)
        if port != self._port or train.is_mingled or not train.pulse_s:
            return None
        heard = tempo_of(train.pulse_s)
        return round(heard, 1) if abs(heard / tempo - 1) > _STEADY else None

    def forget(self, port: str) -> None:
        self._senders.pop(port, None)

    def lead(self, now: float) -> tuple[float, float] | None:
        """The beat and the tempo, while a clock is running."""
        if (sender := self._running(now)) and (place := sender.train.place(now)):
            return (sender.pulses - 1 + place[0]) / PULSES, place[1]
        return None

    def move_to(self, beat: float, now: float) -> None:
        """For a beat that is counted elsewhere, so that it goes on from there."""
        self._beat, self._read_at = beat, now

    def beat(self, now: float, tempo: float) -> float:
        if sender := self._running(now):
            since = min((now - sender.train.last_s) * tempo / 60 * PULSES, 1)
            self._beat = max(sender.pulses - 1 + since, 0) / PULSES
        elif self._read_at is not None:
            self._beat += (now - self._read_at) * tempo / 60
        self._read_at = now
        return self._beat

    def _running(self, now: float) -> _Sender | None:
        if (sender := self._senders.get(self._port)) and sender.transport != _STOPPED:
            return sender if sender.train.is_alive(now) and not sender.train.is_mingled else None
        return None

    def _mention_clash(self, alive: dict[str, _Sender]) -> None:
        followed, port = alive[self._port], self._port
        pulse_s = followed.train.pulse_s
        rivals = [
            name
            for name, one in alive.items()
            if one.transport == followed.transport != _STOPPED
            and min(one.train.pulse_s, pulse_s) > 0
            and abs(one.train.pulse_s / pulse_s - 1) > _RIVAL
        ]
        if followed.train.is_mingled:
            clash: object = port
            words = (
                f"two MIDI clocks come in on {port} and cannot be told apart, so neither is "
                f"followed; unplug one, or {_REMEDY}"
            )
        elif rivals:
            clash = frozenset([port, *rivals])
            words = f"{port} and {rivals[0]} both send MIDI clock; {port} is followed, or {_REMEDY}"
        else:
            self._clash = None if len(alive) == 1 else self._clash
            return
        if clash != self._clash:
            self._clash = clash
            self._complain(words)
