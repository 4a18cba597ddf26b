"""A layer that is the input's last seconds."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as effort
from hypothesis import strategies as st

from concat_server import Concatenator
from concat_server.corpus.audio_files import as_stereo
from concat_server.corpus.rolling import Rolling
from concat_server.engine.corpus.playable_windows import SIDE
from concat_server.engine.corpus.reading import read_spectrum
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.dsp.input_ring import InputRing, take_in
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.offline.render import render
from tests.support.signals import (
    RATE,
    band,
    click_db,
    corpus_of,
    delay_of,
    noise,
    peak_hz,
    rms,
    tone,
    write,
)


def rolled(heard, seconds, rate=RATE, **values):
    settings = Settings(**values)
    layer = Rolling("live", seconds, Analysis.of(settings, rate))
    return render(heard[:, None], layer, settings).sound[:, 0]


def part(sound, from_s, to_s):
    return sound[round(from_s * RATE) : round(to_s * RATE)]


@pytest.mark.parametrize("more", [{}, {"latency": "low"}, {"window": 8192}, {"window": 512}])
def test_it_is_under_a_second_behind_and_is_no_echo(more):
    sound = rolled(np.concatenate([tone(300, 2), tone(1500, 2)]), 30, **more)
    assert not part(sound, 0, 0.4).any() and rms(part(sound, 1, 1.05)) > 0.1
    assert peak_hz(part(sound, 2.1, 2.4)) == pytest.approx(300, abs=10)
    assert peak_hz(part(sound, 3, 3.2)) == pytest.approx(1500, abs=10)


def test_it_remembers_for_as_long_as_it_was_told_and_no_longer():
    heard = np.concatenate([tone(300, 1), tone(1500, 3), tone(300, 0.4)])
    assert peak_hz(part(rolled(heard, 5), 4.1, 4.35)) == pytest.approx(300, abs=10)
    assert peak_hz(part(rolled(heard, 2), 4.1, 4.35)) == pytest.approx(1500, abs=10)


@pytest.mark.parametrize(
    "more", [{}, {"grain_pitch": 12}, {"grain_pitch": -12}, {"transpose": 12}, {"features": "bass"}]
)
def test_it_turns_over_with_no_gap_and_no_click(more):
    sound = part(rolled(tone(330, 7), 1.5, grain_length=4000, **more), 1.5, 6.5)
    levels = np.sqrt(np.mean(sound.reshape(-1, RATE // 50) ** 2, axis=1))
    assert levels.min() > 0.6 * levels.max() and click_db(sound, above_hz=3000) < -70


@pytest.mark.parametrize("rate", [8000, 96_000])
def test_a_quiet_input_serves_at_any_rate(rate):
    sound = rolled(tone(300, 2, rate, level=0.005), 5, rate)[rate:]
    assert rms(sound) == pytest.approx(0.0035, rel=0.25)


def test_it_is_on_the_map():
    heard = np.concatenate(
        [tone(300, 1), band(noise(1, level=0.5), 3000, 5000), np.zeros(2 * RATE)]
    )
    for axis in ("brightness", "pitch", "time", "noisiness"):
        low, high = (
            part(
                rolled(heard, 9, drone=1, map_x=x, map_x_axis=axis, map_y=x, map_y_axis=axis), 3, 4
            )
            for x in (0.1, 0.9)
        )
        assert peak_hz(low) < 400 < 2900 < peak_hz(high), axis


def test_its_attacks_are_fired_as_one_shots():
    ring = (np.exp(-np.arange(RATE) / 8000) * np.sin(np.arange(RATE) * 0.1) / 2).astype(np.float32)
    heard = np.concatenate([np.zeros(999), ring, np.zeros(RATE), noise(0.01), np.zeros(RATE)])
    before, answer = np.split(rolled(heard, 9, one_shot=1), [999 + 2 * RATE - 100])
    answer = answer[delay_of(answer, ring) :][: RATE // 2]
    assert np.abs(before).max() < 0.01 and np.corrcoef(answer, ring[: len(answer)])[0, 1] > 0.99
    assert np.abs(answer).max() == pytest.approx(np.abs(noise(0.01)).max(), rel=0.1)


def blows(seconds, times_s, levels=None):
    heard, time = np.zeros(round(seconds * RATE), np.float32), np.arange(RATE // 4) / RATE
    for at_s, level in zip(times_s, levels or [0.5] * len(times_s), strict=True):
        blow = level * np.sin(2 * np.pi * 400 * time) * np.exp(-time / 0.02)
        heard[round(at_s * RATE) :][: len(time)] += blow
    return heard


def onsets_s(sound):
    loud = np.flatnonzero(np.abs(sound) > 0.02)
    return loud[np.diff(loud, prepend=-RATE) > RATE // 20] / RATE


@pytest.mark.parametrize("more", [{}, {"latency": "low"}, {"grain_pitch": 7}, {"grain_pitch": -5}])
def test_a_shot_does_not_echo_the_hits_that_came_after_its_own(more):
    sound = rolled(blows(8, [1, 3, 4.3]), 30, one_shot=1, **more)
    assert onsets_s(sound) == pytest.approx([3, 4.3], abs=0.01)


@effort(max_examples=15)
@given(
    gaps_s=st.lists(st.floats(0.25, 0.7), min_size=3, max_size=7),
    seconds=st.sampled_from([2, 30]),
    seed=st.integers(0, 9),
)
def test_each_hit_is_answered_once_and_no_louder_than_it_was(gaps_s, seconds, seed):
    times_s = 1 + np.cumsum(gaps_s)
    levels = np.random.default_rng(seed).uniform(0.25, 0.6, len(times_s))
    heard = blows(times_s[-1] + 2, [0.1, *times_s], [0.5, *levels])
    sound = rolled(heard, seconds, one_shot=1)
    assert onsets_s(sound) == pytest.approx(times_s, abs=0.01)
    for at_s, level in zip(times_s, levels, strict=True):
        assert 0.3 * level < np.abs(part(sound, at_s, at_s + 0.1)).max() < 1.1 * level


def test_a_melody_of_soft_notes_is_answered_to_its_end_in_its_own_notes():
    pitches_hz = [300, 450, 700] * 7
    sound = rolled(np.concatenate([tone(hz, 0.5) for hz in pitches_hz]), 3, one_shot=1)
    for number, hz in [*enumerate(pitches_hz)][3:]:
        answer = part(sound, number / 2 + 0.1, number / 2 + 0.4)
        assert rms(answer) > 0.05 and peak_hz(answer) == pytest.approx(hz, abs=10), number


def test_a_hit_is_answered_from_a_held_sound_whose_start_is_forgotten():
    heard = tone(300, 7, level=0.1) + blows(7, [6])
    sound = rolled(heard, 2, one_shot=1)
    assert not part(sound, 0, 5.99).any()
    for answer in np.array_split(part(sound, 6.02, 6.9), 4):
        assert peak_hz(answer) == pytest.approx(300, abs=10) and rms(answer) > 0.1


def test_a_new_deck_starts_full_and_memory_stays_flat():
    settings, out = Settings(), np.empty((RATE, 2), np.float32)
    layer = Rolling("live", 2, Analysis.of(settings, RATE))
    engine = Engine(layer, settings)
    assert engine.deck.layers[0].is_empty
    second = np.repeat(noise(1)[:, None], 2, axis=1)
    sizes = []
    tracemalloc.start()
    try:
        for _ in range(8):
            engine.process(second, out)
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(sizes[3:]) - sizes[3] < 20_000
    old, new = engine.deck.layers[0], engine.build(layer, Settings(latency="low")).layers[0]
    ages_s = [np.sort(each.corpus.locate(each.offered.members)[1]) for each in (old, new)]
    assert np.array_equal(*ages_s) and len(ages_s[1]) > 1.7 * RATE / layer.analysis.hop


def test_beside_files_it_has_a_fader_and_can_be_muted(tmp_path):
    write(tmp_path / "bell.wav", tone(1500, 2))
    (preset := tmp_path / "p.yaml").write_text("corpus: [bell.wav, {rolling: 30 s}]")
    instrument = Concatenator(preset=preset, rate=RATE)

    def is_live_heard():
        sound = instrument.process(tone(300, 1.5))[RATE:, 0]
        assert rms(band(sound, 1400, 1600)) > 0.02
        return rms(band(sound, 250, 350)) > 0.02

    assert is_live_heard()
    instrument.mute("live")
    assert not is_live_heard()
    instrument.set(**{"mute/live": 0, "layer/live": 0})
    assert not is_live_heard()


@pytest.mark.parametrize("features", ["stft", "mel", "bass"])
def test_it_describes_sound_as_a_file_of_it_is_described(tmp_path, features):
    settings, sound = Settings(features=features), tone(300, 3) + band(noise(3), 2000, 6000)
    sound *= 0.9 / np.abs(sound).max()
    file, ring = corpus_of(write(tmp_path / "a.wav", sound), settings), InputRing(RATE, 9)
    take_in(ring, as_stereo(sound[:, None]), 0)
    (rolling := Rolling("live", 9, file.analysis).opened(ring.history)).grow(1e-9)
    members = rolling.playable((0, 1), np.zeros(1, bool)).members
    for number in (20, 41, 77):
        rows = np.zeros((2, file.view.width), np.float32)
        read_spectrum(file.view, number, rows[0])
        read_spectrum(rolling.view, members[0] + number, rows[1])
        rows /= rows.sum(axis=1, keepdims=True)
        assert np.abs(rows[0] - rows[1]).sum() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_its_map_is_by_rank_and_lists_each_cells_windows(seed):
    random, analysis = np.random.default_rng(seed), Analysis.of(Settings(), RATE)
    ring = InputRing(RATE, 20)
    levels = random.uniform(0.003, 0.3, 60) * (random.random(60) < 0.8)
    take_in(ring, as_stereo((noise(12) * np.repeat(levels, RATE // 5))[:, None]), 0)
    corpus = Rolling("live", 2, analysis).opened(ring.history)
    for _ in range(20):  # Twice round, so that the ring's turn is met everywhere.
        take_in(ring, as_stereo(noise(0.25, level=random.choice(levels))[:, None]), 0)
        assert corpus.grow(1e-10)
        playable = corpus.playable((3, 4), np.zeros(1, bool))  # Loudness and time.
        members, hints, windows = playable.members, playable.hints, playable.by_cell[:, 0]
        assert sorted(windows) == sorted({*members}) and (hints["life"][members] > 0).all()
        across, up = hints["cell"][windows].T.astype(int)
        counts = np.diff(playable.cell_starts)
        assert np.array_equal(up * SIDE + across, np.repeat(np.arange(SIDE * SIDE), counts))
        ages_s = corpus.locate(windows)[1]
        assert (np.diff(up[ages_s.argsort()]) >= 0).all() and np.ptp(up) > SIDE / 2
        assert np.bincount(across).max() <= 1 + len(members) // 40


def test_a_layer_that_there_is_no_room_for_is_a_memory_error():
    layer = Rolling("live", 1e12, Analysis.of(Settings(), RATE))
    with pytest.raises(MemoryError):
        layer.opened(InputHistory(RATE, 1))
