"""Times the engine on this machine, and works out settings that it can hold."""

import math
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from concat_server import sounds
from concat_server.cli.progress import build_with_bar
from concat_server.config.knobs import Knobs
from concat_server.config.presets.preset import Preset
from concat_server.corpus.audio_files import Loop, read_audio
from concat_server.corpus.cache_folders import cache_folder
from concat_server.engine.parameters import Settings, Value

MOST_LOAD = 0.4  # Two decks play through a crossfade, and the rest of the machine needs its share.
RATE = 48_000
USUAL_PRESET = "ensemble"
_LEAST_HEADROOM_MS, _MOST_HEADROOM_MS = 8, 100


@dataclass(frozen=True)
class Timing:
    changes: Mapping[str, Value]
    cpu_per_audio_second: float
    hop_ms_mean: float
    hop_ms_p99: float

    @property
    def fits(self) -> bool:
        return self.cpu_per_audio_second <= MOST_LOAD


def hold_vectors_to_128_bits() -> None:
    """Call it before Numba loads. ARM's NEON, as in a Raspberry Pi or a Mac, is that wide."""
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    os.environ["NUMBA_CPU_NAME"] = "nehalem" if is_x86 else "generic"
    os.environ["NUMBA_CPU_FEATURES"] = "+sse4.2" if is_x86 else "+neon"


def compiled_for() -> str:
    """The processor that Numba makes code for."""
    from numba.core.registry import cpu_target

    return str(cpu_target.target_context.codegen().magic_tuple()[1])


def measure(
    preset: Preset, knobs: Knobs, changes: Mapping[str, Value], seconds: float, rate: int = RATE
) -> Timing:
    """Rebuilds the built-in loop from `preset`, with `changes` made to `knobs`."""
    from concat_server.offline.render import render

    knobs = knobs.changed(changes)
    layers = build_with_bar(preset, knobs.analyses(rate))
    sound = np.zeros((round(seconds * rate), 2), np.float32)
    Loop(*read_audio(sounds.ensure("loop", cache_folder() / "sounds")), rate).fill(sound)
    corpus = [built.opened() for built in layers.values()]
    result = render(sound, corpus, knobs.for_deck(list(layers)))
    mean_ms, p99_ms = float(result.hop_ms.mean()), float(np.percentile(result.hop_ms, 99))
    return Timing(changes, result.cpu_per_audio_second, mean_ms, p99_ms)


def lighten(settings: Settings, timed: Callable[[Mapping[str, Value]], Timing]) -> Iterator[Timing]:
    """Times `settings`, then ever lighter ones until one fits."""
    is_paper = settings.search == "paper"
    particles = settings.particles or math.inf
    steps: list[dict[str, Value]] = [
        {"particles": int(min(particles, 300))} if is_paper else {},
        {"polyphony": min(settings.polyphony, 3)},
        {"features": "mel"},
        {"iterations": min(settings.iterations, 4), "stereo": "mono"},
        {"polyphony": 1, "particles": int(min(particles, 100 if is_paper else 8))},
    ]
    changes: dict[str, Value] = {}
    yield (timing := timed(changes))
    for step in steps:
        news = {name: value for name, value in step.items() if value != getattr(settings, name)}
        if news and not timing.fits:
            yield (timing := timed(changes := changes | news))


def oversleep_ms() -> float:
    """The latest that this thread wakes, out of many naps like the engine's."""
    naps = []
    for _ in range(250):
        started = time.perf_counter()
        time.sleep(0.002)
        naps.append(time.perf_counter() - started - 0.002)
    return 1000 * max(naps)


def headroom_ms(timing: Timing, late_ms: float) -> int:
    """Room for a nap, a late wake, and a slow hop on both decks of a crossfade."""
    needed = math.ceil(2 + late_ms + 2 * timing.hop_ms_p99)
    return min(max(needed, _LEAST_HEADROOM_MS), _MOST_HEADROOM_MS)
