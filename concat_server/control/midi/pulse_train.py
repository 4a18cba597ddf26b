"""The tempo and phase of one port's MIDI clock, whose pulses may be late, or two clocks'."""

from collections import deque

import numpy as np

PULSE = b"\xf8"
PULSES = 24  # To a beat.
_SILENCE_S = 0.5  # Longer than a pulse at the slowest tempo.
_SLOWEST, _FASTEST = 19, 310
_EVEN = 0.08  # Pulses that stray from a line by less, as RMS in pulses, are surely one clock's.
_BROKEN = 0.4  # More than lumps can do: the tempo has leapt, or there was a break.
_AGREED = 0.03  # Two tempos are one if they differ by a smaller share.
_QUICK = 200  # A tempo that is more likely to be two.
_LOOK_EVERY = 6  # Pulses between two looks at an uneven train.


def tempo_of(pulse_s: float) -> float:
    return 60 / PULSES / max(pulse_s, 1e-6)


class PulseTrain:
    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=3 * PULSES)
        self._count = 0
        self.last_s = -np.inf
        self.pulse_s = 0.0  # As last believed. A break in the pulses does not change it.
        self.is_mingled = False  # It is two clocks.

    def is_alive(self, now: float) -> bool:
        return now - self.last_s < _SILENCE_S

    def restart(self) -> None:
        """The next pulse need not be in step with the last."""
        self._times.clear()

    def add(self, now: float) -> None:
        if not self.is_alive(now):
            self._times.clear()
            self.pulse_s, self.is_mingled = 0.0, False
        self._times.append(now)
        self.last_s, self._count = now, self._count + 1
        if len(self._times) >= PULSES:
            self._judge(np.array(self._times) - now)

    def place(self, now: float) -> tuple[float, float] | None:
        """The pulses since the last was due, and the tempo."""
        if self.is_mingled or not self.is_alive(now) or len(self._times) < 2 - bool(self.pulse_s):
            return None
        times = np.array(self._times) - now
        pulse_s = max(self.pulse_s or _line(times)[0], 1e-6)
        # A median, since a stall makes some of them very late.
        due_s = np.median(times + pulse_s * np.arange(len(times))[::-1])
        is_possible = _SLOWEST < tempo_of(pulse_s) < _FASTEST
        return (float(-due_s / pulse_s), tempo_of(pulse_s)) if is_possible else None

    def _judge(self, times: np.ndarray) -> None:
        (pulse_s, stray), (recent_s, recent_stray) = _line(times), _line(times[-PULSES:])
        if stray < _EVEN:
            self._believe(pulse_s)
        elif recent_stray < _EVEN / 2 and stray > _BROKEN and not self.is_mingled:
            self._times = deque([*self._times][-PULSES:], self._times.maxlen)
            self._believe(recent_s)
        elif len(times) == self._times.maxlen and self._count % _LOOK_EVERY == 0:
            halves_s = np.array([_line(half)[0] for half in np.split(times, 2)])
            if _is_two_clocks(times, pulse_s, stray):
                self.is_mingled = True
            elif np.all(np.abs(halves_s - pulse_s) < _AGREED * pulse_s):
                self._believe(pulse_s)

    def _believe(self, pulse_s: float) -> None:
        if _SLOWEST < tempo_of(pulse_s) < _FASTEST:
            self.pulse_s, self.is_mingled = pulse_s, False


def _line(times: np.ndarray) -> tuple[float, float]:
    """The seconds in a pulse, and how far the pulses stray from that, in pulses."""
    numbers, times = np.arange(len(times)) - (len(times) - 1) / 2, times - times.mean()
    pulse_s = max(float(numbers @ times / (numbers @ numbers)), 1e-6)
    return pulse_s, float(np.std(times - pulse_s * numbers) / pulse_s)


def _is_two_clocks(times: np.ndarray, pulse_s: float, stray: float) -> bool:
    """Each clock's pulses are in phase at its own rate, and the other's cancel there.

    One clock that is sent in lumps, a block at a time, is uneven too. It has only two gaps.
    """
    gaps = np.diff(times)
    short, long = gaps.min(), gaps.max()
    if max(_line(times[first::2])[1] for first in range(2)) < stray / 4:  # They take turns.
        return bool(short < 0.45 * long or tempo_of(pulse_s) > _QUICK)
    if np.all(np.minimum(gaps - short, long - gaps) < 0.1 * (long - short)):
        return False
    shares = np.linspace(0.2, 0.8, 301)
    in_phase = np.abs(np.exp(2j * np.pi * np.outer(shares, times / pulse_s)).mean(axis=1))
    errors = np.abs(in_phase - shares)
    return bool(np.maximum(errors, errors[::-1]).min() < 0.1)
