import numpy as np
import pytest

from concat_server.audio.ring_buffers import collect, deliver, exchange_interleaved
from concat_server.audio.shared_state import MIDI_SLOTS, RING_FRAMES, Panel
from concat_server.corpus.audio_files import as_stereo
from concat_server.engine.parameters import PARAMETERS, Settings
from tests.support.signals import click_db, noise, tone


def through(panel, sound, block, engine_runs=lambda number: True):
    """A device on one side of the rings, and an engine that only copies on the other."""
    sound = as_stereo(sound[: len(sound) // block * block, None])
    out, work = np.zeros_like(sound), np.zeros((1024, 2), np.float32)
    for number, start in enumerate(range(0, len(sound), block)):
        piece = slice(start, start + block)
        exchange_interleaved(panel.table[0], sound[piece].ravel(), out[piece].ravel(), block)
        while engine_runs(number) and (frames := collect(panel.table, work)):
            deliver(panel.table, work[:frames])
    return out[:, 0]


@pytest.mark.parametrize(("block", "lag"), [(64, 320), (100, 300), (512, 512), (4096, 4096)])
def test_sound_comes_back_after_whole_blocks(block, lag):
    panel, sound = Panel(), noise(3)
    panel["headroom"] = 300
    out = through(panel, sound, block)
    assert (panel["lag"], panel["dropouts"]) == (lag, 0)
    assert len(out) > RING_FRAMES
    assert (out[lag:] == sound[: len(out) - lag]).all()


@pytest.mark.parametrize(("stalled", "dropouts"), [(3, 0), (4, 1), (10, 7), (600, 600)])
def test_a_late_engine_is_counted_faded_and_back_in_time(stalled, dropouts):
    panel, sound = Panel(), tone(200, 3)
    panel["headroom"] = 512
    out = through(panel, sound, 128, lambda number: not 100 <= number < 100 + stalled)
    assert panel["dropouts"] == pytest.approx(dropouts, rel=0.01)
    assert (out[-9000:] == sound[: len(out) - 512][-9000:]).all()
    if stalled < 600:
        assert click_db(out) < -45  # A bare cut gives about -10.


def test_settings_cross_whole_or_not_at_all():
    ours = Panel()
    theirs = Panel(ours.memory)
    moved = Settings().changed({name: knob.from_norm(0.9) for name, knob in PARAMETERS.items()})
    for settings in (Settings(), moved):
        ours.publish(7, settings)
        ours["knobs"][20] ^= 1
        assert theirs.fresh_settings() is None
        ours["knobs"][20] ^= 1
        assert theirs.fresh_settings() == (7, settings)
        assert theirs.fresh_settings() is None


def test_a_full_midi_queue_keeps_what_it_has():
    panel = Panel()
    for _ in range(MIDI_SLOTS):
        panel.send_midi(b"\xb0\x01\x02")
    queued = panel["midi_out"].copy()
    panel.send_midi(b"\xc0\x05")
    assert (panel["midi_out"] == queued).all()
