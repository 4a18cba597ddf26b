"""When a frame is heard, by the clock that every process has."""

import socket

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from concat_server.audio.backends.selection import open_device
from concat_server.audio.engine_driver import EngineDriver, take_turn
from concat_server.audio.shared_state import SharedState
from concat_server.config.rig.audio_section import AudioRig
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.system.clock import clock_s
from tests.support.signals import corpus_of
from tests.support.simulated_card import RATE, SimulatedCard, call_times
from tests.support.waiting import until

BLOCK = 256


def errors_ms(times_s, due_s, xrun_told_s=np.inf):
    """After each call, how much later the card is taken to be than it is."""
    card, taken_s = SimulatedCard(BLOCK), []

    def look(time_s):
        taken_s.append(card.shared["origin_s"] + (card.shared["captured"] - BLOCK) / RATE)
        card.shared["xruns"] = time_s >= xrun_told_s

    card.duplex(times_s, look)
    return 1000 * (taken_s - due_s)


@settings(max_examples=15)
@given(
    st.sampled_from([256, 441, 480, 940, 1024, 2048]), st.floats(-3e-4, 3e-4), st.integers(0, 99)
)
def test_bursts_jitter_and_drift_do_not_move_it(period, drift, seed):
    times_s = call_times(3, BLOCK, period, jitter_ms=1, seed=seed)
    due_s = 100 + np.arange(1, len(times_s) + 1) * BLOCK / RATE
    errors = errors_ms(times_s * (1 + drift), due_s * (1 + drift))
    assert np.abs(errors[200:]).max() < 2


@pytest.mark.parametrize(("lost_ms", "calls"), [(30, 0), (5, 0), (3, 3)])
def test_time_that_an_xrun_loses_is_allowed_for(lost_ms, calls):
    times_s = call_times(2, BLOCK, BLOCK)
    times_s[200:] += lost_ms / 1000
    assert np.abs(errors_ms(times_s, times_s, times_s[202])[200 + calls :]).max() < 0.01


def test_a_late_call_that_loses_nothing_is_forgotten_at_the_next():
    due_s = call_times(2, BLOCK, BLOCK)
    times_s = due_s + 0.005 * (np.arange(len(due_s)) == 200)
    assert np.abs(errors_ms(times_s, due_s)[201:]).max() < 0.01


@pytest.mark.parametrize("backend", ["jack", "file"])
def test_a_real_callback_has_the_same_clock(jackd, monkeypatch, backend):
    for name, value in jackd.env.items():
        monkeypatch.setenv(name, value)
    device = open_device(AudioRig(backend=backend), shared := SharedState(), "timed", None)
    before_s = clock_s()
    try:
        device.start()
        until(lambda: shared["captured"] > 10 * device.info.block, "some calls")
    finally:
        device.close()
    last_call_s = shared["origin_s"] + (shared["captured"] - shared["block"]) / device.info.rate
    assert before_s < shared["origin_s"] + shared["block"] / device.info.rate < last_call_s
    assert last_call_s < clock_s()


def test_the_engine_stays_on_the_beat_through_an_xrun_with_no_new_lead(scale_file):
    card, values = SimulatedCard(BLOCK), Settings()
    engine = Engine(corpus_of(scale_file, values, rate=RATE), values)
    shared, times_s = card.shared, call_times(1, BLOCK, BLOCK)
    times_s[100:] += 0.03
    shared["output_latency"], card.engine_stall = 500, (0, np.inf)
    shared.lead(100, 8, 120)

    def take_a_turn(time_s):
        if take_turn(driver):
            # What the deck plays next waits in the limiter, the ring and the converter.
            ahead = BLOCK + engine.latency - engine.deck.latency + shared["lag"] + 500
            assert shared["beat"] == pytest.approx(8 + 2 * (time_s + ahead / RATE - 100))

    with socket.socket() as bell:
        driver = EngineDriver(engine, shared, bell, headroom_ms=16)
        card.duplex(times_s, take_a_turn)
    assert shared["beat"] > 9.9
