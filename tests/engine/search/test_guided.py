"""What the guided search promises: knobs that do what they say, and corpus sound only."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import measures
from concat_server import sounds
from concat_server.corpus.audio_files import read_audio
from concat_server.corpus.cache import cache_folder
from concat_server.engine.corpus.reading import read_spectrum
from concat_server.engine.dsp.features import Analysis, FeatureExtractor
from concat_server.engine.dsp.pitch_tracker import PitchTracker, Tuner, agreement, find_pitch
from concat_server.engine.dsp.repitched_spectrum import peaked_bins, repitch
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.engine.search.guided.index_lookup import (
    BEAM,
    IndexLookup,
    accumulate,
    look_up,
)
from concat_server.offline.render import render
from tests.engine.test_engine import play
from tests.support.signals import RATE, click_db, corpus_of, db, noise, peak_hz, rms, tone, write

MONO = Settings(stereo="mono")
ANALYSIS = Analysis.of(MONO, RATE)


def builtin(name):
    return sounds.ensure(name, cache_folder() / "sounds")


@pytest.fixture(scope="module")
def music():
    return read_audio(builtin("loop"))[0].mean(axis=1)[: 10 * RATE]


@pytest.fixture(scope="module")
def strings():
    return corpus_of(builtin("strings"), MONO)


def rebuilt(sound, corpus, seed=0, **changes):
    return render(sound[:, None].astype(np.float32), corpus, MONO.changed(changes), seed=seed)


def saw(hz, seconds=1.0):
    time = np.arange(round(seconds * RATE)) / RATE
    wave = sum(np.sin(2 * np.pi * n * hz * time + n * n) / n for n in range(1, 13))
    return (0.15 * wave * np.minimum(np.minimum(time, seconds - time) / 0.01, 1)).astype("f4")


def spectrum(sound):
    extractor = FeatureExtractor(ANALYSIS)
    row = np.zeros(extractor.width, np.float32)
    extractor.describe(sound[10_000:12_048], row)
    return row


def test_beats_the_paper_s_search_with_grains_as_long(music, strings):
    paper = rebuilt(music, strings, search="paper", stay=0.95)
    guided = rebuilt(music, strings, grain_length=1.1 * measures.grain_ms(paper, RATE))
    assert measures.grain_ms(guided, RATE) >= measures.grain_ms(paper, RATE)
    ours, theirs = guided.sound[:, 0], paper.sound[:, 0]
    assert measures.misfit(music, ours) < 0.85 * measures.misfit(music, theirs)
    assert measures.attack(music, ours) > measures.attack(music, theirs) + 0.15


@pytest.mark.parametrize("length_ms", [50, 120, 400, 1000])
def test_grain_length_is_the_heard_length(music, tmp_path, length_ms):
    drones = np.concatenate([saw(55 * 2 ** (n / 4), 6) for n in range(16)])
    corpus = corpus_of(write(tmp_path / "drones.wav", drones + noise(96, level=0.002)), MONO)
    # A held note that the corpus has keeps its grain, unless short grains are asked for.
    for sound in (music, saw(220 if length_ms < 150 else 240, 10)):
        heard_ms = measures.grain_ms(rebuilt(sound, corpus, grain_length=length_ms), RATE)
        assert heard_ms == pytest.approx(length_ms, rel=0.25)


def test_fit_lowers_misfit_steadily_at_any_level_and_leaves_length_alone(music, strings):
    """Over several seeds, since the last step is no greater than their spread."""
    misfits, differences = np.zeros((2, 5))
    for step, seed in np.ndindex(5, 3):
        loud, quiet = (rebuilt(gain * music, strings, seed, fit=step / 4) for gain in (0.5, 0.05))
        both = [measures.misfit(music, one.sound[:, 0]) for one in (loud, quiet)]
        if seed == 0:
            assert both[1] == pytest.approx(both[0], rel=0.12)
        misfits[step] += sum(both)
        differences[step] += both[1] - both[0]
        assert measures.grain_ms(loud, RATE) == pytest.approx(MONO.grain_length, rel=0.2)
    assert (np.abs(differences) < 0.07 * misfits / 2).all()
    assert (np.diff(misfits) < 0).all()
    assert misfits[0] > 1.5 * misfits[-1]


@pytest.mark.parametrize("polyphony", [1, 4, 16])
@pytest.mark.parametrize("latency", ["normal", "low"])
def test_loudness_follows_the_input(music, strings, polyphony, latency):
    sound = np.concatenate([0.3 * music[: 4 * RATE], 0.01 * music[: 4 * RATE]])
    result = rebuilt(sound, strings, polyphony=polyphony, latency=latency)
    for heard, sent in zip(np.split(result.sound[:, 0], 2), np.split(sound, 2), strict=True):
        assert db(rms(heard[2000:]) / rms(sent[2000:])) == pytest.approx(0, abs=2)
    reported = np.sqrt(np.square(result.grains["level"]).sum(axis=1).mean())
    assert db(reported / rms(result.sound)) == pytest.approx(0, abs=4)


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_silence_and_noise_floors_give_silence(strings, latency):
    sound = np.concatenate([np.zeros(RATE), saw(220), noise(2, level=10 ** (-72 / 20))])
    out = rebuilt(sound, strings, latency=latency).sound[:, 0]
    assert not out[: RATE - 3000].any()
    assert not out[-RATE:].any()
    open_gate = rebuilt(sound, strings, latency=latency, gate=-100.0).sound[-RATE:]
    assert db(rms(open_gate)) == pytest.approx(-72, abs=4)


def test_a_corpus_s_own_hiss_stays_down(tmp_path):
    """Even though it is just what the input asks for."""
    hissy = np.concatenate([tone(440, 0.4), noise(0.4, level=2e-4)] * 8)
    out = rebuilt(noise(2, seed=1), corpus_of(write(tmp_path / "a.wav", hissy), MONO)).sound[:, 0]
    hz, power = scipy.signal.welch(out, RATE)
    assert power[hz > 4000].sum() < 0.01 * power.sum()


@pytest.mark.parametrize("window", [1024, 2048])
def test_long_grains_that_run_into_rests_do_not_tick(scale_file, window):
    settings = Settings(polyphony=14, grain_length=2000.0, window=window)
    for seed in range(4):
        engine = Engine(corpus_of(scale_file, settings), settings, seed=seed)
        assert click_db(play(engine, tone(440, 4, level=0.3))[RATE // 2 : -RATE // 4]) < -66


@pytest.mark.parametrize("window", [512, 1024, 2048])
@pytest.mark.parametrize("polyphony", [2, 5])
def test_a_pure_tone_gets_its_own_note_and_not_the_next(scale_file, window, polyphony):
    """At the short windows, a semitone is a fraction of a bin."""
    corpus = corpus_of(scale_file, MONO.changed({"window": window}))
    for hz in 220 * 2 ** (np.arange(0, 25, 2) / 12):
        heard = rebuilt(tone(hz, 2), corpus, window=window, polyphony=polyphony).sound[RATE:]
        assert peak_hz(heard) == pytest.approx(hz, rel=0.02)


def test_grains_are_scaled_and_never_filtered(tmp_path):
    """A vocoder would carve the input's tone out of this noise."""
    corpus = corpus_of(write(tmp_path / "a.wav", noise(20)), MONO)
    hz, power = scipy.signal.welch(rebuilt(tone(1000, 4), corpus).sound[:, 0], RATE, nperseg=128)
    assert power[(hz > 300) & (hz < 20_000)].max() < 2.5 * np.median(power)


