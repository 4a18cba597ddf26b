"""The sound of notes, before the search hears them."""

import numpy as np
import pytest

from concat_server.engine.controls import Controls
from concat_server.engine.dsp.input_ring import LEFT, InputRing, take_in
from concat_server.engine.dsp.note_encoding import key_word
from concat_server.engine.dsp.note_synth import NoteSynth, blend_notes
from concat_server.engine.parameters import Settings
from tests.support.signals import RATE, click_db, db, peak_hz, rms


class Keys:
    def __init__(self, **values):
        self.controls = Controls(Settings().changed({"note_brightness": 0.0, **values}))
        self.input_ring, self.synth = InputRing(RATE), NoteSynth(RATE, self.controls)

    def key(self, voice, pitch, velocity=1.0, *, held=True, strike=1):
        self.synth.keys[voice] = key_word(pitch, velocity, held=held, strike=strike)

    def hear(self, seconds, level=0.0):
        frames, input_ring = round(seconds * RATE), self.input_ring
        take_in(input_ring, np.full((frames, 2), level, np.float32), 0)
        blend_notes(self.synth, input_ring.samples, input_ring.now, frames, self.controls)
        return input_ring.samples[LEFT].take(
            np.arange(input_ring.now - frames, input_ring.now), mode="wrap"
        )


def test_a_chord_with_velocities():
    keys = Keys(note_sustain=1.0)
    keys.key(0, 69)
    keys.key(5, 81, 0.5)
    spectrum = np.abs(np.fft.rfft(keys.hear(1)))
    assert set(np.argsort(spectrum)[-2:]) == {440, 880}
    assert db(spectrum[880] / spectrum[440]) == pytest.approx(-12, abs=0.1)


def test_the_envelope():
    keys = Keys(note_attack=200.0, note_decay=100.0, note_sustain=0.5, note_release=200.0)
    keys.key(0, 93)
    held = keys.hear(0.6)
    keys.key(0, 93, held=False)
    sound = np.abs(np.concatenate([held, keys.hear(0.6)]))
    levels = [sound[round(at * RATE) :][:40].max() / 0.3 for at in (0.1, 0.2, 0.5, 0.7)]
    assert levels == pytest.approx([0.5, 1, 0.5, 0.017], abs=0.02)
    assert not sound[-100:].any()


def test_bends_restrikes_and_releases_do_not_click():
    keys, parts = Keys(note_attack=1.0, note_release=5.0), []
    for pitch, held, strike in ((57, True, 1), (59, True, 1), (45, True, 2), (45, False, 2)):
        keys.key(0, pitch, 1 / strike, held=held, strike=strike)
        parts.append(keys.hear(0.3))
    assert peak_hz(parts[1]) == pytest.approx(246.9, abs=1)
    assert click_db(np.concatenate(parts)) < -50


def test_a_note_that_is_over_before_the_engine_looks_still_sounds():
    keys = Keys()
    keys.key(0, 69, held=False)
    assert rms(keys.hear(0.05)) > 0.1


def test_a_bright_high_note_does_not_alias_loudly():
    keys = Keys(note_brightness=1.0, note_sustain=1.0)
    keys.key(0, 93)
    spectrum = np.abs(np.fft.rfft(keys.hear(1) * np.hanning(RATE)))
    assert db(spectrum[3520] / spectrum[1760]) == pytest.approx(-6, abs=0.5)
    assert db(spectrum[20:1700].max() / spectrum[1760]) < -60


@pytest.mark.parametrize(
    ("blend", "heard", "notes"), [(0, 1, 0), (0.5, 1, 1), (0.75, 0.5, 1), (1, 0, 1)]
)
def test_blend(blend, heard, notes):
    keys = Keys(note_blend=float(blend), note_sustain=1.0)
    keys.key(0, 69)
    sound = keys.hear(1, level=0.25)
    assert (sound.mean() / 0.25, sound.std() / 0.212) == pytest.approx((heard, notes), abs=0.01)
