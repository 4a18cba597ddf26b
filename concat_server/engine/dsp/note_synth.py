"""Turns notes into a target, so that the instrument can be played with no audio input."""

import math

import numpy as np

from concat_server.engine.dsp.input_ring import ROWS, InputRing, glide, glide_rate, is_at_rest
from concat_server.engine.dsp.note_encoding import (
    GATE_AT,
    NOTE_VOICES,
    PITCH_MASK,
    PITCH_STEPS,
    STRIKE_AT,
    VELOCITY_AT,
    VELOCITY_MASK,
)
from concat_server.engine.kernels.jit import inner, kernel
from concat_server.engine.parameters import Settings

_PEAK = 0.3  # Of one note at full velocity.
_SHORTEST_S = 0.04  # A drum pad's blip must last long enough to fill most of a window.
_ROUNDING_S = 0.002  # Takes the corners off the envelope and the steps out of a bend.
_SIXTY_DB = math.log(1000)
_SILENT = 1e-5
_VOICE = np.dtype(
    [
        ("strike", np.int64),
        ("age", np.int64),
        ("rising", np.int64),
        ("envelope", np.float64),
        ("level", np.float64),
        ("phase", np.float64),
        ("step", np.float64),  # Cycles a sample.
        ("goal", np.float64),  # The step that a bend is heading for.
    ]
)


class NoteSynth:
    """`keys` holds a `key_word` for each voice. It may be written from anywhere, at any time."""

    def __init__(self, rate: int, settings: Settings) -> None:
        self.keys = np.zeros(NOTE_VOICES, np.int64)
        self._rate, self._speed = float(rate), glide_rate(rate)
        self._voices = np.zeros(NOTE_VOICES, _VOICE)
        self._knobs = np.array([[settings.note_blend] * 2, [settings.note_brightness] * 2], float)

    def blend_into(self, input_ring: InputRing, frames: int, settings: Settings) -> None:
        """Blends the notes with the last `frames` that `input_ring` was given."""
        per_ms = self._rate / 1000
        _play(
            input_ring.samples, input_ring.now - frames, frames, self.keys, self._voices,
            self._knobs, float(settings.note_blend), float(settings.note_brightness),
            1 / (settings.note_attack * per_ms), _SIXTY_DB / (settings.note_decay * per_ms),
            float(settings.note_sustain), _SIXTY_DB / (settings.note_release * per_ms),
            self._rate, self._speed,
        )  # fmt: skip


@inner
def _saw(phase: float, step: float) -> float:
    """A falling saw with its edge rounded (polyBLEP), since aliases would be matched as notes."""
    if phase < step:
        return 1 - 2 * phase - (1 - phase / step) ** 2
    if phase > 1 - step:
        return 1 - 2 * phase + (1 - (1 - phase) / step) ** 2
    return 1 - 2 * phase


@kernel
def _play(
    ring: np.ndarray,
    start: int,
    frames: int,
    keys: np.ndarray,
    voices: np.ndarray,
    knobs: np.ndarray,
    blend_goal: float,
    brightness_goal: float,
    attack: float,
    decay: float,
    sustain: float,
    release: float,
    rate: float,
    speed: float,
) -> None:
    mask, rounding = ring.shape[1] - 1, 1 / (_ROUNDING_S * rate)
    sounding = 0
    for number in range(len(voices)):
        voice, word = voices[number], keys[number]
        if word >> STRIKE_AT != voice["strike"]:
            voice["strike"], voice["age"], voice["rising"] = word >> STRIKE_AT, 0, 1
        if voice["rising"] or voice["envelope"] > 0 or voice["level"] > 0:
            sounding = number + 1
    is_idle = sounding == 0 and blend_goal <= 0.5
    if is_idle and is_at_rest(knobs[0], blend_goal) and is_at_rest(knobs[1], brightness_goal):
        return
    for i in range(frames):
        blend = glide(knobs[0], blend_goal, speed)
        brightness, notes = glide(knobs[1], brightness_goal, speed), 0.0
        if sounding == 0 and blend <= 0.5:
            continue
        for number in range(sounding):
            voice, word = voices[number], keys[number]
            if not (voice["rising"] or voice["envelope"] > 0 or voice["level"] > 0):
                continue
            if i == 0:
                hz = 440 * 2 ** (((word & PITCH_MASK) / PITCH_STEPS - 69) / 12)
                voice["goal"] = min(hz / rate, 0.45)
                if voice["level"] == 0:  # A voice that is still sounding slides, or it would tick.
                    voice["step"] = voice["goal"]
            envelope = voice["envelope"]
            if not (word >> GATE_AT & 1 or voice["age"] < _SHORTEST_S * rate):
                voice["rising"], envelope = 0, envelope * (1 - min(release, 1.0))
                envelope = envelope if envelope > _SILENT else 0.0
            elif voice["rising"]:
                envelope = min(envelope + attack, 1.0)
                voice["rising"] = envelope < 1
            else:
                envelope += (sustain - envelope) * min(decay, 1.0)
            velocity = (word >> VELOCITY_AT & VELOCITY_MASK) / VELOCITY_MASK
            level = voice["level"] + (_PEAK * velocity**2 * envelope - voice["level"]) * rounding
            voice["envelope"], voice["age"] = envelope, voice["age"] + 1
            voice["level"] = level if envelope > 0 or level > _SILENT else 0.0
            step = voice["step"] = voice["step"] + (voice["goal"] - voice["step"]) * rounding
            phase = voice["phase"] = (voice["phase"] + step) % 1.0
            sine = math.sin(2 * math.pi * phase)
            notes += level * (sine + brightness * (_saw(phase, step) - sine))
        # Like a DJ's crossfader: in the middle, both are at full level.
        heard, played, at = min(2 - 2 * blend, 1.0), min(2 * blend, 1.0) * notes, (start + i) & mask
        for channel in range(ROWS):
            ring[channel, at] = heard * ring[channel, at] + played
