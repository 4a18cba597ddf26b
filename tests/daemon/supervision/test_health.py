"""What the performer is told, on simulated callbacks."""

import re

import numpy as np
import pytest

from concat_server.audio.backends.device import DeviceInfo
from concat_server.audio.shared_state import RING_FRAMES
from concat_server.daemon.supervision.health import Health
from tests.support.simulated_card import RATE, SimulatedCard, call_times

DEVICE = DeviceInfo("portaudio", RATE, 256, "default", "default", 0)


def played(*, headroom_ms=16, period=256, stall_ms=0):
    card = SimulatedCard(256, headroom_ms=headroom_ms)
    card.engine_stall = (101, 101 + stall_ms / 1000)
    card.duplex(call_times(2, 256, period))
    health = Health(card.shared, listens=False)
    health.look(DEVICE)
    return card.shared["dropouts"], health


@pytest.mark.parametrize(("period", "stall_ms"), [(256, 20), (256, 47), (256, 80), (1024, 50)])
def test_the_headroom_that_is_named_holds_and_much_less_does_not(period, stall_ms, caplog):
    dropouts, health = played(period=period, stall_ms=stall_ms)
    named = int(re.search(r"`headroom_ms: (\d+)` would have held", caplog.text)[1])
    assert dropouts and health.status()["headroom_needed_ms"] == named
    assert played(headroom_ms=named, period=period, stall_ms=stall_ms)[0] == 0
    less_ms = named - 1 - 1000 * period / RATE
    assert played(headroom_ms=less_ms, period=period, stall_ms=stall_ms)[0] > 0


def test_a_stall_too_long_for_any_headroom(caplog):
    played(stall_ms=150)
    assert "no `headroom_ms` covers that" in caplog.text
    assert 130 < int(re.search(r"up to (\d+) ms late", caplog.text)[1]) < 150


def test_a_card_that_cannot_give_low_latency_says_what_it_allows(caplog):
    played(period=1024)
    played(headroom_ms=5)
    assert "at a time" not in caplog.text
    played(headroom_ms=5, period=1024)
    assert "'default' takes 1024 frames at a time, so it allows no less than 21.3 ms" in caplog.text


@pytest.mark.parametrize(("engine", "callback"), [(1, 1), (1, 0), (0, 1)])
def test_real_time_means_both_threads(engine, callback):
    shared = SimulatedCard(256).shared
    shared["real_time_engine"], shared["real_time_callback"] = engine, callback
    health = Health(shared, listens=False)
    assert health.status()["real_time"] == (engine and callback)
    assert ("no real-time" in "".join(health.remedies())) != (engine and callback)


def test_shedding_in_the_first_hops_is_not_called_an_overload(caplog):
    shared = SimulatedCard(256).shared
    health, shared["shed"], shared["rendered"] = Health(shared, listens=False), 0.5, RATE // 2
    health.look(DEVICE)
    assert "overload" not in caplog.text
    shared["rendered"] = 3 * RATE
    health.look(DEVICE)
    assert "overload" in caplog.text


def test_clipping_is_told_at_once_and_then_once_a_minute(caplog):
    shared = SimulatedCard(256).shared
    health = Health(shared, listens=False)
    for shared["clipped"], seconds in ((0, 1), (7, 2), (20, 30), (27, 63), (27, 200)):
        shared["rendered"] = seconds * RATE
        health.look(DEVICE)
    assert re.findall(r"(\d+) samples of input were clipped", caplog.text) == ["7", "20"]


def hear(health, shared, seconds, gains, channels=()):
    """A tone on each side, over an offset and the hiss of an empty socket."""
    frames, dice = RATE // 10, np.random.default_rng(0)
    for _ in range(round(10 * seconds)):
        places = shared["rendered"] + np.arange(frames)
        sound = np.outer(np.sin(places / 20), gains) + dice.normal(0.002, 3e-5, (frames, 2))
        shared.rings["input"][0, places % RING_FRAMES] = sound
        shared["rendered"] += frames
        health.look(DEVICE, channels)
    return health.status()["lone_input_channel"]


@pytest.mark.parametrize(
    ("gains", "channels", "named"),
    [
        ((0.1, 0), (), 1), ((0, 0.1), (), 2), ((0, 0.1), (3, 4), 4), ((0.1, 0.01), (), 0),
        ((0.1, -0.1), (), 0), ((0, 0), (), 0), ((0.1, 0), (3,), 0),
    ],
)  # fmt: skip
def test_a_microphone_on_one_side_is_told_with_its_channel(gains, channels, named, caplog):
    shared = SimulatedCard(256).shared
    assert hear(Health(shared, listens=True), shared, 8, gains, channels) == named
    told = re.findall(r"--input-channels (\d+), or `input_channels: \1`", caplog.text)
    assert told == [str(named)] * bool(named)


def test_one_side_stays_told_through_rests_and_until_the_other_sounds():
    shared = SimulatedCard(256).shared
    health, left, right = Health(shared, listens=True), (0.1, 0), (0, 0.1)
    turns = [(2, left), (2, right), (2, left), (5, (0, 0)), (2, left), (5, (0, 0)), (0.1, right)]
    assert [hear(health, shared, *turn) for turn in turns] == [0, 0, 0, 0, 1, 1, 0]
