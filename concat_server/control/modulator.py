"""Runs the sounding preset's LFOs and followers."""

import math
import random
from collections.abc import Callable, Sequence

from concat_server.config.knobs import layer_of
from concat_server.config.presets.modulation import Route
from concat_server.control.playable import Playable

# The level over the last so many seconds of a layer's input, or with no name of the loudest.
InputRms = Callable[[float, str], float]


def _random_step(seed: int, cycle: int) -> float:
    return random.Random(cycle * 64 + seed).uniform(-1, 1)


def wave(shape: str, cycles: float, seed: int = 0) -> float:
    """From -1 to 1. Each `seed` has its own run of random values."""
    cycle, phase = math.floor(cycles), cycles % 1
    if shape == "sine":
        return math.sin(2 * math.pi * phase)
    if shape == "triangle":
        return 1 - 4 * abs((phase + 0.25) % 1 - 0.5)
    if shape in ("saw", "ramp"):
        return 1 - 2 * phase if shape == "saw" else 2 * phase - 1
    if shape == "square":
        return 1.0 if phase < 0.5 else -1.0
    if shape == "random":
        return _random_step(seed, cycle)
    share = (1 - math.cos(math.pi * phase)) / 2
    return (1 - share) * _random_step(seed, cycle) + share * _random_step(seed, cycle + 1)


class Modulator:
    def __init__(self, instrument: Playable, input_rms: InputRms) -> None:
        self._instrument, self._input_rms = instrument, input_rms
        self._swings = Swings(())
        self._started = self._ticked = 0.0

    def tick(self, now: float, beat: float) -> None:
        if (routes := self._instrument.preset.modulation) != self._swings.routes:
            self._swings, self._started, self._ticked = Swings(routes), now, now
        elif not routes:
            return
        elapsed_s, self._ticked = now - self._ticked, now
        offsets = self._swings.offsets(now - self._started, beat, elapsed_s, self._input_rms)
        self._instrument.modulate(offsets)


class Swings:
    """Some routes, and where their followers have got to."""

    def __init__(self, routes: Sequence[Route]) -> None:
        self.routes, self._envelopes = routes, [0.0] * len(routes)

    def offsets(
        self, time_s: float, beat: float, elapsed_s: float, input_rms: InputRms
    ) -> dict[str, float]:
        """The share of its travel by which each knob is moved."""
        # At least a cycle of the lowest bass, or the level would ripple with it.
        levels_db = {
            layer: 20 * math.log10(input_rms(max(elapsed_s, 0.025), layer) + 1e-9)
            for layer in {layer_of(x.to) for x in self.routes if x.source == "follower"}
        }
        offsets: dict[str, float] = {}
        for number, route in enumerate(self.routes):
            if route.source == "follower":
                swing = self._follow(number, route, levels_db[layer_of(route.to)], elapsed_s)
            else:
                cycles = beat / route.beats if route.beats else time_s * route.rate_hz
                swing = wave(route.shape, cycles + route.phase, number)
            offsets[route.to] = offsets.get(route.to, 0.0) + route.depth * swing
        return offsets

    def _follow(self, number: int, route: Route, level_db: float, elapsed_s: float) -> float:
        goal = min(max((level_db - route.floor_db) / (route.ceiling_db - route.floor_db), 0), 1)
        lag_ms = route.attack_ms if goal > self._envelopes[number] else route.release_ms
        kept = math.exp(-1000 * elapsed_s / lag_ms) if lag_ms else 0.0
        self._envelopes[number] = goal + (self._envelopes[number] - goal) * kept
        return self._envelopes[number]
