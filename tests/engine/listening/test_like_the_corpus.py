"""The input is described in kernels and a corpus in NumPy, and the two have to agree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.corpus.attack_finder import AttackFinder, colour_of
from concat_server.engine.dsp.attacks import HIT_RISE
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.fft import Fft, transform
from concat_server.engine.listening.hits import NEW_HIT, HitFinder, find_hits, hear_colour
from concat_server.engine.listening.spectrum import SpectrumAnalyser, describe
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.engine.timing import Timing
from tests.support.signals import noise

RATES = st.sampled_from([8000, 22_050, 44_100, 48_000, 96_000])


@pytest.mark.parametrize("length", 2 ** np.arange(5, 18))
def test_the_fft_is_numpy_s(length):
    frame, (real, imaginary) = noise(1, length), np.zeros((2, length // 2 + 1), np.float32)
    transform(Fft(length), frame, 0, real, imaginary)
    exact = np.fft.rfft(frame.astype(float))
    assert np.abs(real + 1j * imaginary - exact).max() < 1e-6 * np.abs(exact).max()


@given(RATES, *(st.sampled_from(PARAMETERS[name].choices) for name in ("window", "features")))
def test_spectra(rate, window, features):
    extractor = FeatureExtractor(Analysis.of(Settings(window=window, features=features), rate))
    frame, analyser = noise(1, extractor.span), SpectrumAnalyser(extractor)
    extractor.describe(frame, row := np.zeros(extractor.width, np.float32))
    describe(analyser, frame)
    assert analyser.spectrum == pytest.approx(row, abs=1e-5 * float(row.max()))


@given(RATES, st.sampled_from(["normal", "low"]), st.integers(0, 99))
def test_attacks_and_their_colours(rate, latency, seed):
    settings, random = Settings(latency=latency), np.random.default_rng(seed)
    analysis, sound = Analysis.of(settings, rate), np.zeros(1 << 17, np.float32)
    for start in np.cumsum(random.integers(rate // 6, rate // 4, 4)):
        blow = noise(0.06, rate, random.uniform(0.05, 0.3), start)
        sound[start:][: len(blow)] += blow * np.linspace(1, 0, len(blow))
    timing, onsets = Timing(rate, analysis.window, settings), []
    finder = HitFinder(timing, sound, analysis)
    finder.floor = 0.001
    for now in range(0, round(1.2 * rate), timing.cell):
        timing.now = now
        find_hits(finder)
        if finder.news == NEW_HIT:
            onsets.append(finder.onset)
            hear_colour(finder, 1.0)
            assert (
                finder.colour @ colour_of(sound[finder.onset :][: len(finder.taper)], rate) > 0.999
            )
    assert len(onsets) == 4 and onsets == AttackFinder(rate, HIT_RISE).feed(sound, 0.001)
