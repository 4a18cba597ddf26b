"""Two clocks, and the loopback warning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.audio.backends import loopback_warning
from concat_server.audio.backends.clock_bridge import Bridge, fetch, store
from concat_server.audio.backends.rate_detector import RateDetector
from tests.support.clocks import cross
from tests.support.signals import db, peak_hz, rms, tone

RATES = st.sampled_from([16_000, 44_100, 48_000, 96_000, 192_000])
BLOCKS = st.sampled_from([64, 235, 256, 1024])


@pytest.mark.parametrize("ppm", [300, -300])
def test_two_hours_of_drift(ppm):
    crossing = cross(7200, ppm, sound=False)
    assert crossing.dropouts == 0
    assert 0 < crossing.most_ms - crossing.least_ms < 2
    assert crossing.most_ms == pytest.approx(crossing.reported_ms, abs=1.5)
    assert crossing.drift_ppm == pytest.approx(ppm, abs=30)


@settings(max_examples=15)
@given(
    st.integers(-300, 300), st.tuples(RATES, RATES), st.tuples(BLOCKS, BLOCKS), st.integers(0, 99)
)
def test_a_tone_crosses_unbroken(ppm, rates, blocks, seed):
    crossing = cross(10, ppm, rates=rates, blocks=blocks, seed=seed)
    assert crossing.dropouts == 0
    assert 0 < crossing.most_ms - crossing.least_ms < 2
    assert 0 < crossing.roughness < 1e-3


def test_lost_input_is_a_faded_gap_and_the_latency_returns():
    crossing = cross(10, 100, outage=(3.0, 4.0))
    assert 0.9 < crossing.dropouts * 256 / 48_000 < 1.3
    assert crossing.most_ms < crossing.reported_ms + 2
    assert crossing.roughness < 0.15  # A bare cut gives up to 1.


def convert(sound, in_rate, out_rate):
    bridge, blocks = Bridge(in_rate, in_rate // 100, out_rate, out_rate // 100, [0]), []
    for number, block in enumerate(sound.reshape(-1, in_rate // 100)):
        store(bridge, len(block), block, 1, number / 100)
        fetch(bridge, out_rate // 100, number / 100)
        blocks.append(bridge.heard[0, : out_rate // 100].copy())
    return np.concatenate(blocks)[out_rate // 4 : -out_rate // 10]


def test_highs_pass_and_aliases_do_not():
    high = convert(tone(16_000, 1, 44_100), 44_100, 48_000)
    assert peak_hz(high, 48_000) == pytest.approx(16_000, abs=5)
    assert db(rms(high) / 0.5**1.5) == pytest.approx(0, abs=0.1)
    assert db(rms(convert(tone(30_000, 1, 96_000), 96_000, 48_000))) < -75


def test_wild_samples_do_not_cross():
    sound = tone(440, 1, 48_000)
    sound[20_000:20_004] = np.nan, np.inf, -np.inf, 1e30
    assert 0.4 < np.abs(convert(sound, 48_000, 44_100)).max() < 0.7


@pytest.mark.parametrize(
    ("paces", "found"),
    [([44_100] * 4, 44_100), ([48_010] * 4, None), ([44_100, 40_000, 44_100, 47_000], None)],
)
def test_a_new_rate_is_told_from_a_busy_machine(paces, found):
    pace = RateDetector(48_000)
    verdicts = [pace.new_rate(frames, s) for s, frames in enumerate(np.cumsum([0, *paces]))]
    assert verdicts[-1] == found


CABLE = "CABLE {} (VB-Audio Virtual Cable)"


@pytest.mark.parametrize(
    ("source", "ins", "sink", "warns"),
    [
        ("BlackHole 16ch", [0, 1], "BlackHole 16ch", True),
        ("BlackHole 16ch", [2, 3], "BlackHole 16ch", False),
        ("BlackHole 2ch", [0, 1], "BlackHole 16ch", False),
        ("Scarlett 2i2", [0, 1], "Scarlett 2i2", False),
        (CABLE.format("Output"), [1], CABLE.format("Input"), True),
        (CABLE.format("Output")[:31], [1], CABLE.format("Input")[:31], True),
        ("Loopback: PCM (hw:2,1)", [0], "Loopback: PCM (hw:2,0)", True),
        ("Loopback: PCM (hw:2,0)", [0], "Loopback: PCM (hw:2,0)", False),
    ],
)
def test_loopback_warning(source, ins, sink, warns):
    assert ("may howl" in loopback_warning.of_devices(source, ins, sink, [0, 1])) == warns


def test_loopback_warning_on_jack():
    assert "may howl" in loopback_warning.of_ports(
        ["Speakers:monitor_FL"], ["Speakers:playback_FL"]
    )
    assert not loopback_warning.of_ports(["system:capture_1"], ["system:playback_1"])
