"""The map, the drone and mutes, by what comes out."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import character
from concat_server import Concatenator, ConcatError
from concat_server.corpus import descriptors
from concat_server.engine.controls import Controls
from concat_server.engine.corpus.layer_index import LayerIndex, aim_circle, draw_near, take_offer
from concat_server.engine.corpus.playable_windows import TOP_RANK
from concat_server.engine.kernels.rng import Rng
from concat_server.engine.parameters import AXES, Settings
from concat_server.offline.render import render
from tests.support.signals import (
    RATE,
    band,
    centroid_hz,
    click_db,
    corpus_of,
    db,
    noise,
    peak_hz,
    rms,
    tone,
    write,
)

PITCHES_HZ = (110, 220, 440, 880, 1760)
SILENCE = np.zeros((2 * RATE, 1), np.float32)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A tone and a band of noise in each of five octaves."""
    folder = tmp_path_factory.mktemp("mixed")
    for hz in PITCHES_HZ:
        write(folder / f"tone {hz}.wav", tone(hz, 1.5) + tone(2 * hz, 1.5, level=0.2))
        write(folder / f"hiss {hz}.wav", band(noise(1.5, seed=hz), hz, 3 * hz))
    return folder


@pytest.fixture(scope="module")
def corpus(mixed):
    return corpus_of(mixed, Settings())


def places(corpus, axis, name):
    (file,) = (n for n, path in enumerate(corpus.files) if path.endswith(f"{name}.wav"))
    windows = np.flatnonzero(corpus.view.segments["file"][corpus.view.windows["segment"]] == file)
    return corpus.ranks[AXES.index(axis), windows] / TOP_RANK


def test_places_do_not_depend_on_how_many_are_found_at_once(corpus, monkeypatch):
    traits = np.random.default_rng(0).random((len(corpus.view.windows), 3), np.float32)
    tables = traits, corpus.view.segments, corpus.view.windows, corpus.index.members, 0.02
    whole = descriptors.rank_windows(*tables)
    monkeypatch.setattr(descriptors, "_PLACED_AT_ONCE", 7)
    assert whole.any() and np.array_equal(descriptors.rank_windows(*tables), whole)


def test_each_axis_means_what_it_says(corpus):
    def middles(axis, kind):
        return [np.median(places(corpus, axis, f"{kind} {hz}")) for hz in PITCHES_HZ]

    for rising in (
        middles("brightness", "tone"),
        middles("brightness", "hiss"),
        middles("pitch", "tone"),
    ):
        assert (np.diff(rising) > 0).all()
    assert max(middles("noisiness", "tone")) < 0.5 < min(middles("noisiness", "hiss"))
    assert max(middles("loudness", "hiss")) < min(middles("loudness", "tone"))
    assert (np.diff(places(corpus, "time", "tone 440")[2:-4]) > 0).all()
    for ranks in corpus.ranks[:, corpus.index.members]:
        assert np.ptp(np.histogram(ranks, 10, (0, TOP_RANK))[0]) <= 1


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_the_point_sets_the_brightness(corpus, latency):
    dull, bright = (
        render(noise(2)[:, None], corpus, Settings(map_pull=1, map_x=x, latency=latency)).sound
        for x in (0.1, 0.9)
    )
    assert centroid_hz(bright) > 4 * centroid_hz(dull)


@pytest.mark.parametrize("heard", [tone(150, 2), band(noise(2), 4000, 9000)], ids=["hum", "hiss"])
def test_it_does_so_against_an_input_at_either_end(corpus, heard):
    assert character.map_ratio(heard, corpus, Settings(), seed=0) > 4


def test_the_pull_blends_with_the_input_and_at_1_is_absolute(corpus):
    heard, shares = band(noise(3, level=0.4), 100, 900)[:, None], []
    for pull in (0, 0.6, 1):
        grains = render(heard, corpus, Settings(map_pull=pull, map_x=0.9, map_y=0.75)).grains
        across, up = corpus.ranks[:2, grains["window"]] / TOP_RANK
        is_near = np.hypot(across - 0.9, up - 0.75) < 0.28
        shares.append((grains["level"] * is_near).sum() / grains["level"].sum())
    assert shares[0] < 0.05 and shares[0] < shares[1] < 0.9 and shares[2] == pytest.approx(1)


def test_with_no_pull_the_point_does_nothing(corpus):
    moved = Settings(map_x=0.1, map_y=1, map_radius=0, map_x_axis="pitch")
    one, other = (render(noise(1)[:, None], corpus, s).sound for s in (Settings(), moved))
    assert np.array_equal(one, other)


