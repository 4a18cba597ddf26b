"""Layers side by side: faders, mutes, settings of their own, and buses."""

from dataclasses import replace

import numpy as np
import pytest

from concat_server.corpus.rolling import Rolling
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import LayerSettings, Settings
from concat_server.offline.render import render
from tests.support.signals import RATE, band, click_db, corpus_of, noise, peak_hz, rms, tone, write

LIVE_HZ, FILE_HZ = (250, 350), (1400, 1600)


def weighted(settings, *weights):
    return replace(settings, layers=tuple(map(LayerSettings, weights)))


def patched(settings, *ways):
    return replace(settings, layers=tuple(LayerSettings(input=n, output=m) for n, m in ways))


def on_side(sound, side):
    return np.outer(sound, np.eye(2)[side]).astype(np.float32)


@pytest.fixture
def bell(tmp_path):
    return corpus_of(write(tmp_path / "bell.wav", tone(1500, 4)), Settings())


def playing(layers, settings):
    """An engine that has heard a second of its tone, and a function that plays it some more."""
    engine, heard = Engine(layers, settings), np.repeat(tone(300, 20)[:, None], 2, axis=1)

    def play(seconds):
        block = heard[engine.now :][: round(seconds * RATE)]
        engine.process(block, out := np.empty_like(block))
        return out[:, 0]

    play(1.2)
    return engine, play