def test_attack_tightens_the_envelope(strings, tmp_path):
    hits = noise(4) * np.exp(-(np.arange(4 * RATE) % 9000) / 500)
    assert measures.attack(hits, rebuilt(hits, strings).sound[:, 0]) > 0.8
    # Plucks bring attacks of their own, so the knob is judged on a corpus that has none.
    steady = corpus_of(write(tmp_path / "a.wav", noise(20, seed=1)), MONO)
    scores = [measures.attack(hits, rebuilt(hits, steady, attack=a).sound[:, 0]) for a in (0, 1)]
    assert scores[1] > max(scores[0] + 0.2, 0.8)


@pytest.mark.parametrize("polyphony", [1, 5])
def test_the_longest_grains_on_the_worst_corpus_still_sound(tmp_path, polyphony):
    corpus = corpus_of(write(tmp_path / "a.wav", tone(5000, 60)), MONO)
    out = rebuilt(tone(100, 2), corpus, polyphony=polyphony, stay=1.0).sound
    assert min(map(rms, np.array_split(out[RATE // 10 : -RATE // 10], 40))) > 0.05


def test_variety_spreads_the_grains_over_more_material(music, strings):
    def reach(variety):
        grains = rebuilt(np.tile(music[: RATE // 2], 20), strings, variety=variety).grains
        shares = np.bincount(grains["window"].ravel() // 16, grains["level"].ravel())
        return shares.sum() ** 2 / np.square(shares).sum()

    assert reach(1.0) > 1.2 * reach(0.4) > 1.5 * reach(0.0)


@pytest.mark.parametrize("semitones", [-11.3, -4, 6.5])
def test_transpose_repitches_within_its_range_only(tmp_path, semitones):
    corpus, hz = (
        corpus_of(write(tmp_path / "a.wav", saw(330, 5)), MONO),
        330 * 2 ** (semitones / 12),
    )
    assert peak_hz(rebuilt(saw(hz), corpus, transpose=12.0).sound) == pytest.approx(hz, rel=0.005)
    near = peak_hz(rebuilt(saw(hz), corpus, transpose=2.0).sound)
    assert abs(12 * np.log2(near / 330)) < 2.1


def test_bass_features_tell_semitones_apart_from_c1(tmp_path):
    settings = MONO.changed({"features": "bass"})
    hz = 32.7 * 2 ** (np.arange(12) / 12)
    corpus = corpus_of(write(tmp_path / "a.wav", np.concatenate([saw(f, 2) for f in hz])), settings)
    notes = [0, 1, 7, 6, 11, 2]
    line = np.concatenate([saw(hz[n]) for n in notes])[:, None]
    for seed in range(6):
        grains = render(line, corpus, settings, seed=seed).grains
        for number, note in enumerate(notes):
            middle = grains[number * 43 + 10 : number * 43 + 38]
            right = middle["position"] // (2 * RATE) == note
            assert np.square(middle["level"][right]).sum() > 0.8 * np.square(middle["level"]).sum()


@pytest.mark.parametrize("start", [700, 20_000, 20_500, 21_003])
def test_low_latency_answers_a_burst_out_of_silence(strings, start):
    engine = Engine(strings, MONO.changed({"latency": "low"}))
    out = play(engine, np.concatenate([np.zeros(start), noise(0.1)]), 128)[:, 0]
    assert 0 < np.flatnonzero(np.abs(out) > 0.03)[0] - start < 0.007 * RATE


@given(st.floats(np.log(33), np.log(1500)))
def test_pitch_is_found_and_agreement_peaks_on_it(log_hz):
    hz, tracker, tuner = np.exp(log_hz), PitchTracker(RATE), Tuner(FeatureExtractor(ANALYSIS), RATE)
    find_pitch(tracker, saw(hz)[: 2**15], 20_000)
    assert 1 / tracker.period_s == pytest.approx(hz, rel=0.01) and tracker.clarity > 0.9
    find_pitch(tracker, noise(1)[: 2**15], 20_000)
    assert tracker.clarity < 0.5
    if hz > 70:
        assert agreement(tuner, spectrum(saw(hz)), 1 / hz) == pytest.approx(1, abs=0.05)
        assert agreement(tuner, spectrum(saw(hz)), 1.06 / hz) < 0.9


@given(st.floats(300, 1500), st.floats(0.5, 2))
def test_a_repitched_spectrum_is_predicted(hz, speed):
    predicted, true = np.zeros(384, np.float32), spectrum(tone(hz * speed))
    extractor = FeatureExtractor(ANALYSIS)
    repitch(spectrum(tone(hz)), extractor.hz.astype("f4"), peaked_bins(extractor), speed, predicted)
    assert predicted @ true > 0.97 * np.linalg.norm(predicted) * np.linalg.norm(true)


def test_the_index_leads_back_to_a_window_from_its_spectrum(strings):
    index, lookup, found = strings.index, IndexLookup(FeatureExtractor(ANALYSIS).hz), []
    assert sorted(index.members) == np.flatnonzero(index.hints["life"] > 0).tolist()
    playable = strings.playable((0, 1), np.zeros(len(strings.files), bool))
    for place in range(0, len(index.members), 37):
        read_spectrum(strings.view, int(index.members[place]), row := np.zeros(384, np.float32))
        accumulate(lookup, row)
        look_up(lookup, playable, 1.0, leaves := np.zeros(12, np.int32), BEAM)
        found.append(np.searchsorted(index.starts, place, "right") - 1 in leaves)
    assert np.mean(found) > 0.95
