"""Voices, and how they are started, stopped and weighed. Times are sample numbers."""

import math
from typing import Annotated

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.corpus.reading import read_at_speed
from concat_server.engine.corpus.tables import CorpusView
from concat_server.engine.dsp.glide import Glide
from concat_server.engine.dsp.resampler import Resampler
from concat_server.engine.kernels.jit import kernel
from concat_server.engine.kernels.structs import Doubles, Floats, Floats2D, Struct, aligned
from concat_server.engine.parameters import MAX_VOICES
from concat_server.engine.timing import Timing

GROUP_VOICES = 2 * MAX_VOICES  # Every grain may be fading out while its successor fades in.
NEVER = 2**62
_AUDIBLE = 1e-4
TURN_S = 0.01  # In which a voice is stopped early, or brought to another gain.


class GrainReport(Struct):
    window: int  # The corpus window that is sounding.
    position: int  # Samples into the corpus; a grain that goes on advances by a hop.
    gain: np.float32
    level: np.float32  # RMS. Zero marks a row that is not in use.


class Heard(Struct):
    """What was heard of one voice, for a cue list. Times are sample numbers."""

    segment: int
    origin: float  # The sample of the segment at `start`.
    speed: float
    start: int
    end: int
    rise: float
    fall: float
    power: float  # Of its gain, summed over so many
    cells: int


class Voice(Struct):
    segment: int
    origin: float  # The sample of the segment at which it began,
    cursor: float  # and the one that it reads next, which plays at `read_to`.
    read_to: int
    tuning: float  # Its speed, before `grain_pitch`.
    speed: float
    sound: Floats2D  # (side, this hop and the next)
    sides: int
    start: int
    rise: float  # Samples.
    end: int
    fall: float
    stop: int  # When it is silent, if it is stopped early.
    gains: Floats  # By cell, modulo its length. The last that was set holds.
    weighed_to: int
    place: float  # Where `spread` takes it.
    spread: float  # For which it was last panned.
    pans: Annotated[Floats2D, 2, 3]  # (side, the last three cells)
    # As they are reported.
    window: int
    position: int
    gain: float
    rms: float
    heard: Heard  # Kept up only for a group that has a log.


class VoiceGroup(Struct):
    """The voices of one search or of its tails, or of a layer's one-shots or its drone."""

    corpus: CorpusView
    controls: Controls
    reports: Annotated[np.ndarray, GrainReport, 1]
    home: float  # Where its voices are with no `spread`: 0 is left, and 1 is right.
    sides: int  # The most that are read from the corpus.
    voices: list[Voice]  # Its share of the pool, so that no other group can change its sound.
    count: int  # So many of them, from the first on, are in use.
    sound: Floats2D  # The voices' sum, over the cell.
    spread: Glide
    amount: float  # It is heard at this times its layer's gain,
    sign: float  # and this way up.
    fader: Glide
    played: Doubles  # Samples for which each file has sounded.
    log: Annotated[np.ndarray, Heard, 1]  # Voices that are over, if anyone has made room for them:
    logged: int  # so many.


