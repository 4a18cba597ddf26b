"""What some layers hear, and pass on dry: an input at their gain, with their notes blended in."""

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.input_ring import ROWS, InputRing
from concat_server.engine.dsp.note_synth import NoteSynth, blend_notes, restart_notes, take_keys
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Floats2D, Ints, Struct, aligned

_LOOK_BACK_S = 0.75  # Further than any analysis reaches.


class Feed(Struct):
    """It outlasts a deck, so that the next finds its notes sounding."""

    input: InputRing
    channels: int  # As in `FeedPlan`.
    samples: Floats2D  # As the input's.
    now: int
    gain: Glide
    synth: NoteSynth

    def __init__(self, ring: InputRing, channels: int, rate: int, controls: Controls) -> None:
        self.input, self.channels, self.samples = ring, channels, aligned(*ring.samples.shape)
        self.gain, self.synth = Glide(controls.input_level, rate), NoteSynth(rate, controls)


@kernel
def advance(feed: Feed, controls: Controls, keys: Ints, frames: int, padding: int) -> None:
    """Takes the input's last `frames`. One that no deck has been using first catches up."""
    end, level = feed.input.now, controls.input_level
    if feed.now == end:
        return
    take_keys(feed.synth, keys, feed.channels)
    if feed.now < end - frames:
        reach = min(padding + int(_LOOK_BACK_S * feed.synth.rate), len(feed.samples[0]) - frames)
        feed.now = max(feed.now, end - frames - reach)
        feed.gain.value = feed.gain.first_pole = level
        restart_notes(feed.synth, controls)
    while feed.now < end:
        at = feed.now & (len(feed.samples[0]) - 1)
        count = 1
        if is_at_rest(feed.gain, level):
            count = min(end - feed.now, len(feed.samples[0]) - at)
        gain = np.float32(glide(feed.gain, level))
        for row in range(ROWS):
            heard, fed = feed.input.samples[row, at : at + count], feed.samples[row, at:]
            for i in range(count):
                fed[i] = gain * heard[i]
        feed.now += count
    blend_notes(feed.synth, feed.samples, end, frames, controls)