@given(x=st.floats(0, 1), y=st.floats(0, 1), radius=st.floats(0, 1), muted=st.integers(0, 1022))
def test_the_circle_holds_something_audible_and_near_at_any_point(corpus, x, y, radius, muted):
    flags = (muted >> np.arange(10) & 1).astype(bool)
    index, found = LayerIndex(corpus.view), np.full((50, 2), -1, np.int32)
    index.handover.offer(corpus.playable((0, 1), flags))
    assert take_offer(index)
    aim_circle(index, Controls(Settings(map_x=x, map_y=y, map_radius=radius)))
    draw_near(index, Rng(0), 1.0, found)
    across, up = index.playable.hints["cell"][found[:, 0]].T
    assert (np.hypot(across - index.x, up - index.y) <= index.radius + 1e-6).all()
    assert not flags[
        corpus.view.segments["file"][corpus.view.windows["segment"][found[:, 0]]]
    ].any()


def test_the_drone_plays_the_point_on_silence_at_its_level(corpus):
    def drone(level, x, **more):
        settings = Settings(drone=level, map_x=x, map_y=0.25, map_radius=0.05, **more)
        return render(SILENCE, corpus, settings).sound[RATE // 2 :, 0]

    assert not drone(0, 0.5).any()
    assert peak_hz(drone(1, 0)) < 250 < 1500 < peak_hz(drone(1, 1))
    assert rms(drone(0.25, 0)) == pytest.approx(rms(drone(1, 0)) / 4, rel=0.01)
    for more in ({}, {"grain_length": 25, "polyphony": 16}, {"grain_length": 4000}):
        assert -24 < db(rms(sound := drone(1, 0.2, **more))) < -12 and click_db(sound) < -60


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    write(folder / "low" / "Bass [1].wav", tone(300, 3))
    write(folder / "high" / "bell.wav", tone(1500, 3))
    return folder


@pytest.mark.parametrize("more", [{}, {"latency": "low"}, {"drone": 1, "map_radius": 1}])
def test_a_mute_is_heard_at_once_with_no_click(pair, more):
    instrument = Concatenator(pair, rate=RATE, grain_length=4000, **more)
    heard = iter(np.split(tone(300, 5, level=0.2) + tone(1500, 5, level=0.2), 5))
    sounds = [instrument.process(next(heard))]
    for move, pattern, on in (
        (instrument.mute, "bass [1]", True), (instrument.solo, "low/", True),
        (instrument.mute, "*", False), (instrument.solo, "*.WAV", False),
    ):  # fmt: skip
        move(pattern, on)
        sounds.append(instrument.process(next(heard)))
    settled = [sound[RATE // 14 :, 0] for sound in sounds]
    audible = [
        [rms(band(sound * np.hanning(len(sound)), hz - 50, hz + 50)) > 0.002 for hz in (300, 1500)]
        for sound in settled
    ]
    assert audible == [[1, 1], [0, 1], [0, 0], [1, 0], [1, 1]]
    assert np.abs(settled[2]).max() < 1e-3 and click_db(np.concatenate(sounds)[:-RATE]) < -55


def test_the_paper_s_search_plays_nothing_that_is_muted(pair):
    instrument = Concatenator(pair, rate=RATE, search="paper", particles=50, **{"mute/bell": 1})
    sound = instrument.process(tone(300, level=0.2) + tone(1500, level=0.2))[:, 0]
    assert rms(band(sound, 1400, 1600)) < 0.01 * rms(sound)


def test_a_pattern_that_matches_nothing_is_refused_by_name(pair):
    with pytest.raises(ConcatError, match=r"matches 'bel.wav'.*bell.wav"):
        Concatenator(pair, rate=RATE).solo("bel.wav")


def test_an_lfo_can_work_a_mute(pair):
    text = "corpus: high\nmodulation: {to: mute/bell, shape: square, depth: 1, rate_hz: 1}\n"
    (preset := pair / "gated.yaml").write_text(text)
    sound = Concatenator(preset=preset, rate=RATE).process(tone(1500, 2))[RATE:, 0]
    assert rms(sound[RATE // 5 : RATE // 2]) < 1e-4 < 0.2 < rms(sound[-RATE // 3 :])


def test_librosa_is_loaded_only_to_analyse_and_only_in_small_part(mixed, corpus, pytestconfig):
    script = f"""
import sys
import concat_server.audio.audio_process, concat_server.daemon.instrument
from concat_server.engine.parameters import Settings
from concat_server.corpus.build import build
from concat_server.corpus.sources import Source, find_samples
from concat_server.engine.dsp.features import Analysis
samples = find_samples([Source({str(mixed)!r})])
build(samples, Analysis.of(Settings(), {RATE}))
print("librosa.core" in sys.modules)
build(samples[:1], Analysis.of(Settings(), 22_222))
print("librosa.core" in sys.modules, "librosa.util.utils" in sys.modules)  # Which compiles.
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=pytestconfig.rootpath
    )
    assert result.stdout.split() == ["False", "True", "False"], result.stderr
