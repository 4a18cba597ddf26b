"""A layer's way to its output: its share of the power, its dry mix and its level."""

import math

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.vectors import dot
from concat_server.engine.feed import Feed
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Struct, aligned
from concat_server.engine.send import MOST_FRAMES, Send, begin_block
from concat_server.engine.timing import Timing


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
    send: Send
    gains: Floats2D  # Of the wet and the dry sound, over the block.
    blend: Glide
    dry_share: Glide
    energy: float  # So far, and
    peak: float  # since the meters last took it.

    def __init__(self, controls: Controls, feed: Feed, bus: int, timing: Timing) -> None:
        self.controls, self.feed, self.bus, self.latency = controls, feed, bus, timing.latency
        self.wet = aligned(2, MOST_FRAMES + timing.cell)
        self.send, self.gains = Send(round(timing.rate)), aligned(2, MOST_FRAMES)
        self.blend, self.dry_share = Glide(0.0, timing.rate), Glide(0.0, timing.rate)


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
    controls, level = strip.controls, strip.send.level
    level.value = level.first_pole = 1.0 if controls.bypass else controls.output_level
    strip.blend.value = strip.blend.first_pole = 0.0 if controls.bypass else controls.mix
    strip.dry_share.value = strip.dry_share.first_pole = _dry_share(strip)


@kernel
def mix_strip(strip: Strip, level: float, blend: float, fade: Fade, frames: int) -> None:
    """Fills its `send`, at a level and a blend that glide to these."""
    send, share, is_fading = strip.send, _dry_share(strip), fade.frames != 0 and not strip.is_kept
    begin_block(send, level, frames)
    is_steady = is_at_rest(strip.blend, blend) and is_at_rest(strip.dry_share, share)
    is_steady = is_steady and not is_fading
    wets, drys, last = strip.gains[0], strip.gains[1], 0 if is_steady else frames - 1
    wet, dry, last_blend, faded_in, has_dry = 1.0, 0.0, 1.0, 1.0, False
    for i in range(last + 1):
        blended = glide(strip.blend, blend)
        if blended != last_blend:  # Wet and dry are unrelated in phase, so their powers add.
            wet, dry = math.sin(math.pi / 2 * blended), math.sin(math.pi / 2 * (1 - blended))
            last_blend = blended
        if is_fading:
            progress = min((fade.faded + i) / fade.frames, 1.0)
            angle = math.pi / 2 * progress * progress * (3 - 2 * progress)
            faded_in = math.cos(angle) if fade.is_out else math.sin(angle)
        # Both decks' dry signals are the same sound, so there it is amplitudes that add.
        wets[i] = wet * faded_in
        drys[i] = dry * faded_in * faded_in * glide(strip.dry_share, share)
        has_dry |= drys[i] != 0
    start, peak, level = strip.feed.now - frames - strip.lag, np.float32(0), send.level.value
    for side in range(2):
        sound = send.sound[side, send.delay : send.delay + frames]
        grains, heard, steady = strip.wet[side], strip.feed.samples[side], wets[0]
        for i in range(frames):
            sound[i] = (steady if is_steady else wets[i]) * grains[i]
        for i in range(frames if has_dry else 0):
            sound[i] += drys[min(i, last)] * heard[(start + i) & (len(heard) - 1)]
        for i in range(frames):
            peak = max(peak, abs(sound[i]))
        energy = dot(sound, sound)
        if energy < math.inf:
            strip.energy += level * level * energy
    strip.peak = max(strip.peak, level * float(peak))
