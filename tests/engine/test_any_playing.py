"""Whatever is played and turned, the grains stay numbers. The limiter would hide it as silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from concat_server.engine.engine import Engine
from concat_server.engine.parameters import PARAMETERS, Settings
from tests.engine.test_engine import play
from tests.support.signals import RATE, corpus_of, noise, rms, tone, write

SOUNDS = {
    "silence": np.zeros(4000, np.float32),
    "dc": np.full(4000, 0.5, np.float32),
    "click": np.eye(1, 4000, 100, dtype=np.float32)[0],
    "nyquist": np.resize(np.float32([1, -1]), 4000),
    "whisper": noise(0.1, level=1e-5),
    "roar": noise(0.1, level=3),
    "bass": tone(35, 0.2),
    "tone": tone(440, 0.2),
}
LIVE = [name for name, knob in PARAMETERS.items() if not knob.rebuilds]
position = st.sampled_from([0, 1]) | st.floats(0, 1)


def at(positions):
    return {name: PARAMETERS[name].from_norm(where) for name, where in positions.items()}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write(folder / "all.wav", np.concatenate([*SOUNDS.values()]).clip(-1, 1))
    write(folder / "left.wav", np.stack([tone(220), tone(0)], axis=1))
    write(folder / "opposed.wav", np.stack([tone(330), -tone(330)], axis=1) + noise(1)[:, None])
    write(folder / "short.wav", noise(0.01))
    return folder


@pytest.mark.parametrize("way", [{}, {"latency": "low"}, {"search": "paper", "particles": 20}])
@given(
    st.fixed_dictionaries({name: position for name in ("window", "features", "stereo")}),
    st.lists(
        st.tuples(
            st.sampled_from([*SOUNDS]),
            st.dictionaries(st.sampled_from(LIVE), position, max_size=12),
            st.booleans(),
        ),
        min_size=3,
        max_size=8,
    ),
)
def test_the_grains_stay_finite_and_the_sound_comes_back(samples, way, build, steps):
    plain = Settings().changed(way).changed(at(build))
    engine = Engine(corpus := corpus_of(samples, plain), plain)

    def check(_start):
        assert engine.outputs[0].limiter.faults == 0

    for sound, knobs, swaps in steps:
        engine.deck.settings = engine.deck.settings.changed(at(knobs))
        if swaps:
            engine.cue(engine.build(corpus, engine.deck.settings), crossfade_s=0.05)
        play(engine, SOUNDS[sound], before_block=check)
    engine.deck.settings = plain
    assert rms(play(engine, tone(440, 0.8), before_block=check)[RATE // 2 :]) > 0.003
