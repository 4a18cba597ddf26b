"""Work that must not grow with the time since the start."""

import numpy as np
import pytest

from concat_server.config.knobs import Knobs
from concat_server.engine.beats import Beats
from concat_server.engine.direct.one_shots import HitListener
from concat_server.engine.dsp.features import Analysis
from concat_server.engine.parameters import Settings
from concat_server.offline.modulated_engine import ModulatedEngine
from tests.support.signals import RATE, corpus_of, noise, rms

LAP = 1 << 17
A_WEEK = 7 * 86_400 * RATE // LAP * LAP


class Ring(np.ndarray):
    """NumPy wraps an index by subtracting a lap at a time, so far ones cost by their distance."""

    def take(self, indices, *args, **options):
        assert np.abs(indices).max() < 2 * self.shape[-1]
        return np.asarray(self).take(indices, *args, **options)


def test_a_hit_across_the_end_of_the_ring_is_heard_a_week_on_as_at_first():
    settings, channel = Settings(one_shot=1), np.zeros(LAP, np.float32)
    channel[-500:], channel[:500] = np.split(noise(1)[:1000], 2)

    def hits(end):
        analysis = Analysis.of(settings, RATE)
        listener = HitListener(analysis, channel.view(Ring), 3000, Beats(RATE, 0, 120))
        found = [listener.listen(at, 1000, settings) for at in range(end - 4200, end + 4000, 1000)]
        return [(hit.start - end, hit.peak, *hit.colour) for some in found for hit in some]

    assert len(hits(LAP)) == 1 and hits(A_WEEK) == hits(LAP)


def test_a_follower_reads_the_input_a_week_on(scale_file):
    player = ModulatedEngine([corpus_of(scale_file, Settings())], ["main"], Knobs(), (), 0)
    ring, sound = player.engine.input_ring, noise(0.01)
    ring.samples = ring.samples.view(Ring)
    ring.samples[:2, -200:], ring.samples[:2, : len(sound) - 200] = sound[:200], sound[200:]
    ring.now = A_WEEK + len(sound) - 200
    assert player._input_rms(0.01) == pytest.approx(rms(sound))
