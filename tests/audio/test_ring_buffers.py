import socket

import numpy as np
import pytest

from concat_server.audio.engine_driver import EngineDriver
from concat_server.audio.ring_buffers import collect, deliver, exchange
from concat_server.audio.shared_state import MIDI_SLOTS, RING_FRAMES, SharedState
from concat_server.corpus.audio_files import as_stereo
from concat_server.engine.controls import Controls
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from tests.support.signals import click_db, corpus_of, noise, tone


def through(shared, sound, block, engine_runs=lambda number: True):
    """A device on one side of the rings, and an engine that only copies on the other."""
    sound = as_stereo(sound[: len(sound) // block * block, None])
    out, work = np.zeros_like(sound), np.zeros((1024, 2), np.float32)
    for number, start in enumerate(range(0, len(sound), block)):
        piece = slice(start, start + block)
        exchange(shared, sound[piece], out[piece])
        while engine_runs(number) and (frames := collect(shared, work)):
            deliver(shared, work[:frames])
    return out[:, 0]


@pytest.mark.parametrize(("block", "lag"), [(64, 320), (100, 300), (512, 512), (4096, 4096)])
def test_sound_comes_back_after_whole_blocks(block, lag):
    shared, sound = SharedState(), noise(3)
    shared["headroom"] = 300
    out = through(shared, sound, block)
    assert (shared["lag"], shared["dropouts"]) == (lag, 0)
    assert len(out) > RING_FRAMES
    assert (out[lag:] == sound[: len(out) - lag]).all()


@pytest.mark.parametrize(("stalled", "dropouts"), [(3, 0), (4, 1), (10, 7), (600, 600)])
def test_a_late_engine_is_counted_faded_and_back_in_time(stalled, dropouts):
    shared, sound = SharedState(), tone(200, 3)
    shared["headroom"] = 512
    out = through(shared, sound, 128, lambda number: not 100 <= number < 100 + stalled)
    assert shared["dropouts"] == pytest.approx(dropouts, rel=0.01)
    assert (out[-9000:] == sound[: len(out) - 512][-9000:]).all()
    if stalled < 600:
        assert click_db(out) < -45  # A bare cut gives about -10.


@pytest.fixture
def driver(scale_file):
    """With no headroom."""
    engine = Engine(corpus_of(scale_file, Settings()), Settings(mix=0.0))
    with socket.socket() as bell:
        yield EngineDriver(engine, SharedState(), bell, headroom_ms=0)


@pytest.mark.parametrize("block", [16, 64, 100, 4096])
def test_with_no_headroom_a_block_is_answered_in_its_own_call(driver, block):
    sound, latency = noise(1), driver.engine.latency
    out = through(driver.shared, sound, block, lambda _: False)
    assert (driver.shared.lag, driver.shared.dropouts) == (0, 0)
    assert out[latency:] == pytest.approx(sound[: len(out) - latency], abs=1e-7)


def test_settings_cross_whole_or_not_at_all(driver):
    ours, layer = SharedState(driver.shared.memory), driver.engine.deck.layers[0]
    moved = Settings().changed({name: knob.from_norm(0.9) for name, knob in PARAMETERS.items()})

    def heard():
        through(driver.shared, noise(0.01), 64)
        return layer.controls.bytes.tobytes()

    for settings in (Settings(), moved):
        before = heard()
        ours.publish(0, settings)
        for word in range(len(ours.controls)):
            ours.controls[word] ^= 1 << word % 63
            assert heard() == before
            ours.controls[word] ^= 1 << word % 63
        assert heard() == Controls(settings).bytes.tobytes() != before
    ours.publish(1, Settings())  # For a deck that is yet to come.
    assert heard() == Controls(moved).bytes.tobytes()


def test_a_full_midi_queue_keeps_what_it_has():
    shared = SharedState()
    for _ in range(MIDI_SLOTS):
        shared.send_midi(b"\xb0\x01\x02")
    queued = shared["midi_out"].copy()
    shared.send_midi(b"\xc0\x05")
    assert (shared["midi_out"] == queued).all()
