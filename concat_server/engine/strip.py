"""A layer's way to its output: its share of the power, its dry mix and its level."""

import math

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Struct, aligned
from concat_server.engine.timing import Timing

MOST_FRAMES = 2048  # That are made at once.


class Fade(Struct):
    """A deck's part in a crossfade."""

    frames: int  # Of the whole fade, or 0 if there is none.
    faded: int
    is_out: bool


class Strip(Struct):
    """A layer that has nothing to play yet has one too, for its dry sound."""

    controls: Controls
    feed: Feed
    bus: int
    is_kept: bool  # It is in both decks of the last crossfade, and has no part in that.
    stem: int  # A later bus that gets a copy, or 0.
    sharers: list[Controls]  # Of the layers with sound on its output, among which power is shared,
    twins: list[Controls]  # and of all that have its input and its output, and so one dry sound.
    latency: int  # Of that.
    lag: int  # The same with the padding.
    wet: Floats2D  # From the start of the block.
    sound: Floats2D  # The block, as it goes to the output.
    gains: Floats2D  # Of the wet and the dry sound, over the block.
    level: Glide
    blend: Glide
    dry_share: Glide
    energy: float  # So far, and
    peak: float  # since the meters last took it.

    def __init__(self, controls: Controls, feed: Feed, bus: int, timing: Timing) -> None:
        self.controls, self.feed, self.bus, self.latency = controls, feed, bus, timing.latency
        self.wet = aligned(2, MOST_FRAMES + timing.cell)
        self.sound, self.gains = aligned(2, 2, MOST_FRAMES)
        self.level, self.blend, self.dry_share = (Glide(0.0, timing.rate) for _ in range(3))


@kernel
def wet_gain(strip: Strip) -> float:
    """Weights are shares of power. A muted layer keeps its share, so the others do not rise."""
    whole_weight = 0.0
    for controls in strip.sharers:
        whole_weight += controls.weight
    share = strip.controls.weight / max(whole_weight, 1.0)
    return 0.0 if strip.controls.is_muted else math.sqrt(share)


@kernel
def _dry_share(strip: Strip) -> float:
    heard = 0
    for controls in strip.twins:
        heard += not controls.is_muted
    return 0.0 if strip.controls.is_muted else 1 / heard


@kernel
def settle(strip: Strip) -> None:
    """Before its first block."""
    controls = strip.controls
    strip.level.value = strip.level.first_pole = 1.0 if controls.bypass else controls.output_level
    strip.blend.value = strip.blend.first_pole = 0.0 if controls.bypass else controls.mix
    strip.dry_share.value = strip.dry_share.first_pole = _dry_share(strip)


@kernel
def mix_strip(strip: Strip, level: float, blend: float, fade: Fade, frames: int) -> None:
    """Fills its `sound`, at a level and a blend that glide to these."""
    wets, drys, share = strip.gains[0, :frames], strip.gains[1, :frames], _dry_share(strip)
    is_steady = is_at_rest(strip.level, level) and is_at_rest(strip.blend, blend)
    is_fading = fade.frames != 0 and not strip.is_kept
    is_steady = is_steady and is_at_rest(strip.dry_share, share) and not is_fading
    wet, dry, last_blend, faded_in, has_dry = 1.0, 0.0, 1.0, 1.0, False
    for i in range(1 if is_steady else frames):
        gain, blended = glide(strip.level, level), glide(strip.blend, blend)
        if blended != last_blend:  # Wet and dry are unrelated in phase, so their powers add.
            wet, dry = math.sin(math.pi / 2 * blended), math.sin(math.pi / 2 * (1 - blended))
            last_blend = blended
        if is_fading:
            progress = (fade.faded + i) / fade.frames
            angle = math.pi / 2 * progress * progress * (3 - 2 * progress)
            faded_in = math.cos(angle) if fade.is_out else math.sin(angle)
        # Both decks' dry signals are the same sound, so there it is amplitudes that add.
        wets[i] = gain * wet * faded_in
        drys[i] = gain * dry * faded_in * faded_in * glide(strip.dry_share, share)
        has_dry |= drys[i] != 0
    if is_steady:
        wets[:], drys[:] = wets[0], drys[0]
    start, peak = strip.feed.now - frames - strip.lag, np.float32(0)
    for side in range(2):
        sound, grains, heard = strip.sound[side, :frames], strip.wet[side], strip.feed.samples[side]
        for i in range(frames):
            sound[i] = wets[i] * grains[i]
        for i in range(frames if has_dry else 0):
            sound[i] += drys[i] * heard[(start + i) & (len(heard) - 1)]
        for i in range(frames):
            peak = max(peak, abs(sound[i]))
        energy = dot(sound, sound)
        if energy < math.inf:
            strip.energy += energy
    strip.peak = max(strip.peak, float(peak))
