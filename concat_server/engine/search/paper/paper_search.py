"""`search=paper`: each elected window is a voice under a Hann window, laid half over the last."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.corpus.layer_index import LayerIndex
from concat_server.engine.corpus.reading import read_sound
from concat_server.engine.corpus.waveform_matching import (
    WaveformMatcher,
    match_exactly,
    match_roughly,
)
from concat_server.engine.dsp.features import hann
from concat_server.engine.dsp.vectors import HANN_POWER, mean_square, multiply, sum_of
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.rng import Rng, scattered
from concat_server.engine.kernels.structs import Floats, Struct, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.search.effort import share_of
from concat_server.engine.search.kl_fit import TINY
from concat_server.engine.search.paper.particle_filter import (
    Cloud,
    coast,
    fit_elected,
    resize,
    scatter,
    step,
)
from concat_server.engine.voices.pool import (
    VoiceGroup,
    VoicePool,
    place_voice,
    read_ahead,
    start_voice,
    weigh_voice,
)

# A particle's fit ends once an update changes its weight by less than this share. The updates that
# are left out add up to somewhat more, which keeps a weight within a tenth on average.
WEIGHT_TOLERANCE = 0.05


class _Played(Struct):
    window: int  # Negative where there is none.
    centre: float  # Samples into its segment.
    speed: float
    place: float


class PaperSearch(Struct):
    pool: VoicePool
    group: VoiceGroup
    index: LayerIndex
    cloud: Cloud
    bins: int
    voices: int
    matcher: WaveformMatcher
    played: Annotated[np.ndarray, _Played, 2]  # (the last hop and this one, voice)
    taper: Floats
    frame: Floats

    def __init__(
        self,
        pool: VoicePool,
        group: VoiceGroup,
        index: LayerIndex,
        bins: int,
        particles: int,
        rng: Rng,
    ) -> None:
        self.pool, self.group, self.index, self.bins = pool, group, index, bins
        self.cloud, self.voices = Cloud(index.corpus, particles, rng), group.controls.polyphony
        self.matcher = WaveformMatcher(index.corpus, pool.timing.rate)
        self.played = np.zeros((2, MAX_VOICES), _Played.dtype)
        self.played["window"] = -2
        self.taper, self.frame = hann(2 * pool.timing.hop), aligned(2 * pool.timing.hop)


@kernel
def elect_windows(paper: PaperSearch, target: Floats, voices: int, coasting: bool) -> float:
    """Returns their misfit."""
    cloud, timing, controls = paper.cloud, paper.pool.timing, paper.group.controls
    resize(cloud, share_of(timing, len(cloud.states)))
    if voices > paper.voices:
        scatter(cloud, paper.voices)
    paper.voices, stay, sharpness = voices, controls.stay, controls.tau / paper.bins
    if math.isnan(stay):  # Left alone, a grain would last hop / (1 - p_d) on average.
        stay = max(1 - 1000 * timing.hop / timing.rate / controls.grain_length, 0.0)
    if coasting:
        coast(cloud)
    else:
        tolerance = WEIGHT_TOLERANCE / (sharpness + TINY)
        step(
            cloud,
            target,
            voices,
            stay,
            sharpness,
            controls.iterations,
            tolerance,
            controls.repeat_gap,
        )
    return fit_elected(cloud, target, controls.iterations) / (sum_of(target) + 1e-3)


@kernel
def start_windows(paper: PaperSearch) -> None:
    pool, timing, corpus = paper.pool, paper.pool.timing, paper.index.corpus
    playable = paper.index.playable
    paper.played[0] = paper.played[1]
    for number in range(MAX_VOICES):
        window, gain = int(paper.cloud.chosen[0, number]), paper.cloud.fit.gains[number]
        played = paper.played[1, number]
        played.window = -2
        if window < 0 or gain < 1e-9:
            continue
        segment = corpus.windows[window].segment
        # The published filter knows of no prior, so what it may not play is only left out.
        if playable.muted_segments[segment] or (playable.lap and not playable.hints[window].life):
            continue
        _locate(paper, window, played)
        origin = played.centre - timing.hop * played.speed
        voice = start_voice(pool, paper.group, segment, origin, 1.0, timing.now)
        voice.end, voice.rise, voice.fall = timing.now + 2 * timing.hop, timing.hop, timing.hop
        place_voice(paper.group, voice, played.place)
        weigh_voice(voice, timing.number, gain)
        read_ahead(pool, paper.group, voice)
        power = 0.0
        for sound in voice.sound[: voice.sides]:
            multiply(sound, paper.taper, paper.frame)
            power += mean_square(paper.frame) / HANN_POWER / voice.sides
        voice.window, voice.position = window, window * timing.hop
        voice.gain, voice.rms = gain, math.sqrt(power)


@kernel
def _locate(paper: PaperSearch, window: int, played: _Played) -> None:
    """A window that follows one of the last hop goes on from it, in phase and in the same place.

    Repitched, it drifts from where the search has it, and is brought back by whole periods.
    """
    corpus, speed = paper.index.corpus, paper.group.controls.pitch_ratio
    hop, segment = corpus.hop, corpus.windows[window].segment
    centre = due = float((window - corpus.segments[segment].first) * hop)
    played.place = scattered(window * hop)
    for earlier in paper.played[0]:
        if earlier.window == window - 1 and due > 0:
            centre, played.place = earlier.centre + hop * (earlier.speed + speed) / 2, earlier.place
    if abs(centre - due) > hop:
        lead, sound = hop * (speed + 1) / 2, paper.frame[:hop]  # To where the two overlap.
        start = math.floor(centre - lead)
        read_sound(corpus, segment, 0, start, sound)
        found = match_roughly(paper.matcher, sound, segment, due - lead, 1.0, 0.75)
        centre += match_exactly(paper.matcher, sound, segment, found, 1.0, False) - start
    played.window, played.centre, played.speed = window, centre, speed
