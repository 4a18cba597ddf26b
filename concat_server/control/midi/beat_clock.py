"""Counts beats: by MIDI clock while that runs, and by the `tempo` parameter otherwise."""

import statistics
from collections import deque

PULSES = 24  # To a beat.
_SILENCE_S = 0.5  # Longer than a pulse at the slowest tempo.
_STEADY = 0.003  # A smaller change of tempo is taken for jitter.


class BeatClock:
    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=3 * PULSES)
        self._port: str | None = None
        self._running = True
        self._pulses = 0  # The number of the next one.
        self._beat = 0.0
        self._read_at: float | None = None

    def receive(self, port: str, message: bytes, now: float, tempo: float) -> float | None:
        """Returns the clock's tempo when it has moved away from `tempo`."""
        if self._times and now - self._times[-1] > _SILENCE_S:
            self._times.clear()
        if self._times and port != self._port:
            return None  # Two clocks would count double.
        self._port, status = port, message[0]
        if status == 0xFA:
            self._running, self._pulses = True, 0
        elif status in (0xFB, 0xFC):
            self._running = status == 0xFB
        elif status == 0xF2 and len(message) == 3:  # Song position, in sixteenths.
            self._pulses = (message[1] | message[2] << 7) * PULSES // 4
        elif status == 0xF8:
            self._times.append(now)
            self._pulses += self._running
            return self._new_tempo(tempo)
        return None

    def lead(self, now: float) -> tuple[float, float] | None:
        """The beat and the tempo by a line through the pulses, while a clock is running."""
        if not self._running or len(self._times) < 2 or now - self._times[-1] > _SILENCE_S:
            return None
        pulse_s, first = statistics.linear_regression(range(len(self._times)), self._times)
        pulses = self._pulses - len(self._times) + (now - first) / max(pulse_s, 1e-6)
        tempo = 60 / PULSES / max(pulse_s, 1e-6)
        return (pulses / PULSES, tempo) if 19 < tempo < 310 else None

    def move_to(self, beat: float, now: float) -> None:
        """For a beat that is counted elsewhere, so that it goes on from there."""
        self._beat, self._read_at = beat, now

    def beat(self, now: float, tempo: float) -> float:
        if self._running and self._times and now - self._times[-1] < _SILENCE_S:
            since = min((now - self._times[-1]) * tempo / 60 * PULSES, 1)
            self._beat = max(self._pulses - 1 + since, 0) / PULSES
        elif self._read_at is not None:
            self._beat += (now - self._read_at) * tempo / 60
        self._read_at = now
        return self._beat

    def _new_tempo(self, tempo: float) -> float | None:
        if len(self._times) < PULSES:
            return None
        # A line through all the pulses, since each arrives up to an audio block late.
        pulse_s = statistics.linear_regression(range(len(self._times)), self._times).slope
        heard = 60 / PULSES / max(pulse_s, 1e-6)
        return round(heard, 1) if abs(heard / tempo - 1) > _STEADY and 19 < heard < 310 else None
