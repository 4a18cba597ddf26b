import numpy as np
import pytest

from concat_server import Concatenator, ConcatError
from tests.support.duo import hits
from tests.support.signals import RATE, noise, peak_hz, sine, struck, tone, write


def test_streams_blocks_and_takes_changes(scale_file):
    instrument = Concatenator(scale_file, rate=RATE, polyphony=2)

    def heard_hz():
        blocks = np.array_split(tone(440, 2).astype(float), 100)
        return peak_hz(np.concatenate([instrument.process(block) for block in blocks])[RATE:, 0])

    assert heard_hz() == pytest.approx(440, rel=0.02)
    instrument.set(pitch_shift=7)
    assert heard_hz() == pytest.approx(659, rel=0.02)
    instrument.set(window=1024)
    instrument.set(pitch_shift=-12)
    assert heard_hz() == pytest.approx(220, rel=0.02)
    assert (instrument.get("window"), instrument.get("polyphony")) == (1024, 2)


def test_latency_is_the_delay(presets):
    instrument, sound = Concatenator(preset=presets / "low.yaml", mix=0), noise(0.2)
    out = instrument.process(np.stack([sound, -sound], axis=1))
    assert out[instrument.latency :, 1] == pytest.approx(-sound[: -instrument.latency], abs=1e-7)
    assert instrument.get("polyphony") == 3


def test_bad_input_is_named_and_changes_nothing(scale_file):
    instrument = Concatenator([scale_file])
    with pytest.raises(ConcatError, match="polyphony must be 1 to 16"):
        instrument.set(fit=0.1, polyphony=99)
    assert instrument.get("fit") != 0.1
    for block in (np.zeros((2, 512)), np.zeros(512, np.int16)):
        with pytest.raises(ConcatError, match="a block is floats"):
            instrument.process(block)
    with pytest.raises(ConcatError, match="either a corpus or a preset"):
        Concatenator()


def test_a_tail_rings_out_and_its_cue_is_given(tmp_path):
    bell = write(tmp_path / "bell.wav", struck(sine(800, 3), 0.2))
    instrument = Concatenator(bell, rate=44_100, one_shot=1, cues=True)
    instrument.process(hits(0.3, 0.1))
    assert not instrument.cues() and len(instrument.tail(0.25)) == 11_025
    tail = instrument.tail()
    assert 0.5 < len(tail) / 44_100 < 2 and np.abs(tail[-100:]).max() < 2e-3 < tail.max()
    (cue,) = instrument.cues(last=True)
    assert (cue.file, cue.layer, cue.semitones) == (str(bell), "main", 0)
    assert cue.start_s == pytest.approx(0.1, abs=0.005) and not len(instrument.tail())
    with pytest.raises(ConcatError, match="cues=True"):
        instrument.cues()
