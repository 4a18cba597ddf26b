"""A layer that is the input's last seconds."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as effort
from hypothesis import strategies as st

from concat_server import Concatenator
from concat_server.corpus.charting import traits_of
from concat_server.engine.corpus.chart import group_size, treble_of
from concat_server.engine.corpus.rolling import RollingCorpus
from concat_server.engine.corpus.rolling_batches import measure_colours
from concat_server.engine.corpus.tables import Rolling
from concat_server.engine.corpus.territory import SIDE
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.input_history import InputHistory
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from concat_server.offline.render import render
from tests.support.signals import RATE, band, click_db, noise, peak_hz, rms, tone, write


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
    sound = part(rolled(heard, 9, one_shot=1), 2.1, 2.4)
    assert peak_hz(sound) == pytest.approx(702, abs=10) and rms(sound) > 0.01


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
    assert peak_hz(answer := part(sound, 6.02, 6.3)) == pytest.approx(300, abs=10)
    assert rms(answer) > 0.1


def test_a_new_deck_starts_full_and_memory_stays_flat():
    settings, out = Settings(), np.empty((RATE, 2), np.float32)
    layer = Rolling("live", 2, Analysis.of(settings, RATE))
    engine = Engine(layer, settings)
    assert engine.deck.parts[0].is_empty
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
    assert not engine.build(layer, Settings(window=2048, latency="low")).parts[0].is_empty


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


@pytest.mark.parametrize("features", PARAMETERS["features"].choices)
def test_its_colours_are_those_that_librosa_gives_a_file(features):
    analysis = Analysis.of(Settings(features=features), RATE)
    extractor = FeatureExtractor(analysis)
    sounds = [tone(hz) + noise(1, level=hiss) for hz in (200, 4000) for hiss in (0.001, 0.1, 1)]
    frames = np.array([sound[9000 : 9000 + extractor.span] for sound in sounds])
    extractor.describe(frames, rows := np.zeros((len(frames), extractor.width), np.float32))
    measure_colours(
        rows, extractor.hz.astype(np.float32), *treble_of(frames, analysis),
        group_size(extractor.bins), rows[0].copy(), traits := np.zeros((2, 6), np.float32), 0,
    )  # fmt: skip
    expected = traits_of(frames, rows[:, : extractor.bins], extractor.hz, analysis)
    assert traits == pytest.approx(expected.T[:2], rel=0.001)


@pytest.mark.parametrize("seed", range(4))
def test_its_map_is_by_rank_and_lists_each_cells_windows(seed):
    random, analysis = np.random.default_rng(seed), Analysis.of(Settings(), RATE)
    history = InputHistory(RATE, 20)
    levels = random.uniform(0.003, 0.3, 60) * (random.random(60) < 0.8)
    history.write(np.tile(noise(12) * np.repeat(levels, RATE // 5), (2, 1)))
    corpus = RollingCorpus(Rolling("live", 2, analysis), history, (3, 4))  # Loudness and time.
    for _ in range(20):  # Twice round, so that the ring's turn is met everywhere.
        history.write(np.tile(noise(0.25, level=random.choice(levels)), (2, 1)))
        while not corpus.roll(history.now):
            pass
        territory = corpus.survey(-100.0)
        members, outlook = territory.playable[2:]
        windows = territory.by_cell[:, 0]
        assert sorted(windows) == sorted({*members}) and (outlook["life"][members] > 0).all()
        across, up = outlook["cell"][windows].T.astype(int)
        counts = np.diff(territory.cell_starts)
        assert np.array_equal(up * SIDE + across, np.repeat(np.arange(SIDE * SIDE), counts))
        ages_s = corpus.seconds_into((windows + 0.5) * analysis.hop / RATE)
        assert (np.diff(up[ages_s.argsort()]) >= 0).all() and np.ptp(up) > SIDE / 2
        assert np.bincount(across).max() <= 1 + len(members) // 40


def test_a_layer_that_there_is_no_room_for_is_a_memory_error():
    layer = Rolling("live", 1e12, Analysis.of(Settings(), RATE))
    with pytest.raises(MemoryError):
        RollingCorpus(layer, InputHistory(RATE, 1), (0, 1))
