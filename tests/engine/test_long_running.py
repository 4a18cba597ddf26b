"""Work that must not grow with the time since the start."""

import numpy as np
import pytest

from concat_server.config.knobs import Knobs
from concat_server.corpus.rolling import Rolling
from concat_server.engine.engine import Engine
from concat_server.engine.parameters import Settings
from concat_server.offline.render import Renderer
from tests.engine.test_engine import play
from tests.support.signals import RATE, corpus_of, noise, rms, tone

LAP = 1 << 17
A_WEEK = 7 * 86_400 * RATE // LAP * LAP


class Ring(np.ndarray):
    """NumPy wraps an index by subtracting a lap at a time, so far ones cost by their distance."""

    def take(self, indices, *args, **options):
        assert np.abs(indices).max() < 2 * self.shape[-1]
        return np.asarray(self).take(indices, *args, **options)


def aged(layers, settings, frames):
    """An engine with every counter as if it had played silence for so long."""
    engine = Engine(layers, settings)
    play(engine, np.zeros(LAP // 32))
    ring, deck, (section,) = engine.inputs[0], engine.deck, engine.deck.sections
    timing = section.timing
    for owner, name in (
        (engine, "now"), (deck.feeds[0], "now"), (ring, "now"), (ring.history, "now"),
        (timing, "now"), (ring.conditioner, "due"), (section, "wet_from"),
    ):  # fmt: skip
        setattr(owner, name, getattr(owner, name) + frames)
    for voice in (voice for group in section.pool.groups for voice in group.voices):
        voice.start, voice.read_to = voice.start + frames, voice.read_to + frames
        voice.end, voice.weighed_to = voice.end + frames, voice.weighed_to + frames // timing.cell
    timing.number += frames // timing.cell
    for searcher in (x for layer in deck.layers for x in layer.searchers if x.guided):
        searcher.guided.swarm.candidates.knobs.hops += frames // deck.hop
    return engine


@pytest.mark.parametrize("latency", ["normal", "low"])
@pytest.mark.parametrize(
    "way",
    [
        {}, {"search": "paper"}, {"one_shot": 1}, {"one_shot": 1, "quantise": 0.5}, {"freeze": 1},
        {"drone": 1.0, "map_pull": 1.0}, {"match_eq": 1.0, "pan_follow": 1.0, "variety": 1.0},
    ],
    ids=str,
)  # fmt: skip
def test_it_plays_as_well_with_its_counters_at_a_week_and_at_a_millennium(scale_file, way, latency):
    """Work that grew with a counter, by as little as one step for each lap, would take minutes."""
    settings = Settings().changed({"latency": latency, **way})
    corpus, sound = corpus_of(scale_file, settings), np.tile(np.pad(tone(440, 0.4), 3000), 4)
    levels = []
    for frames in (LAP, 2 * LAP, A_WEEK, 52_000 * A_WEEK):
        engine = aged([corpus, Rolling("live", 2, corpus.analysis)], settings, frames)
        levels.append(rms(play(engine, sound, 64)[RATE:]))
        assert engine.outputs[0].limiter.faults == 0
    young = np.mean(levels[:2])  # Chance decides how far the two layers are in phase.
    assert young > 0.03 and levels[2:] == pytest.approx([young] * 2, rel=0.35)


def test_a_follower_reads_the_input_a_week_on(scale_file):
    player = Renderer.of({"main": corpus_of(scale_file, Settings())}, Knobs(), 1)._player
    ring, sound = player.deck.feeds[0], noise(0.01)
    ring.samples = ring.samples.view(Ring)
    ring.samples[:2, -200:], ring.samples[:2, : len(sound) - 200] = sound[:200], sound[200:]
    ring.now = A_WEEK + len(sound) - 200
    assert player._input_rms(0.01, "") == pytest.approx(rms(sound))
