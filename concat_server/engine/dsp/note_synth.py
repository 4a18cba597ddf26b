"""Turns notes into a target, so that the instrument can be played with no audio input."""

import math

import numpy as np

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.glide import Glide, glide, is_at_rest
from concat_server.engine.dsp.input_ring import ROWS
from concat_server.engine.dsp.note_decoding import (
    channel_in,
    is_held,
    pitch_in,
    released,
    strike_in,
    velocity_in,
)
from concat_server.engine.dsp.note_encoding import NOTE_VOICES
from concat_server.engine.kernels.jit import inline, kernel
from concat_server.engine.kernels.structs import Floats2D, Ints, Struct

_PEAK = 0.3  # Of one note at full velocity.
_SHORTEST_S = 0.04  # A drum pad's blip must last long enough to fill most of a window.
_ROUNDING_S = 0.002  # Takes the corners off the envelope and the steps out of a bend.
_SIXTY_DB = math.log(1000)
_SILENT = 1e-5


class _Note(Struct):
    strike: int
    age: int
    rising: bool
    envelope: float
    level: float
    phase: float
    step: float  # Cycles a sample.
    goal: float  # The step that a bend is heading for.


class NoteSynth(Struct):
    keys: Ints  # A `key_word` for each note.
    notes: list[_Note]
    rate: float
    blend: Glide
    brightness: Glide

    def __init__(self, rate: int, controls: Controls) -> None:
        self.keys = np.zeros(NOTE_VOICES, np.int64)
        self.notes = [_Note() for _ in range(NOTE_VOICES)]
        self.rate, self.blend = rate, Glide(controls.notes_blend, rate)
        self.brightness = Glide(controls.note_brightness, rate)


@inline
def _saw(phase: float, step: float) -> float:
    """A falling saw with its edge rounded (polyBLEP), since aliases would be matched as notes."""
    if phase < step:
        return 1 - 2 * phase - (1 - phase / step) ** 2
    if phase > 1 - step:
        return 1 - 2 * phase + (1 - (1 - phase) / step) ** 2
    return 1 - 2 * phase


@kernel
def take_keys(synth: NoteSynth, keys: Ints, channels: int) -> None:
    """Those on these channels. A note whose voice has gone to another channel is let go."""
    for number in range(len(keys)):
        word = keys[number]
        is_ours = channels >> channel_in(word) & 1
        synth.keys[number] = word if is_ours else released(synth.keys[number])


@kernel
def restart_notes(synth: NoteSynth, controls: Controls) -> None:
    """After a time in which it was not played. Only the notes that are still down begin."""
    synth.blend.value = synth.blend.first_pole = controls.notes_blend
    for number in range(len(synth.notes)):
        note, word = synth.notes[number], synth.keys[number]
        note.strike, note.age, note.rising = strike_in(word), 0, is_held(word)
        note.envelope = note.level = 0.0


@kernel
def blend_notes(
    synth: NoteSynth, samples: Floats2D, end: int, frames: int, controls: Controls
) -> None:
    """Blends the notes with the `frames` before sample number `end`, in the rows of a ring."""
    notes, keys, rate, blend_goal = synth.notes, synth.keys, synth.rate, controls.notes_blend
    sounding = 0
    for number in range(len(notes)):
        note, word = notes[number], keys[number]
        if strike_in(word) != note.strike:
            note.strike, note.age, note.rising = strike_in(word), 0, True
        if note.rising or note.envelope > 0 or note.level > 0:
            sounding = number + 1
    is_idle = sounding == 0 and blend_goal <= 0.5 and is_at_rest(synth.blend, blend_goal)
    if is_idle and is_at_rest(synth.brightness, controls.note_brightness):
        return
    rounding, ms = 1 / (_ROUNDING_S * rate), 1000 / rate
    attack, sustain = ms / controls.note_attack, controls.note_sustain
    decay, release = _SIXTY_DB * ms / controls.note_decay, _SIXTY_DB * ms / controls.note_release
    for i in range(frames):
        blend = glide(synth.blend, blend_goal)
        brightness, played = glide(synth.brightness, controls.note_brightness), 0.0
        if sounding == 0 and blend <= 0.5:
            continue
        for number in range(sounding):
            note, word = notes[number], keys[number]
            if not (note.rising or note.envelope > 0 or note.level > 0):
                continue
            if i == 0:
                hz = 440 * 2 ** ((pitch_in(word) - 69) / 12)
                note.goal = min(hz / rate, 0.45)
                if note.level == 0:  # A note that is still sounding slides, or it would tick.
                    note.step = note.goal
            envelope = note.envelope
            if not (is_held(word) or note.age < _SHORTEST_S * rate):
                note.rising, envelope = False, envelope * (1 - min(release, 1.0))
                envelope = envelope if envelope > _SILENT else 0.0
            elif note.rising:
                envelope = min(envelope + attack, 1.0)
                note.rising = envelope < 1
            else:
                envelope += (sustain - envelope) * min(decay, 1.0)
            velocity = 0.0 if controls.one_shot else velocity_in(word)  # Then it plays a sample.
            level = note.level + (_PEAK * velocity**2 * envelope - note.level) * rounding
            note.envelope, note.age = envelope, note.age + 1
            note.level = level if envelope > 0 or level > _SILENT else 0.0
            step = note.step = note.step + (note.goal - note.step) * rounding
            phase = note.phase = note.phase + step - (note.phase + step >= 1)
            sine = math.sin(2 * math.pi * phase)
            played += level * (sine + brightness * (_saw(phase, step) - sine))
        # Like a DJ's crossfader: in the middle, both are at full level.
        heard, played = min(2 - 2 * blend, 1.0), min(2 * blend, 1.0) * played
        at = (end - frames + i) & (len(samples[0]) - 1)
        for row in range(ROWS):
            samples[row, at] = heard * samples[row, at] + played
