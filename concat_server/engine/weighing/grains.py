"""A guided search's grains: the voices that it has, and their frames as it compares them."""

import math

import numpy as np

from concat_server.engine.dsp.features import TOP_HZ, leaning_hann
from concat_server.engine.dsp.vectors import HANN_POWER, mean_square, scale
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.simd import LANES, load, splat, store
from concat_server.engine.kernels.structs import Floats, Floats2D, Struct, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.guided.candidates import Candidates, Entry
from concat_server.engine.voices.pool import GROUP_VOICES, Voice, VoiceGroup, VoicePool

FREE, NEW, HELD, LEAVING = range(4)
_LEAN = 0.2
_HALF_BAND = (150 / 512, -25 / 512, 3 / 512)  # The taps at 1, 3 and 5 samples from the middle.


class Grain(Struct):
    slot: int
    state: int
    voice: Voice
    entry: Entry
    is_cut: bool  # It comes or goes on the beat, and not by the hop's crossfade.
    polarity: float  # 1 or -1, or 0 for a new one that is not aligned to anything.
    share: float  # Of the spectrum, as the search has it.
    balance: float  # Its RMS in the mix, on no fixed scale.
    led_share: float  # Of the input's power, in the notes that it is the best grain on,
    was_lead: bool  # and whether it had any in the last hop.
    gain_from: float  # At the frame's start and at its centre, signed, for an
    gain: float  # input whose RMS is one.
    most_gain: float  # On the same scale. It keeps the noise in a rest down.


class Grains(Struct):
    pool: VoicePool
    group: VoiceGroup
    candidates: Candidates
    slots: list[Grain]
    playing: list[Grain]  # Those that are new or held,
    count: int  # so many.
    heard: Floats  # The input's window, of which a frame is the end,
    heard_speed: float  # as it was last heard,
    heard_pitch_ratio: float  # for this `grain_pitch`.
    tapered: Floats2D  # At half the rate, where that holds the analysed band: it halves the FFTs.
    taper: Floats
    heard_taper: Floats
    frame: Floats
    odd: Floats

    def __init__(self, pool: VoicePool, group: VoiceGroup, candidates: Candidates) -> None:
        """With `latency=low` the newest of the input is compared with the soonest of each voice."""
        timing, self.pool, self.group, self.candidates = pool.timing, pool, group, candidates
        self.slots = [Grain(slot=slot) for slot in range(GROUP_VOICES)]
        self.playing, frame = self.slots[:MAX_VOICES], 2 * timing.hop
        noise = np.random.default_rng(0).normal(0, 0.01, 2 * group.corpus.hop)
        self.heard = noise.astype(np.float32)  # Until there is input.
        self.heard_speed = self.heard_pitch_ratio = 1.0
        self.heard_taper = leaning_hann(
            frame, int(frame * _LEAN) if timing.is_low_latency else timing.hop
        )
        self.taper = self.heard_taper[::-1].copy() if timing.is_low_latency else self.heard_taper
        self.tapered = aligned(MAX_VOICES + 1, frame // (2 if timing.rate >= 5 * TOP_HZ else 1))
        self.frame, self.odd = aligned(frame), aligned(timing.hop + LANES)


@kernel
def taper_mid(grains: Grains, left: Floats, right: Floats, taper: Floats, row: int) -> float:
    """Writes the mid signal to a row of `grains.tapered`, scaled by its RMS, which is returned."""
    frame, tapered, odd = grains.frame, grains.tapered[row], grains.odd
    for i in range(len(frame)):
        frame[i] = np.float32(0.5) * (left[i] + right[i]) * taper[i]
    rms = math.sqrt(mean_square(frame) / HANN_POWER) + 1e-9
    if len(tapered) == len(frame):
        tapered[:] = frame
        scale(tapered, 1 / rms)
        return rms
    for i in range(len(tapered)):
        tapered[i], odd[i + 3] = frame[2 * i], frame[2 * i + 1]
    for at in range(0, len(tapered), LANES):
        running = splat(0.5) * load(tapered, at)
        for number in range(len(_HALF_BAND)):
            running += splat(_HALF_BAND[number]) * (
                load(odd, at + 2 - number) + load(odd, at + 3 + number)
            )
        store(tapered, at, running * splat(1 / rms))
    return rms


@kernel
def drop_grains(grains: Grains) -> None:
    """At once, in a search that has been faded out."""
    for grain in grains.slots:
        if grain.state == NEW or grain.state == HELD:  # The others end by themselves.
            grain.voice.stop = grains.pool.timing.now
        grain.state, grain.gain = FREE, 0.0
    grains.count = 0
