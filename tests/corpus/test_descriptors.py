import librosa
import numpy as np
import pytest

from concat_server.corpus.descriptors import describe_windows
from concat_server.engine.corpus.tables import Window, from_bfloat
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from tests.support.signals import RATE, noise, tone


@pytest.mark.parametrize("note", [45, 57, 69, 81])
def test_a_tone_s_traits_and_a_noise_s(note):
    analysis, hz = Analysis.of(Settings(), RATE), librosa.midi_to_hz(note)
    sounds = [tone(hz) + tone(2 * hz) + tone(3 * hz), noise(1)]
    frames, windows = np.array(sounds)[:, 9000:11_048], np.zeros(2, Window.dtype)
    spectra, (pure, hiss) = describe_windows(frames, analysis, 0.5, windows)
    assert pure[0] == pytest.approx(2 * hz, rel=0.05) and hiss[0] > 6000
    assert pure[1] < 0.6 and hiss[1] > 0.8 and pure[2] == pytest.approx(note, abs=0.5)
    assert windows["rms"] == pytest.approx(frames.std(axis=1), rel=0.01)
    assert windows["total"] == pytest.approx(from_bfloat(spectra).sum(axis=1))
