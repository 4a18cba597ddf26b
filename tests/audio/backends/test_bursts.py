"""Hosts that make several calls at once: dmix, WASAPI, PipeWire's ALSA plug-in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.audio.backends.clock_bridge import JITTER_S
from concat_server.audio.backends.rate_detector import StormDetector
from tests.support.signals import click_db, rms
from tests.support.simulated_card import RATE, SimulatedCard, call_times

PERIODS = st.sampled_from([128, 256, 441, 480, 940, 1024, 2048, 4096])
BLOCKS = st.sampled_from([128, 256, 512])


def is_unbroken(card, out):
    return card.shared["dropouts"] == 0 and rms(out[RATE:]) > 0.35 and click_db(out[RATE:]) < -70


@pytest.mark.parametrize(
    ("period", "headroom_ms", "lag"),
    [(256, 16, 768), (256, 5, 256), (1024, 16, 1024), (1024, 5, 1024), (1024, 24, 2048)],
)
def test_the_lag_is_the_headroom_in_whole_bursts(period, headroom_ms, lag):
    card = SimulatedCard(256, headroom_ms=headroom_ms)
    assert is_unbroken(card, card.duplex(call_times(3, 256, period, jitter_ms=1)))
    assert (card.shared["burst"], card.shared["lag"]) == (period, lag)


@settings(max_examples=25)
@given(BLOCKS, PERIODS, st.sampled_from([5, 16]), st.integers(0, 99))
def test_any_host_buffer_plays_unbroken(block, period, headroom_ms, seed):
    card = SimulatedCard(block, headroom_ms=headroom_ms, engine_ms=1.5)
    assert is_unbroken(card, card.duplex(call_times(3, block, period, jitter_ms=1, seed=seed)))
    assert card.shared["burst"] <= period + 2 * block


@settings(max_examples=25)
@given(BLOCKS, PERIODS, PERIODS, st.integers(0, 99))
def test_any_two_host_buffers_are_bridged_unbroken(block, in_period, out_period, seed):
    card = SimulatedCard(block)
    ins = call_times(4, block, in_period, jitter_ms=1, seed=seed)
    outs = call_times(4, block, out_period, jitter_ms=1, seed=seed + 1, start_s=100 + seed / 3000)
    out = card.bridged(ins, outs)
    assert is_unbroken(card, out[RATE // 2 :])


def test_even_calls_cost_no_latency_whatever_the_device_reports():
    """As on CoreAudio, whose reported latency is mostly the converters'."""
    card, times = SimulatedCard(256), call_times(2, 256, 256, jitter_ms=0.5)
    card.bridged(times, times + 0.002)
    assert card.shared["bridge_lag"] == pytest.approx(256 + 24 + JITTER_S * RATE, abs=1)


def stalled(times, at_s, length_s):
    """The calls that were due meanwhile all come when it ends."""
    start_s = times[0] + at_s
    return np.where((times > start_s) & (times < start_s + length_s), start_s + length_s, times)


def test_one_stall_is_not_a_pattern_but_a_second_is():
    once = stalled(call_times(5, 256, 256), 1, 0.04)
    card = SimulatedCard(256)
    card.duplex(once)
    assert card.shared["lag"] == 768 and (cost := card.shared["dropouts"]) > 0
    card = SimulatedCard(256)
    card.duplex(stalled(stalled(stalled(once, 2, 0.04), 3, 0.039), 4, 0.039))
    assert card.shared["dropouts"] <= 2 * cost + 1


def test_time_that_the_device_lost_is_not_a_burst():
    times, card = call_times(4, 256, 256), SimulatedCard(256)
    card.duplex(times + 0.05 * np.floor(times - times[0]))
    assert (card.shared["lag"], card.shared["dropouts"]) == (768, 0)


def test_a_host_that_changes_its_buffer_is_followed():
    times = np.concatenate([call_times(1, 256, 256), call_times(4, 256, 2048, start_s=101)])
    card = SimulatedCard(256)
    out = card.duplex(times)
    assert card.shared["lag"] == 2048 and click_db(out[-3 * RATE :]) < -70


def test_an_input_that_keeps_coming_late_gets_a_longer_delay():
    ins = outs = call_times(12, 256, 256)
    for second in range(1, 12):
        ins = stalled(ins, second, 0.02)
    out = SimulatedCard(256).bridged(ins, outs + 0.001)
    assert click_db(out[RATE // 2 : 2 * RATE]) > -70 > click_db(out[-4 * RATE :])


@pytest.mark.parametrize(
    ("pace", "xruns_a_second", "is_stuck"),
    [(1 / 3, 60, True), (0.98, 20, False), (1 / 3, 0, False)],
)
def test_a_stream_that_goes_on_failing_is_told_from_a_rough_one_and_a_slow_one(
    pace, xruns_a_second, is_stuck
):
    storms = StormDetector(48_000)
    looks = [
        storms.is_stuck(int(4800 * pace * n), xruns_a_second * n // 10, n / 10) for n in range(25)
    ]
    assert not any(looks[:15]) and looks[-1] == is_stuck
