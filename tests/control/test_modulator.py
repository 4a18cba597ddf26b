"""LFOs and the envelope follower."""

import numpy as np
import pytest

from concat_server.config.presets.modulation import SHAPES, Route
from concat_server.config.presets.preset import Preset, read_preset
from concat_server.control.modulator import wave
from concat_server.errors import ConcatError


def route(rack, *routes):
    rack.instrument.preset = Preset("calm", modulation=routes)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_swings_evenly_within_bounds(shape):
    values = np.array([wave(shape, cycles) for cycles in np.arange(0, 200, 0.0503)])
    assert -1 <= values.min() < -0.9 < 0.9 < values.max() <= 1
    assert abs(values.mean()) < 0.1


def test_lfos_add_up_and_end_with_their_preset(rack):
    route(rack, Route("fit", depth=0.2, rate_hz=1), Route("fit", depth=-0.05, shape="square"))
    rack.wait(0.26)
    assert rack.instrument.offsets == {"fit": pytest.approx(0.15)}
    route(rack)
    rack.wait()
    assert rack.instrument.offsets == {}
    assert not rack.instrument.sets


def test_a_clocked_lfo_keeps_to_the_song_position(rack):
    route(rack, Route("mix", depth=1, shape="ramp", beats=4))
    rack.wait(0.37)
    rack.midi((0xFA,), *[(0xF8,)] * 25)
    rack.wait(0.01)
    assert rack.instrument.offsets["mix"] == pytest.approx(-0.5, abs=0.01)
    rack.midi((0xFC,), (0xF2, 12, 0), (0xFB,), (0xF8,))
    rack.wait(0.01)
    assert rack.instrument.offsets["mix"] == pytest.approx(0.5, abs=0.01)


def test_without_midi_clock_it_runs_at_the_tempo(rack):
    rack.client.send("tempo", 60)
    route(rack, Route("mix", depth=1, shape="ramp", beats=2))
    rack.wait(1.01)
    assert rack.instrument.offsets["mix"] == pytest.approx(0, abs=0.01)


def test_the_follower_rises_fast_and_falls_slowly(rack):
    route(rack, Route("fit", "follower", depth=1, floor_db=-40, ceiling_db=0, release_ms=200))
    rack.shared.rings["target"][:] = 0.1
    rack.wait(0.1)
    assert rack.instrument.offsets["fit"] == pytest.approx(0.5, abs=0.01)
    rack.shared.rings["target"][:] = 0
    rack.wait(0.2)
    assert rack.instrument.offsets["fit"] == pytest.approx(0.5 / np.e, abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{depth: 1}", "needs 'to:'"),
        ("{to: window}", "window cannot be modulated"),
        ("{to: fit, rate_hz: 1, beats: 1}", "not both"),
        ("{to: fit, attack_ms: 1}", "belongs to 'source: follower'"),
        ("{to: fit, shape: sin}", "did you mean 'sine'"),
    ],
)
def test_a_bad_route_gives_line_and_cause(tmp_path, scale_file, text, cause):
    (tmp_path / "p.yaml").write_text(f"corpus: {scale_file}\nmodulation:\n  - {text}\n")
    with pytest.raises(ConcatError, match=f"p.yaml:3: .*{cause}"):
        read_preset(tmp_path / "p.yaml")