class VoicePool(Struct):
    timing: Timing
    groups: list[VoiceGroup]
    resampler: Resampler
    spline: Floats2D
    edges: Floats
    stop_frames: int

    def __init__(self, timing: Timing) -> None:
        self.timing, self.groups = timing, []
        self.resampler, self.stop_frames = Resampler(2 * timing.hop), round(TURN_S * timing.rate)
        self.edges = aligned(timing.cell)
        # A quadratic spline through the gains: straight lines would leave corners that buzz.
        t, self.spline = np.arange(timing.cell) / timing.cell, aligned(3, timing.cell)
        self.spline[:] = (1 - t) ** 2 / 2, 0.5 + t - t * t, t * t / 2

    def new_group(
        self, corpus: CorpusView, controls: Controls, reports: np.ndarray, home: float, sides: int,
        played: np.ndarray,
    ) -> VoiceGroup:  # fmt: skip
        """The pool grows by as many voices as a group may have at once."""
        timing = self.timing
        group = VoiceGroup(
            corpus=corpus, controls=controls, reports=reports, home=home, sides=sides, sign=1.0,
            sound=aligned(2, timing.cell), spread=Glide(controls.spread, 1 / timing.cell_s),
            fader=Glide(0.0, timing.rate), played=played,
        )  # fmt: skip
        cells = 4 << max(timing.cells, self.stop_frames // timing.cell).bit_length()
        buffers = zip(
            aligned(GROUP_VOICES, 2, 2 * timing.hop), aligned(GROUP_VOICES, cells), strict=True
        )
        group.voices = [Voice(sound=sound, gains=gains, heard=Heard()) for sound, gains in buffers]
        self.groups = [*self.groups, group]
        return group


@kernel
def start_voice(
    pool: VoicePool, group: VoiceGroup, segment: int, origin: float, tuning: float, start: int
) -> Voice:
    """Endless, and with no gain as yet. The group must have fewer than `GROUP_VOICES`."""
    voice, group.count = group.voices[group.count], group.count + 1
    voice.segment, voice.origin, voice.cursor = segment, origin, origin
    voice.tuning, voice.speed = tuning, tuning * group.controls.pitch_ratio
    voice.sides = min(group.sides, group.corpus.segments[segment].channels)
    voice.start, voice.read_to, voice.end, voice.stop = start, start, NEVER, NEVER
    voice.rise = voice.fall = 1.0
    voice.heard.cells = 0
    weigh_voice(voice, pool.timing.number, 0.0)
    return voice


@kernel
def double_voice(pool: VoicePool, group: VoiceGroup, model: Voice) -> Voice:
    """At the start of a hop: one with the same samples and place, which is not reported."""
    voice = start_voice(pool, group, model.segment, model.cursor, model.tuning, pool.timing.now)
    voice.read_to, voice.speed, voice.gain = model.read_to, model.speed, 0.0
    voice.place, voice.spread = model.place, model.spread
    for side in range(2):
        voice.sound[side], voice.pans[side] = model.sound[side], model.pans[side]
    weigh_voice(voice, pool.timing.number + 1, 0.0)
    return voice


@kernel
def stop_voice(pool: VoicePool, voice: Voice, at: int) -> None:
    """It fades out from `at`, unless it has not begun by then."""
    voice.stop = min(voice.stop, at + pool.stop_frames if at > voice.start else pool.timing.now)


@kernel
def weigh_voice(voice: Voice, cell: int, gain: float) -> None:
    """A cell is played along a spline through its own gain and the next two."""
    voice.gains[cell & (len(voice.gains) - 1)], voice.weighed_to = gain, cell


@kernel
def place_voice(group: VoiceGroup, voice: Voice, place: float) -> None:
    voice.place = place
    pan_voice(group, voice)
    voice.pans[0], voice.pans[1] = voice.pans[0, 2], voice.pans[1, 2]


@kernel
def pan_voice(group: VoiceGroup, voice: Voice) -> None:
    """At a constant power, from its group's home toward its place."""
    home, spread = group.home, group.spread.value
    left, right = min(2 - 2 * home, 1.0), min(2 * home, 1.0)
    if spread:
        angle, size = math.pi / 2 * (home + spread * (voice.place - home)), math.hypot(left, right)
        left, right = size * math.cos(angle), size * math.sin(angle)
    voice.pans[0, 2], voice.pans[1, 2], voice.spread = left, right, spread


@kernel
def read_ahead(pool: VoicePool, group: VoiceGroup, voice: Voice) -> None:
    """Fills the rest of its `sound`, at a speed that glides to what is asked for."""
    timing = pool.timing
    first = voice.read_to - (timing.now - timing.step * timing.cell)
    frames, speed = 2 * timing.hop - first, voice.tuning * group.controls.pitch_ratio
    if frames <= 0:
        return
    for side in range(voice.sides):
        read_at_speed(
            group.corpus, pool.resampler, voice.segment, side, voice.cursor, voice.speed, speed,
            voice.sound[side, first:],
        )  # fmt: skip
    voice.cursor += frames * (voice.speed + speed) / 2
    voice.read_to, voice.speed = voice.read_to + frames, speed


@kernel
def begin_hop(pool: VoicePool) -> None:
    """Frees the voices that have ended, and moves the others' sound up."""
    hop = pool.timing.hop
    for group in pool.groups:
        voices, kept = group.voices, 0
        for number in range(group.count):
            voice = voices[number]
            if min(voice.end, voice.stop) > pool.timing.now:
                voices[number], voices[kept], kept = voices[kept], voice, kept + 1
                for sound in voice.sound[: voice.sides]:
                    sound[:hop] = sound[hop:]
        group.count = kept


@kernel
def report_voices(pool: VoicePool) -> None:
    """Those that go on into the next hop, each in place of a quieter one of its group's reports."""
    hop_end = pool.timing.now + pool.timing.cell
    for group in pool.groups:
        for report in group.reports:
            report.gain = report.level = np.float32(0)
    for group in pool.groups:
        for voice in group.voices[: group.count]:
            quietest, gain = group.reports[0], voice.gain * group.amount
            for report in group.reports:
                quietest = report if report.level < quietest.level else quietest
            is_sounding = voice.start <= hop_end < voice.end and voice.stop == NEVER
            if voice.start < hop_end and abs(gain * voice.rms * group.fader.value) > _AUDIBLE:
                group.played[group.corpus.segments[voice.segment].file] += pool.timing.hop
            if is_sounding and gain * voice.rms > quietest.level:
                quietest.window, quietest.position = voice.window, voice.position
                quietest.gain, quietest.level = gain, gain * voice.rms
