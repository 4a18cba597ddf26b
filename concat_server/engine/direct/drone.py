"""`drone`: grains from around the map's point, with no input to follow."""

import math
from typing import Annotated

from concat_server.engine.beats import CUT_S
from concat_server.engine.corpus.layer_index import aim_circle, draw_near, frames_in_memory
from concat_server.engine.direct.ringing import Ringing, ring
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import chance, pick
from concat_server.engine.kernels.structs import SmallInts2D, Struct
from concat_server.engine.voices.pool import GROUP_VOICES

_RMS = 0.14  # At `drone=1`: -17 dB, which leaves room for the peaks of noise.
_FAINTEST = 0.01  # A quieter grain is not raised in full, since its hiss would come too.
_LONGEST_FADE_S = 0.25
_CHOICES = 16


class Drone(Struct):
    ringing: Ringing
    found: Annotated[SmallInts2D, _CHOICES, 2]
    due: float  # Grains that are owed.
    usual_frames: float  # How long the latest have been: short sounds end early.

    def __init__(self, ringing: Ringing) -> None:
        self.ringing, self.due, self.usual_frames = ringing, 1.0, math.inf


@kernel
def start_drone_grains(drone: Drone) -> None:
    """At the start of a hop. With `quantise` they start at its line, if it has one."""
    ringing, timing = drone.ringing, drone.ringing.pool.timing
    controls = drone.ringing.group.controls
    length = controls.grain_length / 1000 * timing.rate
    drone.usual_frames = min(drone.usual_frames, length)
    drone.due = min(
        drone.due + controls.polyphony * timing.hop / drone.usual_frames, float(controls.polyphony)
    )
    if controls.quantise and timing.line < 0:
        return
    aim_circle(ringing.index, controls)
    while drone.due >= 1:
        drone.due -= 1
        if ringing.group.count < GROUP_VOICES:
            offset = pick(ringing.rng, timing.hop) if timing.line < 0 else timing.line
            _start(drone, timing.now + offset, length)


@kernel
def _start(drone: Drone, start: int, length: float) -> None:
    ringing, index, controls = drone.ringing, drone.ringing.index, drone.ringing.group.controls
    corpus, rate, speed = index.corpus, ringing.pool.timing.rate, controls.pitch_ratio
    draw_near(index, ringing.rng, 1.0, drone.found)
    best, window, lasting = -1.0, 0, 0.0
    for found in drone.found:
        life = min(index.playable.hints[found[0]].life * corpus.hop / speed, length)
        score = life * (1 + chance(ringing.rng))
        if score > best:
            best, window, lasting = score, found[0], life
    frames, loudest = max(int(min(lasting, frames_in_memory(index, window, speed))), 1), _FAINTEST
    drone.usual_frames += 0.3 * (max(frames, corpus.hop) - drone.usual_frames)
    for played in corpus.windows[window : window + math.ceil(frames * speed / corpus.hop)]:
        loudest = max(loudest, float(played.rms))
    number, fall = corpus.windows[window].segment, min(frames / 2, _LONGEST_FADE_S * rate)
    power = controls.polyphony * (1 - 1.25 * fall / frames)  # What the fades leave of it.
    gain = _RMS * corpus.segments[number].gain / loudest / math.sqrt(power)
    # Not on the windows' own steps, or neighbours would add up as a comb filter.
    origin = (window - corpus.segments[number].first - chance(ringing.rng) / 2) * corpus.hop
    voice = ring(ringing, number, max(int(origin), 0), start, frames, gain)
    voice.rise, voice.fall = CUT_S * rate if controls.quantise else fall, fall
