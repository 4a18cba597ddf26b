"""Layers with inputs, outputs and settings of their own, through the Python API."""

import numpy as np
import pytest

from concat_server import Concatenator, ConcatError
from concat_server.engine.parameters import OF_A_LAYER
from tests.support.duo import DRUM_HZ, GROUPS, VOICE_HZ, both, hits, lay_out, level_db
from tests.support.signals import RATE, db, delay_of, noise, rms

VOX, KIT = 2, 4  # Their left channels.
OTHERWISE = {
    name: knob.from_norm(float(knob.to_norm(knob.default) < 0.5))
    for name, knob in OF_A_LAYER.items()
    if name != "particles"
} | {"particles": 9, "mute": 1, "input": "singer", "midi_channel": 3}


@pytest.fixture(scope="module")
def presets(tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("duo")).parent / "presets"


def duo(presets, values=(), name="duo", groups=GROUPS):
    return Concatenator(preset=presets / f"{name}.yaml", rate=RATE, **groups, **dict(values))


def test_each_output_holds_its_own_layers_answer(presets):
    out = duo(presets, {"mix": 0.8}).process(both(1))[RATE // 2 :]
    assert out.shape[1] == 6 and not out[:, :2].any()
    for column, own, other in ((VOX, VOICE_HZ, DRUM_HZ), (KIT, DRUM_HZ, VOICE_HZ)):
        assert level_db(out[:, column], own) > -1
        assert level_db(out[:, column], other) < -90


def test_no_knob_of_one_layer_changes_a_sample_of_the_other(presets):
    sound = both(0.5) + noise(0.5, level=0.02)[:, None]
    usual, felt = duo(presets).process(sound), 0
    for name, value in OTHERWISE.items():
        out = duo(presets, {f"layer/drums/{name}": value}).process(sound)
        assert np.array_equal(out[:, VOX], usual[:, VOX]), name
        felt += not np.array_equal(out[:, KIT:], usual[:, KIT:])
    assert felt > len(OTHERWISE) / 2


@pytest.mark.parametrize("name", ["latency", "window", "search", "one_shot"])
def test_nor_does_one_that_is_moved_while_it_plays(presets, name):
    sound, outs = both(1.5) + noise(1.5, level=0.02)[:, None], []
    for values in ({}, {f"layer/drums/{name}": OTHERWISE[name]}):
        instrument = duo(presets)
        instrument.process(sound[:RATE])
        instrument.set(**values)
        first = instrument.process(sound[RATE:][:999])
        instrument.set(**values and {"layer/drums/particles": 7})  # In the midst of that fade.
        outs.append(
            np.concatenate([first, instrument.process(np.tile(sound[RATE + 999 :], (2, 1)))])
        )
    assert np.array_equal(outs[0][:, VOX], outs[1][:, VOX])
    assert not np.array_equal(outs[0][:, KIT], outs[1][:, KIT])


def test_a_low_latency_layer_is_not_held_back(presets):
    instrument = duo(presets, {"layer/drums/latency": "low", "mix": 0})
    sound = np.tile(hits(0.5, 0.1), 2)
    out = instrument.process(sound)
    assert delay_of(out[:, VOX], sound[:, 0]) == instrument.latency > 0.04 * RATE
    assert delay_of(out[:, KIT], sound[:, 0]) < 0.002 * RATE
    wet = duo(presets, {"layer/drums/latency": "low", "layer/drums/one_shot": 1}).process(sound)
    assert 0 < np.argmax(np.abs(wet[:, KIT]) > 1e-4) / RATE - 0.1 < 0.015


def test_power_is_shared_only_on_one_output(presets):
    def level(values, column):
        return db(rms(duo(presets, values).process(both(1))[RATE // 2 :, column]) / rms(both(1)))

    assert level({}, VOX) == level({"layer/drums": 0}, VOX) == pytest.approx(0, abs=1)
    assert level({"layer/drums/output": "vox"}, VOX) == pytest.approx(0, abs=1)
    assert level({"layer/drums/output": "vox", "layer/drums/mute": 1}, VOX) == pytest.approx(
        -3, abs=1
    )


def test_each_output_has_its_own_limiter_and_master_and_panic_act_on_all(presets):
    usual = duo(presets).process(both(0.5))
    hot = duo(presets, {"layer/drums/output_gain": 24}).process(both(0.5))
    assert 0.8 < np.abs(hot[:, KIT]).max() <= 1 and np.array_equal(hot[:, VOX], usual[:, VOX])
    assert np.allclose(duo(presets, {"master": -20}).process(both(0.5)), usual / 10, atol=1e-6)
    assert not duo(presets, {"panic": 1, "mix": 0.5}).process(both(0.5)).any()


def test_a_layer_follows_the_preset_until_it_has_its_own_and_again_at_auto(presets):
    instrument, levels = duo(presets), []
    instrument.process(both(2))
    for values in ({}, {"output_gain": -6}, {"layer/voice/output_gain": -20}, {"output_gain": 0},
                   {"layer/voice/output_gain": "auto"}):  # fmt: skip
        instrument.set(**values)
        out = instrument.process(both(0.5))[RATE // 4 :]
        levels.append([db(rms(out[:, column]) / rms(both(1))) for column in (VOX, KIT)])
    assert np.allclose(levels, [[0, 0], [-6, -6], [-20, -6], [-20, 0], [0, 0]], atol=1)
    assert instrument.get("layer/voice/output_gain") is None


def test_a_group_that_is_lacking_means_main_and_is_named(presets):
    with pytest.warns(UserWarning) as said:
        out = duo(presets, groups={}).process(both(1))[RATE // 2 :]
    assert "the layer 'voice' names the input 'singer'" in str(said[0].message) and len(said) == 4
    assert min(level_db(out[:, 0], hz) for hz in (VOICE_HZ, DRUM_HZ)) > -10


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("layer/voice/master", -6, "master acts on the whole instrument"),
        ("layer/voice/fitt", 1, "did you mean 'fit'"),
        ("layer/vioce/fit", 1, "did you mean 'voice'"),
        ("layer/voice/output", "vax", "this rig has no output 'vax'"),
    ],
)
def test_a_slip_is_named_and_changes_nothing(presets, name, value, cause):
    instrument = duo(presets)
    with pytest.raises(ConcatError, match=cause):
        instrument.set(fit=0.1, **{name: value})
    assert instrument.get("fit") != 0.1