@pytest.mark.parametrize("latency", ["normal", "low"])
@pytest.mark.parametrize("weights", [(1, 1), (1, 0.1), (0.1, 1), (0.5, 0.005)])
def test_faders_are_shares_of_power_however_well_each_fits(tmp_path, latency, weights):
    """The files are heard on the left alone, and the input's past on the right."""
    settings = weighted(Settings(stereo="linked", latency=latency), *weights)
    swells = np.tile(np.exp(-np.arange(RATE // 4) / 5000), 16)
    heard = on_side(band(noise(4, level=0.5), 200, 1500) * swells, 1)
    files = corpus_of(write(tmp_path / "a.wav", on_side(band(noise(3), 900, 5000), 0)), settings)
    sound = render(heard, [files, Rolling("live", 9, files.analysis)], settings).sound[2 * RATE :]
    left, right = rms(sound[:, 0]), rms(sound[:, 1])
    assert 20 * np.log10(right / left) == pytest.approx(
        10 * np.log10(weights[1] / weights[0]), abs=1.5
    )
    level = rms(heard[2 * RATE :, 1]) / np.sqrt(2) * np.sqrt(min(sum(weights), 1))
    assert np.hypot(left, right) == pytest.approx(level, rel=0.25)


@pytest.mark.parametrize("polyphony", [1, 5])
@pytest.mark.parametrize("live", [0, 1])
def test_each_has_its_own_voices_and_reports_them(bell, live, polyphony):
    layers = [bell]
    layers.insert(live, Rolling("live", 5, bell.analysis))
    engine, play = playing(layers, Settings(polyphony=polyphony))
    for _ in range(20):
        play(0.05)
        for layer in engine.deck.layers:
            grains = layer.grains[layer.grains["level"] > 0]
            assert 0 < len(grains) <= polyphony
            assert (layer.index.playable.hints["life"][grains["window"]] > 0).all()
            assert grains["position"] / engine.deck.hop == pytest.approx(grains["window"], abs=2)


@pytest.mark.parametrize("latency", ["normal", "low"])
@pytest.mark.parametrize("gone", [0, 1])
@pytest.mark.parametrize("by", ["mute", "fader"])
def test_either_goes_and_comes_back_with_no_click_and_leaves_the_other_be(bell, by, gone, latency):
    settings = weighted(Settings(latency=latency), 0.5, 0.5)
    engine, play = playing([bell, Rolling("live", 5, bell.analysis)], settings)
    own_hz, other_hz = (FILE_HZ, LIVE_HZ)[gone], (LIVE_HZ, FILE_HZ)[gone]

    def switch(is_off):
        flags = (np.arange(2) == gone) & is_off
        if by == "mute":
            engine.deck.mute(flags)
        else:
            engine.deck.settings = weighted(settings, *(0.5 * ~flags).tolist())
        return play(1)

    sound = np.concatenate([switch(False), switch(True), switch(False)])
    own, other = (band(sound, *hz).reshape(30, -1).std(axis=1) for hz in (own_hz, other_hz))
    assert own[11:19].max() < 0.03 * own[5] and own[22:29].min() > 0.5 * own[5]
    assert other[2:29] == pytest.approx(other[5], rel=0.5)
    assert click_db(sound, above_hz=5000) < -60


def test_a_fader_that_reaches_zero_lets_nothing_slip_out(tmp_path):
    """At low latency, the follower would lift the fading grains that fit so much better."""
    settings = weighted(Settings(stereo="linked", latency="low"), 1, 0.001)
    files = corpus_of(write(tmp_path / "a.wav", on_side(band(noise(3), 3000, 6000), 0)), settings)
    engine = Engine([files, Rolling("live", 5, files.analysis)], settings)
    heard = on_side(band(noise(2, level=0.5), 200, 800), 1)
    early, late = np.split(out := np.empty_like(heard), [3 * RATE // 2])
    engine.process(heard[: len(early)], early)
    engine.deck.settings = weighted(settings, 1, 0)
    engine.process(heard[len(early) :], late)
    assert 0 < np.abs(late[:, 1]).max() < 2 * np.abs(out[RATE : len(early), 1]).max()


def test_with_both_muted_it_is_silent_and_either_may_come_back(bell):
    engine, play = playing([bell, Rolling("live", 5, bell.analysis)], Settings(fit=0.3))
    for flags, hz in (([True, False], LIVE_HZ), ([False, True], FILE_HZ)):
        engine.deck.mute(np.ones(2, bool))
        assert rms(play(0.5)[RATE // 5 :]) < 1e-4
        engine.deck.mute(np.array(flags))
        sound = play(0.5)[RATE // 5 :]
        assert rms(band(sound, *hz)) > 0.9 * rms(sound) > 0.02


def test_a_layer_reads_its_own_settings(bell):
    engine, play = playing([bell, Rolling("live", 5, bell.analysis)], Settings())
    engine.deck.layers[0].controls.set(Settings(grain_pitch=12.0))
    sound = play(0.7)[RATE // 5 :]
    raised, plain, live = (rms(band(sound, *hz)) for hz in ((2900, 3100), FILE_HZ, LIVE_HZ))
    assert min(raised, live) > 0.03 and plain < 0.01 * raised


@pytest.mark.parametrize("way", [{}, {"latency": "low"}, {"mix": 0.5}, {"search": "paper"}])
def test_each_output_holds_its_own_layer_s_answer_to_its_own_input(scale_file, way):
    settings, corpus = Settings().changed(way), corpus_of(scale_file, Settings())
    settings, pitches_hz = patched(settings, (0, 0), (1, 1), (2, 2)), (262, 440, 659)
    engine = Engine([corpus] * 3, settings, inputs=3, outputs=3)
    heard = np.column_stack([tone(hz) for hz in pitches_hz]).repeat(2, axis=1)
    engine.process(heard, out := np.empty_like(heard))
    assert [peak_hz(side) for side in out.T] == pytest.approx(np.repeat(pitches_hz, 2), rel=0.02)
    heard[:, 2:4] = 0
    engine = Engine([corpus] * 3, settings, inputs=3, outputs=3)
    engine.process(heard, again := np.empty_like(heard))
    assert not again[:, 2:4].any() and np.array_equal(again[:, 4:], out[:, 4:])


def test_layers_on_one_input_share_its_analysis(bell):
    deck = Engine([bell] * 3, patched(Settings(), (1, 0), (0, 0), (1, 0)), inputs=2).deck
    first, second, third = (layer.searchers[0].listener for layer in deck.layers)
    assert len(deck.feeds) == 2 and first is third is not second
    with pytest.raises(ValueError, match="that the engine lacks"):
        Engine(bell, patched(Settings(), (1, 0)))


@pytest.mark.parametrize("seed", range(4))
def test_any_moves_leave_it_finite_and_within_its_layers(tmp_path, seed):
    random = np.random.default_rng(seed)
    settings = Settings(stereo=("mono", "independent")[seed % 2], window=(512, 2048)[seed // 2])
    files = corpus_of(write(tmp_path / "a.wav", noise(1)), settings)
    engine = Engine([files, Rolling("live", 1, files.analysis)], settings)
    ranges = {"map_pull": 1.0, "map_x": 1.0, "transpose": 12.0, "quantise": 0.25, "fit": 1.0}
    for _ in range(40):
        values = {name: top * random.choice([0, 0.4, 1]).item() for name, top in ranges.items()}
        values["polyphony"] = int(random.integers(1, 17))
        weights = random.choice([0, 1e-9, 0.3, 1], 2).tolist()
        engine.deck.settings = weighted(settings.changed(values), *weights)
        engine.deck.mute(random.random(2) < 0.2)
        block = random.normal(0, random.choice([0, 0.1]), (random.integers(20_000), 2))
        engine.process(block.astype(np.float32), out := np.empty(block.shape, np.float32))
        assert engine.outputs[0].limiter.faults == 0 and np.isfinite(out).all()
        for layer in engine.deck.layers:
            grains = layer.grains
            assert np.isfinite(grains["level"]).all()
            assert np.isin(grains["window"], np.arange(len(layer.corpus.view.windows))).all()
