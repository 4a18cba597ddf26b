"""The output is about as loud as the input, whatever the corpus."""

import numpy as np
import pytest

from benchmarks import character, measures, probes
from benchmarks.instruments import MIDDLE, struck, waves
from benchmarks.material import GUIDED
from concat_server.offline.render import render
from tests.support.signals import RATE, band, noise, tone

_BEATS = np.exp(-(np.arange(4 * RATE) % (RATE // 4)) / 1500).astype(np.float32)
CORPORA = {
    "sub-bass": np.concatenate([tone(hz, 2) for hz in (33, 41, 49)]),
    "hiss": band(noise(4), 7000, 15_000),
    "whistle": tone(5000, 4),
    "rough": band(noise(4), 150, 3000) * (1 + np.sin(np.arange(4 * RATE) / 200)),
    "ticks": noise(4, level=0.2) * _BEATS,
}
INPUTS = {
    "quiet chords": character.played(
        struck(waves(MIDDLE, 1), 0.6), character.progression(MIDDLE, 4, 0, count=3)
    ) / 10,
    "drums": (noise(3, seed=1) + tone(60, 3)) * _BEATS[: 3 * RATE] / 3,
    "bass": probes.note(55, 3),
}  # fmt: skip


@pytest.mark.parametrize("knobs", [{}, {"latency": "low"}, {"reach": 1.0}], ids=str)
@pytest.mark.parametrize("name", CORPORA)
def test_within_3_db(name, knobs):
    corpus = probes.corpus_from(CORPORA[name], GUIDED)
    for kind, sound in INPUTS.items():
        assert abs(character.level_db(sound, corpus, GUIDED.changed(knobs), 0)) < 3, kind


@pytest.mark.parametrize("latency", ["normal", "low"])
def test_a_pure_tone_that_leaps_on_a_rough_corpus_gives_no_burst(latency):
    hz = np.repeat([3000, 300, 6000, 800, 60, 1200], RATE)
    sound = 0.1 * np.sin(2 * np.pi * np.cumsum(hz) / RATE)
    corpus = probes.corpus_from(CORPORA["rough"], GUIDED)
    heard = render(sound[:, None], corpus, GUIDED.changed({"latency": latency})).sound
    assert max(measures.gain_db(sound, tenth) for tenth in heard.reshape(60, -1)) < 5
