"""An output: decks crossfaded and mixed with the dry signal, the limiter and the master."""

import math

from concat_server.engine.controls import Controls
from concat_server.engine.deck import Deck
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.input_ring import InputRing
from concat_server.engine.dsp.limiter import Limiter, limit
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Struct


class OutputBus(Struct):
    number: int
    dry: InputRing
    is_muted: bool
    blend: Glide
    limiter: Limiter
    master: Glide

    def __init__(self, number: int, dry: InputRing, rate: int, controls: Controls) -> None:
        self.number, self.dry, self.limiter = number, dry, Limiter(rate, controls.output_level)
        self.blend = Glide(controls.wet_blend, rate)
        self.master = Glide(controls.master_level, rate)


@kernel
def master(bus: OutputBus, deck: Deck, leaving: Deck, faded: int, out: Floats2D) -> None:
    """Fills its two columns of `out`. `leaving` may be None, or so many frames into its fade."""
    controls, wet, column = deck.controls, deck.wet[bus.number], 2 * bus.number
    to_go = max(1 - faded / deck.crossfade_frames, 0.0) if leaving else 0.0
    if leaving or controls.wet_blend != 1 or not is_at_rest(bus.blend, 1.0):
        _blend(bus, deck, leaving if leaving else deck, faded, to_go, out)
    else:
        for i in range(len(out)):
            out[i, column], out[i, column + 1] = wet[0, i], wet[1, i]
    level = controls.output_level * (1.0 if controls.bypass else deck.gain_before**to_go)
    level = min(level, max(controls.output_level, deck.level_before))
    limit(bus.limiter, 0.0 if bus.is_muted else level, out, column)
    if controls.master_level != 1 or not is_at_rest(bus.master, 1.0):
        for frame in out:
            gain = glide(bus.master, controls.master_level)
            frame[column], frame[column + 1] = gain * frame[column], gain * frame[column + 1]


@kernel
def _blend(bus: OutputBus, deck: Deck, old: Deck, faded: int, to_go: float, out: Floats2D) -> None:
    dry, mask, start = bus.dry.samples, len(bus.dry.samples[0]) - 1, bus.dry.now - len(out)
    rising, falling, wet_gain, dry_gain, last_blend = 1.0, 0.0, 1.0, 0.0, 1.0
    goal = min(max(deck.controls.wet_blend + to_go * deck.blend_before, 0.0), 1.0)
    goal = 0.0 if deck.controls.bypass else goal
    lag, old_lag = deck.timing.latency + deck.padding, old.timing.latency + old.padding
    for i in range(len(out)):
        blend = glide(bus.blend, goal)
        if blend != last_blend:  # Wet and dry are unrelated in phase, so their powers add.
            wet_gain, dry_gain = math.sin(math.pi / 2 * blend), math.sin(math.pi / 2 * (1 - blend))
            last_blend = blend
        if faded < deck.crossfade_frames:
            progress = (faded + i) / deck.crossfade_frames
            angle = math.pi / 2 * progress * progress * (3 - 2 * progress)
            rising, falling = math.sin(angle), math.cos(angle)
        for side in range(2):
            grains = rising * deck.wet[bus.number, side, i] + falling * old.wet[bus.number, side, i]
            # Both decks' dry signals are the same sound, so there it is amplitudes that add.
            heard = rising * rising * dry[side, (start + i - lag) & mask]
            heard += falling * falling * dry[side, (start + i - old_lag) & mask]
            out[i, 2 * bus.number + side] = wet_gain * grains + dry_gain * heard
